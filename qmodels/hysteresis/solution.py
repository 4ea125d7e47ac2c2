"""The measures of a hysteresis queue, from the probabilities of its states."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qmodels import _checks as check
from qmodels._occupancy import Occupancy
from qmodels.hysteresis.levels import Levels
from qmodels.markov.law import Law
from qmodels.solution import Solution

__all__ = ["HysteresisSolution"]

MAX_JOINT_STATES = 5_000_000  # a dictionary takes some 400 bytes for each


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HysteresisSolution(Solution):
    """A :class:`~qmodels.Solution` that also knows the level.

    Attributes
    ----------
    level_probabilities : numpy.ndarray
        The share of time spent at each level.

    Examples
    --------
    >>> from qmodels import HysteresisQueue
    >>> solution = HysteresisQueue(arrival_rate=1, service_rate=1, servers=[1, 2],
    ...                            up_thresholds=[1], down_thresholds=[0], capacity=2).solve()
    >>> {state: round(p, 3) for state, p in solution.joint_distribution.items()}
    {(0, 0): 0.4, (1, 0): 0.2, (1, 1): 0.2, (2, 1): 0.2}
    """

    level_probabilities: np.ndarray
    _levels: Levels
    _probability: np.ndarray

    @cached_property
    def joint_distribution(self) -> dict[tuple[int, int], float]:
        """The probability of each state ``(customers, level)``, as far as `distribution` goes.

        It takes up to 5 million states.
        """
        levels, top = self._levels, len(self._levels.servers) - 1
        count, advice = len(self._probability), "use distribution and level_probabilities"
        check.size("joint_distribution", count, MAX_JOINT_STATES, advice=advice)
        tail = range(levels.highest[-1] + 1, len(self.distribution))
        check.size("joint_distribution", count + len(tail), MAX_JOINT_STATES, advice=advice)
        level = levels.spread(np.arange(top + 1))
        states = zip(levels.customers.tolist(), level.tolist(), strict=True)
        joint = dict(zip(states, self._probability.tolist(), strict=True))
        return joint | {(n, top): float(self.distribution[n]) for n in tail}

    def response_time_distribution(self, discipline: str = "fcfs") -> Law:
        """Return the exact law of an admitted customer's time in the system.

        The size limits are those of :class:`~qmodels.MultiLevelQueue`, which computes it.

        Parameters
        ----------
        discipline : {"fcfs", "oldest"}
            ``"fcfs"`` gives each of the oldest customers a server of its own. With ``"oldest"``
            every completion removes the oldest customer, as one fast server would.

        Returns
        -------
        object
            With ``cdf(t)``, ``sf(t)``, ``pdf(t)``, ``quantile(p)`` and ``mean``.

        Examples
        --------
        >>> from qmodels import HysteresisQueue
        >>> queue = HysteresisQueue(arrival_rate=1, service_rate=1, servers=[1, 2],
        ...                         up_thresholds=[1], down_thresholds=[0], capacity=2)
        >>> round(queue.solve().response_time_distribution().quantile(0.99), 4)
        4.6052
        """
        from qmodels.multilevel.model import MultiLevelQueue

        model = self.model
        model = model.as_hysteresis() if hasattr(model, "as_hysteresis") else model
        return MultiLevelQueue(**asdict(model)).solve().response_time_distribution(discipline)

    @classmethod
    def _of(
        cls, model: Any, method: str, levels: Levels, weights: np.ndarray
    ) -> "HysteresisSolution":
        occupancy = Occupancy.of(model, levels.customers, levels.active, weights)
        probability = occupancy.probability
        shares = np.add.reduceat(probability, levels.first)
        shares[-1] += occupancy.tail
        # A level is left upward only from its last state, and downward only from its first.
        ups = model.arrival_rate * probability[levels.last[:-1]]
        busy = np.minimum(levels.lowest, levels.servers)
        downs = (model.service_rate * busy * probability[levels.first])[1:]
        blocks = np.diff(levels.servers)
        return cls(
            **occupancy.measures(model),
            method=method,
            activation_rate=float(ups @ blocks),
            deactivation_rate=float(downs @ blocks),
            level_probabilities=shares,
            _levels=levels,
            _probability=probability,
        )
