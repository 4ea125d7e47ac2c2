"""Streams of arrival times, and the event loop for exponential service that they feed."""

import math
from bisect import bisect
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from qmodels.simulation.system import System

CHUNK = 16_384  # arrivals at a time, so that the loop's memory does not grow with the run
MAX_CACHED = 200_000

Lottery = tuple[list[float], list[int]]  # where to cut [0, 1), and the state that each piece wins


class Events(NamedTuple):
    """A stretch of a run. `states` has one more column than there are events: the first state."""

    waits: np.ndarray  # the time before each event
    is_arrival: np.ndarray  # lost or not
    states: np.ndarray  # rows: customers, level, pending
    response_times: np.ndarray  # one per departure


def arrival_times(system: System, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield chunks of arrival times, each counted from the last arrival of the chunk before.

    If the rate depends on the state they have rate 1, on a clock that the loop runs at that rate.
    """
    for done in range(0, count, CHUNK):
        size = min(CHUNK, count - done)
        if system.interarrival is not None:
            yield np.cumsum(system.interarrival.sample(size, seed=rng))
        else:
            rate = 1.0 if callable(system.arrival_rate) else system.arrival_rate
            yield np.cumsum(rng.exponential(1 / rate, size))


def exponential_service(
    system: System, arrivals: Iterable[np.ndarray], discipline: str, rng: np.random.Generator
) -> Iterator[Events]:
    """Start empty, and yield the events up to the last arrival of each chunk."""
    clocks, coins, picks = rng.spawn(3)  # apart, so that the discipline does not change the path
    exponential, uniform = _draws(clocks.standard_exponential), _draws(coins.random)
    width, state, present = len(system.servers), 0, np.empty(0)
    rules: dict[int, tuple[float, float, Lottery, Lottery]] = {}
    for times in arrivals:
        if len(rules) > MAX_CACHED:
            rules.clear()
        waits, visited = [], [state]
        for gap in np.diff(times, prepend=0).tolist():
            while True:
                try:
                    stay, speed, inside, arrival = rules[state]
                except KeyError:
                    stay, speed, inside, arrival = rules[state] = _rules(system, state)
                wait = exponential() * stay
                if not wait * speed <= gap:  # forgetting this wait is fair: it has no memory
                    break
                gap -= wait * speed
                cuts, targets = inside
                state = targets[bisect(cuts, uniform()) if cuts else 0]
                waits.append(wait)
                visited.append(state)
            cuts, targets = arrival
            state = targets[bisect(cuts, uniform()) if cuts else 0]
            waits.append(gap / speed)
            visited.append(~state)  # the sign marks an arrival

        codes, spans = np.array(visited), np.array(waits)
        is_arrival, codes = codes[1:] < 0, np.maximum(codes, ~codes)
        states = np.array([codes // width**2, codes // width % width, codes % width])
        clock, change = np.cumsum(spans), np.diff(states[0])
        n, level, _ = states[:, :-1][:, change < 0]
        busy = np.minimum(n, np.array(system.servers)[level] if discipline == "fcfs" else 1)
        came, present = _remove(np.append(present, clock[change > 0]), picks.integers(busy))
        present -= clock[-1]
        yield Events(spans, is_arrival, states, clock[change < 0] - came)


def _rules(system: System, state: int) -> tuple[float, float, Lottery, Lottery]:
    """Return the mean wait for an event inside, the arrival clock's speed, and their outcomes."""
    width = len(system.servers)
    n, level, pending = state // width**2, state // width % width, state % width

    def lottery(*outcomes: tuple[float, int, int, int]) -> Lottery:
        sums = list(accumulate(weight for weight, *_ in outcomes if weight))
        targets = [(m * width + k) * width + j for weight, m, k, j in outcomes if weight]
        return [part / sums[-1] for part in sums[:-1]], targets

    speed = system.arriving(n) if callable(system.arrival_rate) else 1.0
    if n == system.capacity or not speed:
        arrival = lottery((1, n, level, pending))
    else:
        p = system.up(n, level, pending)
        higher = (level, pending + 1) if system.activation_delay else (level + 1, 0)
        arrival = lottery((1 - p, n + 1, level, pending), (p, n + 1, *higher))
    if n == 0:
        return math.inf, speed, lottery(), arrival

    if n == 1 and system.power is None:  # an idle server with two speeds keeps its speed
        p, lower = 1.0, (0, 0)
    else:
        p = system.down(n - 1, level, pending)
        lower = (level, pending - 1) if pending else (level - 1, 0)
    leaving = system.leaving(n, level)
    starting = pending / system.activation_delay if pending else 0.0
    inside = lottery(
        (leaving * (1 - p), n - 1, level, pending),
        (leaving * p, n - 1, *lower),
        (starting, n, level + 1, pending - 1),
    )
    return 1 / (leaving + starting), speed, inside, arrival


def _draws(draw: Callable[[int], np.ndarray]) -> Callable[[], float]:
    """Return a source of single numbers that asks NumPy for them in blocks."""
    return chain.from_iterable(iter(lambda: draw(4096).tolist(), None)).__next__


def _remove(arrived: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take out the customer at each place in turn, 0 being the oldest; return taken and left."""
    if not places.any():
        return arrived[: len(places)], arrived[len(places) :]
    line = arrived[::-1].tolist()  # the oldest last, where a list is quick to shorten
    taken = list(map(line.pop, (~places).tolist()))
    return np.array(taken), np.array(line[::-1])
