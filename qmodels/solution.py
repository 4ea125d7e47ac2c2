"""What every solver returns."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from qmodels import _checks as check
from qmodels.costs import Costs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_STATES = 20_000_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution:
    """The long-run behaviour of a queue, as returned by a model's ``solve``.

    Attributes
    ----------
    model : object
        The queue that was solved.
    method : str
        The algorithm that solved it.
    exact : bool
        False if that algorithm is an approximation.
    mean_number : float
        Customers in the system, served or waiting.
    mean_queue_length : float
        Customers waiting.
    throughput : float
        Customers served per unit time.
    loss_probability : float
        Share of arrivals that find the system full.
    loss_rate : float
        Arrivals lost per unit time.
    mean_active_servers : float
        Servers switched on, busy or idle.
    mean_standby_servers : float
        Servers switched off.
    mean_busy_servers : float
        Servers with a customer.
    activation_rate : float
        Servers switched on per unit time.
    deactivation_rate : float
        Servers switched off per unit time.

    Examples
    --------
    >>> from qmodels import MMcQueue
    >>> solution = MMcQueue(arrival_rate=1, service_rate=1, servers=1, capacity=3).solve()
    >>> solution.mean_number, solution.loss_probability
    (1.5, 0.25)
    """

    model: Any
    method: str
    exact: bool = True
    mean_number: float
    mean_queue_length: float
    throughput: float
    loss_probability: float
    loss_rate: float
    mean_active_servers: float
    mean_standby_servers: float
    mean_busy_servers: float
    activation_rate: float
    deactivation_rate: float
    _distribution: Callable[[], np.ndarray]

    _SHOWN: ClassVar[tuple[str, ...]] = (
        "mean_number",
        "mean_queue_length",
        "mean_response_time",
        "mean_waiting_time",
        "throughput",
        "loss_probability",
        "mean_active_servers",
        "mean_busy_servers",
        "activation_rate",
        "deactivation_rate",
    )

    def __post_init__(self) -> None:
        if not self.throughput > 0 or not all(math.isfinite(getattr(self, m)) for m in self._SHOWN):
            raise ValueError(
                f"the rates of {self.model!r} must keep its measures within the range of a double"
            )

    @cached_property
    def distribution(self) -> np.ndarray:
        """P(n customers) for n = 0, 1, ...; all but 1e-16 of it, if the queue is unbounded."""
        probabilities = self._distribution()
        probabilities.flags.writeable = False
        return probabilities

    @property
    def mean_response_time(self) -> float:
        """Time from arrival to departure of an admitted customer, by Little's law."""
        return self.mean_number / self.throughput

    @property
    def mean_waiting_time(self) -> float:
        """Time that an admitted customer spends without a server, by Little's law."""
        return self.mean_queue_length / self.throughput

    def cost(self, costs: Costs) -> float:
        """Return the mean cost per unit time.

        Parameters
        ----------
        costs : Costs
            The price of each measure.

        Examples
        --------
        >>> from qmodels import Costs, MMcQueue
        >>> queue = MMcQueue(arrival_rate=1, service_rate=1, servers=1, capacity=3)
        >>> queue.solve().cost(Costs(holding=1, loss=10))
        4.0
        """
        check.instance("costs", costs, Costs)
        total = (
            costs.holding * self.mean_number
            + costs.waiting * self.mean_queue_length
            + costs.active * self.mean_active_servers
            + costs.standby * self.mean_standby_servers
            + costs.activation * self.activation_rate
            + costs.deactivation * self.deactivation_rate
            + costs.loss * self.loss_rate
        )
        if np.isinf(total).any():
            raise ValueError(f"costs must keep the total within the range of a double, got {costs}")
        return total

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the distribution of the number of customers, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure if left out.

        Examples
        --------
        >>> from qmodels import MMcQueue
        >>> MMcQueue(arrival_rate=1, service_rate=1, servers=2).solve().plot().get_ylabel()
        'probability'
        """
        from qmodels.plotting import _draw_distribution

        return _draw_distribution(self.distribution, ax)

    def _title(self) -> str:
        kind = "exact" if self.exact else "approximate"
        return f"{type(self.model).__name__} by {self.method} ({kind})"

    def _rows(self) -> dict[str, str]:
        return {name: f"{getattr(self, name):.6g}" for name in self._SHOWN}

    def __repr__(self) -> str:
        width = max(map(len, self._rows()))
        rows = (f"  {name:<{width}}  {value}" for name, value in self._rows().items())
        return "\n".join([self._title(), *rows])

    def _repr_html_(self) -> str:
        rows = "".join(f"<tr><td>{k}</td><td>{v}</td></tr>" for k, v in self._rows().items())
        head = f'<thead><tr><th colspan="2">{self._title()}</th></tr></thead>'
        return f'<table class="table">{head}<tbody>{rows}</tbody></table>'
