"""Threshold policies for one system: reading one off a general policy, and improving it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from qmodels.hysteresis.decisions import Decisions
    from qmodels.hysteresis.model import HysteresisQueue


class Policy(NamedTuple):
    """Thresholds for consecutive levels of a system, from level `lowest` up."""

    lowest: int
    up: tuple[int, ...] = ()
    down: tuple[int, ...] = ()

    def on(self, queue: HysteresisQueue) -> HysteresisQueue:
        """Return the system under this policy, without the levels that it does not use."""
        servers = queue.servers[self.lowest : self.lowest + len(self.up) + 1]
        return replace(queue, servers=servers, up_thresholds=self.up, down_thresholds=self.down)


def thresholds_of(decisions: Decisions, lowest: int = 0) -> Policy:
    """Follow the queue up through the levels and back, and note where it first switches."""
    up, down = [-1], []
    for column in decisions.up.T[lowest:]:
        if not (ahead := np.flatnonzero(column[up[-1] + 1 :])).size:
            break
        up.append(up[-1] + 1 + int(ahead[0]))
    entry = up[-1] + 1
    for k in range(len(up) - 1, 0, -1):
        behind = np.flatnonzero(decisions.down[: min(entry, up[k] + 1) + 1, lowest + k])
        if not behind.size:  # this level is never left downward, so those below it do not matter
            return thresholds_of(decisions, lowest + k)
        entry = int(behind[-1]) - 1
        down.append(entry)
    return Policy(lowest, tuple(up[1:]), tuple(down[::-1]))


def improve(policy: Policy, cost: Callable[[Policy], float], levels: int, last: int) -> Policy:
    """Make small changes while any is cheaper. Up thresholds stay below `last`."""
    best, changed = cost(policy), True

    def tried(other: Policy | None) -> bool:
        nonlocal policy, best, changed
        if other is None or not (value := cost(other)) < best * (1 - 1e-11):
            return False
        policy, best, changed = other, value, True
        return True

    while changed:
        changed = False
        for k in range(len(policy.up)):
            for up, down in (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1):
                while tried(_moved(policy, k, up, down, last)):
                    up, down = 2 * up, 2 * down
        tried(min(_reshaped(policy, levels, last), key=cost, default=None))
    return policy


def _moved(policy: Policy, k: int, up_step: int, down_step: int, last: int) -> Policy | None:
    """Shift one pair of thresholds, and push the others as far as their order needs."""
    up = _pushed(policy.up, k, policy.up[k] + up_step)
    down = _pushed(policy.down, k, policy.down[k] + down_step)
    if up_step < 0:
        down = tuple(map(min, up, down))
    else:
        up = tuple(map(max, up, down))
    return Policy(policy.lowest, up, down) if down[0] >= 0 and up[-1] < last else None


def _pushed(values: tuple[int, ...], k: int, value: int) -> tuple[int, ...]:
    return tuple(
        value if i == k else (min if i < k else max)(old, value + i - k)
        for i, old in enumerate(values)
    )


def _reshaped(policy: Policy, levels: int, last: int) -> Iterator[Policy]:
    """Yield the policies with a level fewer or more at one end, and the same on other levels."""
    lowest, up, down = policy
    if up:
        yield from (Policy(lowest + 1, up[1:], down[1:]), Policy(lowest, up[:-1], down[:-1]))
    if lowest + len(up) + 1 < levels:
        yield Policy(lowest + 1, up, down)
        for high in _spread(up[-1] + 1 if up else 0, last - 1):
            for low in _spread(down[-1] + 1 if up else 0, high):
                yield Policy(lowest, (*up, high), (*down, low))
    if lowest:
        yield Policy(lowest - 1, up, down)
        room = _moved(policy, 0, 0, down[0] == 0, last) if up else policy
        if room is not None:  # the new down threshold needs a place below the others
            for high in _spread(0, min([last, *room.up]) - 1):
                for low in _spread(0, min([high + 1, *room.down]) - 1):
                    yield Policy(lowest - 1, (high, *room.up), (low, *room.down))


def _spread(low: int, high: int) -> list[int]:
    """Return a few whole numbers from low to high, closer together near low."""
    steps = range(math.ceil(math.log2(high - low + 1)) + 1) if high >= low else ()
    return sorted({min(low + 2**step - 1, high) for step in steps})
