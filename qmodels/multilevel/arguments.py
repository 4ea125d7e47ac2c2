"""Checks on a multi-level queue's rates and functions, which come in several forms."""

from __future__ import annotations

import inspect
import reprlib
from typing import TYPE_CHECKING, Any

import numpy as np

from qmodels import _checks as check
from qmodels.markov.phase_type import PhaseType

if TYPE_CHECKING:
    from qmodels.multilevel.model import MultiLevelQueue


def read(queue: MultiLevelQueue) -> None:
    """Check the rates and the functions of a new queue, and store the rates as plain floats."""
    _check_function("arrival_rate", queue.arrival_rate, "customers")
    _check_function("completion_rate", queue.completion_rate, "customers", "level")
    _check_function("up_thresholds", queue.up_thresholds, "customers", "level", "pending")
    _check_function("down_thresholds", queue.down_thresholds, "customers", "level", "pending")
    _read_service(queue)
    _read_arrivals(queue)
    if queue.activation_delay:
        in_scale(queue, "1 / activation_delay", 1 / queue.activation_delay)


def check_queue(queue: Any) -> None:
    """Accept a multi-level queue, in the modules that cannot import its class without a cycle."""
    if not hasattr(queue, "completion_rate"):
        raise TypeError(f"queue must be a MultiLevelQueue, got {reprlib.repr(queue)}")


def _read_service(queue: MultiLevelQueue) -> None:
    given = queue.service_rate
    if given is None:
        if not callable(queue.completion_rate):
            raise TypeError(f"completion_rate must be a function, got {queue.completion_rate!r}")
        queue._completion(1, 0)
    elif np.iterable(given) and not isinstance(given, str):
        rates = check.several("service_rate", given, check.positive, len(queue.servers))
        check.store(queue, service_rate=rates)
        for level, rate in enumerate(rates):
            in_scale(queue, f"service_rate[{level}]", rate)
    else:
        check.store(queue, service_rate=check.positive("service_rate", given))
        in_scale(queue, "service_rate", given)


def _read_arrivals(queue: MultiLevelQueue) -> None:
    if (law := queue.interarrival) is not None:
        check.instance("interarrival", law, PhaseType)
        in_scale(queue, "1 / interarrival.mean", 1 / law.mean)
        in_scale(queue, "the fastest rate of interarrival", -law.generator.min())
    elif callable(queue.arrival_rate):
        in_scale(queue, "arrival_rate(0)", queue.arrival_rate(0))
    else:
        check.store(queue, arrival_rate=in_scale(queue, "arrival_rate", queue.arrival_rate))


def in_scale(queue: MultiLevelQueue, name: str, value: Any) -> float:
    """Accept a rate whose sums, and ratios to the other rates, a double can hold."""
    rate = check.positive(name, value)
    if not 1e-100 <= rate / queue._unit <= 1e100:
        unit = "completion_rate(1, 0)" if queue.completion_rate else "service_rate"
        raise ValueError(
            f"{name} / {unit} must be between 1e-100 and 1e100, got {rate} / {queue._unit}"
        )
    if not 1e-302 <= rate <= 1e302:
        raise ValueError(f"{name} must be between 1e-302 and 1e302, got {rate}")
    return rate


def _check_function(name: str, given: Any, *arguments: str) -> None:
    """Refuse a function that cannot take these arguments; anything else passes."""
    if inspect.isfunction(given):
        signature = inspect.signature(given, follow_wrapped=False)
        try:
            signature.bind(*arguments)
        except TypeError:
            raise TypeError(
                f"{name} must be a function of ({', '.join(arguments)}), got one of {signature}"
            ) from None
