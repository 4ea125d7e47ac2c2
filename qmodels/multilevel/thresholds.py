"""Thresholds in their three forms: hard, soft, or a function for the whole list."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from qmodels import _checks as check

Thresholds = Sequence[int | Mapping[int, float]] | Callable[[int, int, int], float]


class _Soft(dict[int, float]):
    """A soft threshold that a frozen model can hash."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def read(name: str, thresholds: Any) -> Thresholds:
    """Return checked copies of the thresholds."""
    if callable(thresholds):
        return thresholds
    result: list[int | Mapping[int, float]] = []
    for k, item in enumerate(check.sequence(name, thresholds)):
        if isinstance(item, Mapping):
            soft = {
                check.count(f"a key of {name}[{k}]", n): check.probability(f"{name}[{k}][{n}]", p)
                for n, p in item.items()
            }
            result.append(_Soft(soft))
        else:
            result.append(check.count(f"{name}[{k}]", item))
    return tuple(result)


def points(threshold: int | Mapping[int, float]) -> dict[int, float]:
    """Return where a threshold may fire, and with what probability."""
    return (
        {threshold: 1} if isinstance(threshold, int) else {n: p for n, p in threshold.items() if p}
    )


def chance(name: str, thresholds: Thresholds, step: int, n: int, level: int, pending: int) -> float:
    """Return the probability that the threshold between levels `step` and `step + 1` fires."""
    if callable(thresholds):
        return check.probability(f"{name}({n}, {level}, {pending})", thresholds(n, level, pending))
    threshold = thresholds[step]
    return n == threshold if isinstance(threshold, int) else threshold.get(n, 0)


def check_order(servers: Sequence[int], up: Thresholds, down: Thresholds, limit: float) -> None:
    """Refuse lists of the wrong length or out of order. A soft threshold counts by its far end."""
    ends = []
    for name, given, end in ("up_thresholds", up, max), ("down_thresholds", down, min):
        listed = {} if callable(given) else {name: given}
        check.one_threshold_per_step(servers, **listed)
        fired = {k: points(item) for k, item in enumerate(listed.get(name, ()))}
        ends.append({k: end(where) for k, where in fired.items() if where})
        before = -1
        for k, n in ends[-1].items():
            if n < before + (end is max):
                rule = "increase" if end is max else "not decrease"
                raise ValueError(f"{name} must {rule}, got {name}[{k}] = {n} after {before}")
            if (highest := max(fired[k])) >= limit:
                raise ValueError(f"{name} must be below capacity = {limit}, got {highest}")
            before = n
    for k, low in ends[1].items():
        if low > (high := ends[0].get(k, low)):
            raise ValueError(
                f"down_thresholds[{k}] must not exceed up_thresholds[{k}] = {high}, got {low}"
            )
