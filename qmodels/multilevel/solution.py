"""The measures of a multi-level queue, from the weights of its states."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from qmodels import _checks as check
from qmodels.markov import MatrixGeometric
from qmodels.multilevel.response_time import ResponseTime
from qmodels.multilevel.skeleton import Levels, Skeleton
from qmodels.solution import Solution

if TYPE_CHECKING:
    from qmodels.multilevel.model import MultiLevelQueue

__all__ = ["MultiLevelSolution"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MultiLevelSolution(Solution):
    """A :class:`~qmodels.Solution` that also knows the level, and what arrivals see.

    Attributes
    ----------
    level_probabilities : numpy.ndarray
        The share of time spent at each level.
    mean_pending_levels : float
        Levels that have been asked for and have not yet started.
    iterations : int
        The steps that an iterative method took; 0 for ``"direct"``.

    Examples
    --------
    >>> from qmodels import MultiLevelQueue
    >>> solution = MultiLevelQueue(arrival_rate=1, service_rate=1, servers=[1, 2],
    ...                            up_thresholds=[1], down_thresholds=[0], capacity=2).solve()
    >>> solution.level_probabilities.round(9).tolist()
    [0.6, 0.4]
    """

    level_probabilities: np.ndarray
    mean_pending_levels: float
    iterations: int
    _skeleton: Skeleton
    _levels: Levels

    _SHOWN: ClassVar[tuple[str, ...]] = (*Solution._SHOWN, "mean_pending_levels")

    @cached_property
    def joint_distribution(self) -> dict[tuple[int, ...], float]:
        """The probability of each state, as far as `distribution` goes.

        A state is ``(customers, level, pending)``, and then the phase if the method carries one.
        """
        modes = self._skeleton.modes
        joint: dict[tuple[int, ...], float] = {}
        phased = self.model.interarrival is not None and self.method != "decomposition"
        for n, weights in enumerate([*self._levels.weights, *_beyond(self._levels)]):
            for mode, row in zip(modes[min(n, len(modes) - 1)], weights.tolist(), strict=True):
                joint |= {(n, *mode, *[j] * phased): p for j, p in enumerate(row)}
        return joint

    @cached_property
    def arrival_distribution(self) -> np.ndarray:
        """The probability that an arrival, lost or not, finds n customers."""
        weights, arrivals, *_ = self._levels
        head = [(row @ rate).sum() for row, rate in zip(weights, arrivals, strict=True)]
        flows = np.append(head, (_beyond(self._levels) @ arrivals[-1]).sum(axis=1))
        return flows / (self.throughput + self.loss_rate)

    def response_time_distribution(self, discipline: str = "fcfs") -> ResponseTime:
        """Return the exact law of an admitted customer's time in the system.

        An approximate solution is first solved exactly.

        Parameters
        ----------
        discipline : {"fcfs", "oldest"}
            ``"fcfs"`` gives each of the oldest customers a server of its own. With ``"oldest"``
            every completion removes the oldest customer, as one fast server would.

        Returns
        -------
        ResponseTime
            With ``cdf(t)``, ``sf(t)``, ``pdf(t)``, ``quantile(p)`` and ``mean``.

        Examples
        --------
        >>> from qmodels import MultiLevelQueue
        >>> queue = MultiLevelQueue(arrival_rate=1, service_rate=2, servers=[1],
        ...                         up_thresholds=[], down_thresholds=[])
        >>> round(float(queue.solve().response_time_distribution().quantile(0.99)), 4)
        4.6052
        """
        discipline = check.choice("discipline", discipline, ["fcfs", "oldest"])
        return ResponseTime(self if self.exact else self.model.solve(), discipline)

    @classmethod
    def _of(
        cls, model: MultiLevelQueue, method: str, skeleton: Skeleton, levels: Levels
    ) -> MultiLevelSolution:
        sizes = [len(modes) for modes in skeleton.modes]
        n = np.repeat(np.arange(len(sizes)), sizes)
        level, pending = np.array([mode for modes in skeleton.modes for mode in modes]).T
        weights, last = np.concatenate(levels.weights), slice(-sizes[-1], None)
        extra = 0.0  # the customers beyond the last n, all of them waiting
        if levels.tail is not None:
            rates, total = levels.tail
            lumped = weights[last].ravel() @ total
            weights[last], extra = lumped.reshape(sizes[-1], -1), (lumped @ rates @ total).sum()
        mass = weights.sum()
        p = weights.sum(axis=1) / mass
        arriving = (weights * np.array(levels.arrivals)[n]).sum(axis=1) / mass
        lost = arriving[last].sum() if model.capacity else 0.0

        servers = np.array(model.servers)
        busy = np.minimum(n, servers[level])
        queue_length = float(p @ (n - busy) + extra / mass)
        # Servers switched, by each kind of event. No threshold fires beyond the last n.
        on, listed = servers[level], np.concatenate(levels.weights).sum(axis=1) / mass
        i, j, rate = skeleton.moves[-1]
        stopped, throughput = (listed[i] * rate) @ (on[i] - on[j]), p[i] @ rate
        i, j, chance = skeleton.moves[1]
        started = (arriving[i] * chance) @ (on[j] - on[i])
        i, j, rate = skeleton.moves[0]
        started += (p[i] * rate) @ (on[j] - on[i])
        levels = levels._replace(weights=[row / mass for row in levels.weights])
        return cls(
            model=model,
            method=method,
            exact=method != "decomposition" or model.interarrival is None,
            mean_number=float(p @ busy) + queue_length,
            mean_queue_length=queue_length,
            throughput=float(throughput),
            loss_probability=float(lost / arriving.sum()),
            loss_rate=float(lost),
            mean_active_servers=float(p @ servers[level]),
            mean_standby_servers=float(p @ (servers[-1] - servers[level])),
            mean_busy_servers=float(p @ busy),
            activation_rate=float(started),
            deactivation_rate=float(stopped),
            level_probabilities=np.bincount(level, p, len(servers)),
            mean_pending_levels=float(p @ pending),
            iterations=levels.iterations,
            _skeleton=skeleton,
            _levels=levels,
            _distribution=partial(_distribution, levels),
        )


def _beyond(levels: Levels) -> np.ndarray:
    """Return the weights past the last n that are not negligible."""
    last = levels.weights[-1]
    if levels.tail is None:
        return np.empty((0, *last.shape))
    law = MatrixGeometric(levels.tail[0], np.empty(0), last.ravel(), levels.tail[1])
    return law._rows()[1:].reshape(-1, *last.shape)


def _distribution(levels: Levels) -> np.ndarray:
    return np.append([row.sum() for row in levels.weights], _beyond(levels).sum(axis=(1, 2)))
