"""The formulas of Kandi et al. as they stand in the paper, for study only.

Do not solve a queue with this module: use ``HysteresisQueue.solve``. In floating
point these formulas lose every digit on ordinary input, and nothing here detects it.
They are kept so that the book can show that failure and the effect of each misprint.

The code follows the paper's symbols and counts levels from 1, so that it can be read
beside the paper. Results count levels from 0, like the rest of the package.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmodels import _checks as check
from qmodels.hysteresis.model import HysteresisQueue
from qmodels.hysteresis.solution import MAX_JOINT_STATES

__all__ = ["deactivation_rate", "generator", "joint_distribution"]


def joint_distribution(
    queue: HysteresisQueue,
    *,
    misprints: Collection[str] = (),
    number: Callable[[Any], Any] = float,
) -> dict[tuple[int, int], Any]:
    """Run Algorithm 1 on equations (2)-(4), (10)-(13) and (27)-(32).

    The paper assumes that no server idles above the first level and that
    ``R_1 >= S_1``. That is not checked, so that the book can show what follows.

    Parameters
    ----------
    queue : HysteresisQueue
        A model with at least two levels and at most 5 million states.
    misprints : collection of str
        The misprints to keep; the others are mended. ``"algorithm 1"`` sends
        ``m = S_1`` to (4). ``"(11)"`` has rho for rho_k. ``"(31)"`` and ``"(32)"``
        have rho_k for rho_K, read with the last k of the loop, K - 1. The left side
        of (27) is always mended, since the algorithm cannot go on without it.
    number : callable
        The arithmetic: ``float``, ``Fraction``, ``Decimal`` or ``mpmath.mpf``.

    Returns
    -------
    dict
        The value the formulas give for each state ``(customers, level)``.

    Raises
    ------
    ZeroDivisionError
        If the load of some level is exactly 1.
    OverflowError
        If a power of a load is too large for a float.

    Examples
    --------
    >>> from fractions import Fraction
    >>> from qmodels import HysteresisQueue
    >>> queue = HysteresisQueue(arrival_rate=1, service_rate=2, servers=[1, 2],
    ...                         up_thresholds=[2], down_thresholds=[1], capacity=3)
    >>> joint_distribution(queue, number=Fraction)[0, 0]
    Fraction(96, 169)
    """
    _check_misprints(misprints, ("algorithm 1", "(11)", "(31)", "(32)"))
    K, S, F, R = _symbols(queue)
    rho = number(queue.arrival_rate) / number(queue.service_rate)
    load = {k: rho / S[k] for k in S}
    pi = {(0, 1): number(1)}

    r, head = load[1], rho ** S[1] / factorial(S[1])
    for m in range(1, F[1] + 1):
        if m < S[1] or (m == S[1] and "algorithm 1" not in misprints):
            pi[m, 1] = rho**m / factorial(m)  # (2)
        elif S[1] < m <= R[1]:
            pi[m, 1] = r ** (m - S[1]) * head  # (3)
        else:
            leak = r ** (F[1] - S[1] + 1) * (1 - r ** (m - R[1]))
            leak /= 1 - r ** (F[1] - R[1] + 1)
            pi[m, 1] = head * (r ** (m - S[1]) - leak)  # (4)

    for k in range(2, K):
        r, low, entry = load[k], R[k - 1], F[k - 1] + 1
        first = pi[low + 1, k] = r * pi[F[k - 1], k - 1]  # (10)
        above = load[k + 1] * (r ** (F[k] - entry) - r ** (F[k] - low))
        above *= first / (1 - r ** (F[k] - R[k] + 1))  # (27)
        for m in range(low + 2, F[k] + 1):
            if m <= entry:  # (11), (28) and the first term of (29)
                slip = R[k] > F[k - 1] and "(11)" in misprints
                top = 1 - (rho if slip else r) ** (m - low)
            elif R[k] > F[k - 1]:  # (12) and the first term of (13)
                top = r ** (m - entry) - r ** (m - low)
            else:  # the first term of (30)
                top = r ** (m - entry) * (1 - r ** (entry - low))
            pi[m, k] = top / (1 - r) * first
            if m > R[k]:  # the second term of (13), (29) and (30)
                pi[m, k] -= r / load[k + 1] * (1 - r ** (m - R[k])) / (1 - r) * above

    r, low, entry = load[K], R[K - 1], F[K - 1] + 1
    first = pi[low + 1, K] = r * pi[F[K - 1], K - 1]  # (10)
    for m in range(low + 2, F[K] + 1):
        if m <= entry:
            top = 1 - (load[K - 1] if "(31)" in misprints else r) ** (m - low)
        else:
            top = 1 - (load[K - 1] if "(32)" in misprints else r) ** (entry - low)
            top *= r ** (m - entry)
        pi[m, K] = top / (1 - r) * first

    total = sum(pi.values())
    return {(m, k - 1): value / total for (m, k), value in pi.items()}


def generator(queue: HysteresisQueue, *, misprints: Collection[str] = ()) -> NDArray[np.float64]:
    """Assemble the generator from the blocks of Proposition 1.

    Parameters
    ----------
    queue : HysteresisQueue
        A model with at least two levels and at most 10,000 states.
    misprints : collection of str
        The misprints to keep. ``"Q11"`` gives row i of the first level i customers.
        ``"QKK"`` takes the last level's service rates from the column, not the row.

    Returns
    -------
    numpy.ndarray
        A dense matrix, with states ordered by level and then by customers.

    Examples
    --------
    >>> from qmodels import HysteresisQueue
    >>> queue = HysteresisQueue(arrival_rate=1, service_rate=2, servers=[1, 2],
    ...                         up_thresholds=[2], down_thresholds=[1], capacity=3)
    >>> generator(queue)[2]
    array([ 0.,  2., -3.,  0.,  1.])
    """
    _check_misprints(misprints, ("Q11", "QKK"))
    K, S, F, R = _symbols(queue, 10_000)
    lam, mu = queue.arrival_rate, queue.service_rate
    d = {n: F[n] - R[n - 1] for n in S}
    blocks = [[np.zeros((d[n], d[m])) for m in S] for n in S]
    for n in S:
        local = blocks[n - 1][n - 1]
        for i in range(1, d[n] + 1):
            customers = i if n == 1 and "Q11" in misprints else R[n - 1] + i
            birth = 0 if (n, i) == (K, d[K]) else lam
            death = 0 if (n, i) == (1, 1) else mu * min(S[n], customers)
            local[i - 1, i - 1] = -(birth + death)
            if i < d[n]:
                local[i - 1, i] = lam
            if i > 1:
                slip = n == K and "QKK" in misprints
                local[i - 1, i - 2] = mu * min(S[n], customers - 1) if slip else death
        if n < K:
            blocks[n - 1][n][d[n] - 1, F[n] - R[n]] = lam
        if n > 1:
            column = R[n - 1] - R[n - 2]
            blocks[n - 1][n - 2][0, column - 1] = mu * min(S[n], R[n - 1] + 1)
    return np.block(blocks)


def deactivation_rate(queue: HysteresisQueue, *, misprints: Collection[str] = ()) -> float:
    """Evaluate (33), the servers switched off per unit time, on the true distribution.

    Parameters
    ----------
    queue : HysteresisQueue
        A model with at least two levels and at most 5 million states.
    misprints : collection of str
        The misprints to keep. ``"(33)"`` ends the sum at level K - 1.

    Returns
    -------
    float
        The value of the sum.

    Examples
    --------
    >>> from qmodels import HysteresisQueue
    >>> queue = HysteresisQueue(arrival_rate=1, service_rate=2, servers=[1, 2],
    ...                         up_thresholds=[2], down_thresholds=[1], capacity=3)
    >>> round(deactivation_rate(queue), 4), deactivation_rate(queue, misprints=["(33)"])
    (0.0947, 0.0)
    """
    _check_misprints(misprints, ("(33)",))
    K, S, _, R = _symbols(queue)
    pi = queue.solve().joint_distribution
    last = K - 1 if "(33)" in misprints else K
    switched = sum(
        min(S[k], R[k - 1] + 1) * (S[k] - S[k - 1]) * pi[R[k - 1] + 1, k - 1]
        for k in range(2, last + 1)
    )
    return float(queue.service_rate * switched)


def _symbols(
    queue: HysteresisQueue, limit: int = MAX_JOINT_STATES
) -> tuple[int, dict[int, int], dict[int, int], dict[int, int]]:
    """Return the paper's K, S, F and R, with its conventions F_K = B and R_0 = -1."""
    check.instance("queue", queue, HysteresisQueue)
    if len(queue.servers) < 2 or queue.capacity is None:
        raise ValueError(
            "queue must have at least two levels and a finite capacity, got "
            f"servers={queue.servers} and capacity={queue.capacity}"
        )
    check.size("the printed form", queue.state_count, limit)
    S = dict(enumerate(queue.servers, start=1))
    F = dict(enumerate([*queue.up_thresholds, queue.capacity], start=1))
    R = dict(enumerate([-1, *queue.down_thresholds]))
    return len(S), S, F, R


def _check_misprints(misprints: Collection[str], known: tuple[str, ...]) -> None:
    if not isinstance(misprints, Collection) or not set(misprints) <= set(known):
        raise ValueError(f"misprints must be a list from {known}, got {misprints!r}")
