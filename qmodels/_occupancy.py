"""From the probabilities of a Markovian queue's states to the measures of its `Solution`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qmodels import _checks as check
from qmodels.markov.geometric import NEGLIGIBLE
from qmodels.solution import MAX_STATES


@dataclass(frozen=True)
class Occupancy:
    """The states of a queue with Poisson arrivals and equal exponential servers.

    The last state has the most customers and all servers on. An unbounded queue is solved up to
    a state beyond which it is a plain birth-death chain with constant rates. Cutting such a tail
    off changes no ratio between the other states, so it is added back here, exactly.
    """

    customers: np.ndarray
    active: np.ndarray
    probability: np.ndarray
    tail_ratio: float = 0.0  # P(n + 1) / P(n) beyond the last state
    tail_length: float = 0.0  # the sum of tail_ratio**j over j >= 1

    @classmethod
    def of(
        cls, model: Any, customers: np.ndarray, active: np.ndarray, weights: np.ndarray
    ) -> "Occupancy":
        """Normalise the weights of the states, with the tail if the model has one."""
        ratio = length = 0.0
        if model.capacity is None:
            drain = float(active[-1]) * model.service_rate
            ratio = model.arrival_rate / drain
            length = model.arrival_rate / (drain - model.arrival_rate)
        total = weights.sum() + weights[-1] * length
        return cls(customers, active, weights / total, ratio, length)

    @property
    def tail(self) -> float:
        """The probability beyond the last state."""
        return float(self.probability[-1]) * self.tail_length

    def measures(self, model: Any) -> dict[str, Any]:
        """Return the arguments of `Solution` that do not depend on how servers are switched."""
        busy = np.minimum(self.customers, self.active)
        servers = self.active[-1]

        def mean(values: np.ndarray, grows_in_tail: bool = False) -> float:
            in_tail = values[-1] + grows_in_tail * (1 + self.tail_length)
            return float(self.probability @ values + self.tail * in_tail)

        mean_busy = mean(busy)
        mean_queue_length = mean(self.customers - busy, grows_in_tail=True)
        loss = 0.0 if model.capacity is None else float(self.probability[-1])
        return {
            "model": model,
            "mean_number": mean_busy + mean_queue_length,
            "mean_queue_length": mean_queue_length,
            # Not arrival_rate * (1 - loss), which cancels in heavy overload.
            "throughput": mean_busy * model.service_rate,
            "loss_probability": loss,
            "loss_rate": loss * model.arrival_rate,
            "mean_active_servers": mean(self.active),
            "mean_standby_servers": mean(servers - self.active),
            "mean_busy_servers": mean_busy,
            "_distribution": self.distribution,
        }

    def distribution(self) -> np.ndarray:
        """Return P(n customers), with as much of the tail as is not negligible."""
        head = np.bincount(self.customers, self.probability)
        if self.tail < NEGLIGIBLE:
            return head
        extra = math.log(self.tail / NEGLIGIBLE) / math.log1p(1 / self.tail_length) + 1
        check.size("distribution", len(head) + extra, MAX_STATES, "entries", "the means still hold")
        return np.append(head, head[-1] * self.tail_ratio ** np.arange(1, int(extra) + 1))
