"""The layout of a hysteresis queue's states: level by level, and by customers within a level."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Levels:
    """Level k has `servers[k]` servers on, and `lowest[k]` to `highest[k]` customers."""

    servers: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of states in each level."""
        return self.highest - self.lowest + 1

    @cached_property
    def first(self) -> np.ndarray:
        """The index of each level's first state."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def last(self) -> np.ndarray:
        """The index of each level's last state."""
        return self.first + self.sizes - 1

    @cached_property
    def customers(self) -> np.ndarray:
        """The number of customers in each state."""
        customers = self.spread(self.lowest - self.first)
        customers += np.arange(len(customers))
        return customers

    @cached_property
    def active(self) -> np.ndarray:
        """The number of servers on in each state."""
        return self.spread(self.servers)

    @property
    def overlap(self) -> int:
        """The most levels that share one number of customers."""
        begun = np.searchsorted(self.lowest, self.highest, side="right")
        return int((begun - np.arange(len(begun))).max())

    def spread(self, per_level: np.ndarray) -> np.ndarray:
        """Give each state the value of its level."""
        return np.repeat(per_level, self.sizes)
