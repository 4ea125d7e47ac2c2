"""The M/M/c and M/M/c/K queues."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from qmodels import _checks as check
from qmodels._occupancy import Occupancy
from qmodels.markov import Chain, birth_death, stationary_distribution
from qmodels.markov.chain import MAX_STATES as MAX_CHAIN_STATES
from qmodels.solution import MAX_STATES, Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class MMcQueue:
    """Poisson arrivals to exponential servers that are always on. A state is the customer count.

    Parameters
    ----------
    arrival_rate : float
        Customers per unit time.
    service_rate : float
        Customers per unit time that one busy server completes.
    servers : int
        The number of servers.
    capacity : int or None
        The most customers in the system, served or waiting, so at least `servers`; None for no
        limit.

    Examples
    --------
    >>> queue = MMcQueue(arrival_rate=4, service_rate=1, servers=4, capacity=10)
    >>> round(queue.solve().loss_probability, 6)
    0.108475
    """

    arrival_rate: float
    service_rate: float
    servers: int
    capacity: int | None = None

    def __post_init__(self) -> None:
        servers = check.count("servers", self.servers, 1)
        check.store(
            self,
            **check.rates(self.arrival_rate, self.service_rate),
            servers=servers,
            capacity=check.capacity(self.capacity, servers),
        )
        if self.arrival_rate + servers * self.service_rate == math.inf:
            raise ValueError(
                "arrival_rate + servers * service_rate must be within the range of a double, "
                f"got {self.arrival_rate} + {servers} * {self.service_rate}"
            )

    def transitions(self, state: int) -> Iterator[tuple[int, float]]:
        """Yield each state that can follow `state`, with the rate of going there.

        Parameters
        ----------
        state : int
            The number of customers.

        Examples
        --------
        >>> list(MMcQueue(arrival_rate=1, service_rate=2, servers=3).transitions(5))
        [(6, 1.0), (4, 6.0)]
        """
        if state != self.capacity:
            yield state + 1, self.arrival_rate
        if state > 0:
            yield state - 1, min(state, self.servers) * self.service_rate

    def chain(self) -> Chain:
        """Return the states and the generator that the rules give, for a finite capacity.

        Examples
        --------
        >>> MMcQueue(arrival_rate=1, service_rate=2, servers=1, capacity=2).chain().states
        [0, 1, 2]
        """
        check.size("chain()", check.finite(self.capacity) + 1, MAX_CHAIN_STATES)
        return Chain.from_rules(0, self.transitions)

    def solve(self, method: str = "auto") -> Solution:
        """Return the long-run behaviour. Both methods are exact.

        Parameters
        ----------
        method : {"auto", "closed_form", "gth"}
            ``"closed_form"``, the default, is the birth-death product, for up to 20 million
            states. ``"gth"`` eliminates the chain, for up to 2 million.

        Examples
        --------
        >>> round(MMcQueue(arrival_rate=3, service_rate=4, servers=1).solve().mean_number, 9)
        3.0
        """
        method = check.choice("method", method, ["auto", "closed_form", "gth"])
        method = "closed_form" if method == "auto" else method
        if self.capacity is None:
            check.stable(self.arrival_rate, self.servers * self.service_rate)
        last = self.capacity or self.servers
        check.states(method, last + 1, MAX_STATES, MAX_CHAIN_STATES)
        customers = np.arange(last + 1)
        if method == "gth":
            weights = stationary_distribution(replace(self, capacity=last).chain().generator)
        else:
            departures = np.minimum(customers[1:], self.servers) * self.service_rate
            weights = birth_death(np.full(last, self.arrival_rate), departures)
        occupancy = Occupancy.of(self, customers, np.full(last + 1, self.servers), weights)
        return Solution(
            **occupancy.measures(self), method=method, activation_rate=0.0, deactivation_rate=0.0
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the state diagram, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure if left out.

        Examples
        --------
        >>> MMcQueue(arrival_rate=1, service_rate=1, servers=2).plot().get_xlabel()
        'customers in the system'
        """
        from qmodels.plotting import _draw_states, _servers_on

        last = self.capacity or self.servers + 3
        return _draw_states(
            0, self.transitions, _servers_on([self.servers]), last, ax, place=lambda n: (n, 0)
        )
