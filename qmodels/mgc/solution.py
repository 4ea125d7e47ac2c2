"""The measures of an M/G/c queue, from the distribution of its number of customers."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from qmodels.markov import MatrixGeometric
from qmodels.solution import Solution

__all__ = ["MGcSolution"]

# What a method finds: weights from n = 0, and the levels that follow them if there is no capacity.
Weights = tuple[np.ndarray, MatrixGeometric | None]


def geometric_tail(first: float, length: float) -> MatrixGeometric:
    """Return weights that fall by a constant ratio from `first`, and add `length` times as much.

    Near load 1 the ratio itself rounds to 1, and could not give the sum.
    """
    rates, total = np.array([[length / (1 + length)]]), np.array([[1 + length]])
    return MatrixGeometric(rates, np.empty(0), np.array([first]), total)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MGcSolution(Solution):
    """A :class:`~qmodels.Solution` with one more measure.

    Attributes
    ----------
    probability_of_immediate_service : float
        The share of all arrivals, lost ones included, that find a free server.

    Examples
    --------
    >>> from qmodels import MGcQueue
    >>> queue = MGcQueue(arrival_rate=1, service_time=3, servers=1, capacity=1)
    >>> round(queue.solve().probability_of_immediate_service, 9)
    0.25
    """

    probability_of_immediate_service: float

    _SHOWN: ClassVar[tuple[str, ...]] = (*Solution._SHOWN, "probability_of_immediate_service")

    @classmethod
    def _of(cls, model: Any, method: str, exact: bool, found: Weights) -> "MGcSolution":
        weights, tail = found
        total = weights.sum() + (tail.busy_phases.sum() if tail else 0)
        p, n, servers = weights / total, np.arange(len(weights)), model.servers
        busy, waiting = p @ np.minimum(n, servers), p @ np.maximum(n - servers, 0)
        loss, admitted = float(p[-1]), float(p[:-1].sum())
        if tail:
            tail = replace(tail, _first=tail._first / total)
            mass, loss, admitted = tail.busy_phases.sum(), 0.0, 1.0
            further = (tail.busy_phases @ tail.rate_matrix @ tail._sum).sum()
            busy, waiting = busy + servers * mass, waiting + (len(p) - servers) * mass + further
        return cls(
            model=model,
            method=method,
            exact=exact,
            mean_number=float(busy + waiting),
            mean_queue_length=float(waiting),
            throughput=admitted * model.arrival_rate,
            loss_probability=loss,
            loss_rate=loss * model.arrival_rate,
            mean_active_servers=float(servers),
            mean_standby_servers=0.0,
            mean_busy_servers=float(busy),
            activation_rate=0.0,
            deactivation_rate=0.0,
            probability_of_immediate_service=float(p[:servers].sum()),
            _distribution=partial(_distribution, p, tail),
        )


def _distribution(head: np.ndarray, tail: MatrixGeometric | None) -> np.ndarray:
    return np.append(head, tail._rows().sum(axis=1)) if tail else head
