"""The rate matrix for any number of phases, by cyclic reduction without a subtraction.

Watch a QBD only on every second level and it is again a QBD. Repeating that doubles the distance
between levels each time, until the chain has almost no chance of reaching the next one up.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qmodels import _checks as check
from qmodels.errors import ConvergenceError
from qmodels.markov.occupation import occupation_times
from qmodels.markov.wide import wide_arithmetic, widen

MAX_STEPS = 200
MAX_WIDE_PHASES = 100


def rate_matrix(blocks: np.ndarray, tolerance: Any, negligible: Any = 1e-290) -> np.ndarray:
    """Return R of a stable process, stopping too once the chance of rising is `negligible`."""
    first_up, local, first_down = qbd = _as_qbd(blocks)
    returns = local - np.diag(local.diagonal())
    for up, _, _, falling, rising, gained in _halvings(*qbd):  # noqa: B007
        # The trips that rise first come down in some mixture of the ways that the others do.
        chance, risk = falling.sum(axis=1), up @ rising.sum(axis=1)
        ways = falling[chance > 0] / chance[chance > 0, None]
        returns = returns + gained
        doubt = np.outer(risk, np.ptp(ways, axis=0))
        if (doubt <= tolerance * returns).all() or rising.max() < negligible:
            break
    returns += np.outer(risk, ways.mean(axis=0))
    phases = blocks.shape[1]
    return first_up[-phases:] @ occupation_times(returns, first_down.sum(axis=1))[:, :phases]


def wide_rate_matrix(blocks: np.ndarray, tolerance: float) -> np.ndarray:
    """Return R of a stable process whose rates would overflow or underflow in doubles."""
    size, what = blocks.shape[1] * (len(blocks) - 2), "rate_matrix, for rates this extreme,"
    check.size(what, size, MAX_WIDE_PHASES, "phases times the longest jump")
    with wide_arithmetic():
        return rate_matrix(widen(blocks), widen(tolerance), widen(1e-300) ** 5).astype(float)


def geometric_sum(blocks: np.ndarray) -> np.ndarray:
    """Return I + R + R**2 + ..., without forming I - R."""
    qbd, phases = _as_qbd(blocks), blocks.shape[1]
    # The time in each phase of the hidden levels, per unit time in the first level and in another.
    hidden, other = np.zeros_like(qbd[0]), np.eye(len(qbd[0]))
    for up, down, times, _, rising, _ in _halvings(*qbd):
        spent = times @ other
        hidden, other = hidden + up @ spent, other + (up + down) @ spent
        if rising.max() < 1e-290:
            break
    return np.eye(phases) + hidden[-phases:].reshape(phases, -1, phases).sum(axis=1)


def _halvings(
    up: np.ndarray, local: np.ndarray, down: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield two blocks, the times in a level, the chances of each way out, and the returns."""
    for _ in range(MAX_STEPS):
        times = occupation_times(local, up.sum(axis=1) + down.sum(axis=1))
        falling, rising = times @ down, times @ up
        gained = up @ falling
        yield up, down, times, falling, rising, gained
        up, local, down = up @ rising, local + gained + down @ rising, down @ falling
    raise ConvergenceError(
        f"cyclic reduction did not converge in {MAX_STEPS} iterations: "
        f"its residual is {rising.sum(axis=1).max():.3g}"
    )


def _as_qbd(blocks: np.ndarray) -> np.ndarray:
    """Group levels, as many as the longest jump, so that every move goes to a neighbour."""
    group, phases = len(blocks) - 2, blocks.shape[1]
    if group == 1:
        return blocks
    grouped = np.zeros((3, group, phases, group, phases), dtype=blocks.dtype)
    for start in range(group):
        for k, block in enumerate(blocks):
            shift, end = divmod(start + 1 - k, group)
            grouped[1 - shift, start, :, end] = block
    return grouped.reshape(3, group * phases, group * phases)
