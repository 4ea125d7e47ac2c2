"""The event loop for any law of service, on servers that are always on."""

import math
from collections.abc import Iterable, Iterator
from heapq import heapreplace
from typing import Any

import numpy as np

from qmodels.simulation.events import Events
from qmodels.simulation.system import System


def general_service(
    system: System, arrivals: Iterable[np.ndarray], discipline: str, rng: np.random.Generator
) -> Iterator[Events]:
    """Start empty, and yield the events up to the last arrival of each chunk.

    In order of arrival, each customer takes the server that is free first. Its departure is then
    known at once, and sorting the arrivals and departures gives the path.
    """
    servers = system.servers[0]
    room = math.inf if system.capacity is None else system.capacity - servers
    free, waiting = np.zeros(0), np.zeros(0)
    due, stays, came = np.zeros((3, 0))  # of the customers present
    for times in arrivals:
        size, end = len(times), times[-1]
        needs = _service_times(system.service_time, size, rng)
        # Idle servers beyond one for each arrival cannot be reached.
        heap = [0.0] * min(servers - len(free), size) + free.tolist()
        starts = np.array(_starts(times.tolist(), needs.tolist(), heap, waiting.tolist(), room))
        admitted = starts < math.inf

        # Each departure is listed just after its own arrival, and a stable sort keeps ties so.
        clock = np.append(due, np.column_stack([times, starts + needs]))
        steps = np.append(np.full(len(due), -1), np.outer(admitted, [1, -1]))
        stays = np.append(stays, np.repeat(starts - times + needs, 2))
        order = np.argsort(clock, kind="stable")
        past, future = np.split(order, np.flatnonzero(order == len(clock) - 2) + 1)
        future, left = future[steps[future] < 0], past[steps[past] < 0]

        states = np.zeros((3, len(past) + 1), dtype=int)
        states[0] = np.cumsum(np.append(len(due), steps[past]))
        oldest, came = np.split(np.append(came, times[admitted]), [len(left)])
        responses = stays[left] if discipline == "fcfs" else clock[left] - oldest
        yield Events(np.diff(clock[past], prepend=0), steps[past] >= 0, states, responses)

        due, stays, came = clock[future] - end, stays[future], came - end
        free, waiting = np.sort(heap) - end, np.append(waiting, starts[admitted]) - end
        free, waiting = free[free > 0], waiting[waiting > 0]


def _starts(
    times: list[float], needs: list[float], free: list[float], line: list[float], room: float
) -> list[float]:
    """Return when each arrival starts its service, or infinity if it is lost.

    `free` is a heap of the times at which the servers fall free. `line` holds, in order, the starts
    of those who had to wait: the room is full until the one `room` places from its end has started.
    """
    starts, back = [], -int(room) if room < math.inf else 0
    for now, need in zip(times, needs, strict=True):
        start = free[0]
        if start <= now:
            start = now
        elif len(line) < room or (back and line[back] <= now):
            line.append(start)
        else:
            starts.append(math.inf)
            continue
        heapreplace(free, start + need)
        starts.append(start)
    return starts


def _service_times(law: Any, size: int, rng: np.random.Generator) -> np.ndarray:
    if isinstance(law, float):
        return np.full(size, law)
    scipy = hasattr(law, "rvs")
    drawn = law.rvs(size=size, random_state=rng) if scipy else law.sample(size, seed=rng)
    needs = np.asarray(drawn, dtype=float)
    if len(bad := needs[~((needs >= 0) & (needs < math.inf))]):
        raise ValueError(f"service_time must be finite and not negative, but it drew {bad[0]}")
    return needs
