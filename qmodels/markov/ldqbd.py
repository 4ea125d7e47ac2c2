"""Level-dependent quasi-birth-death (QBD) chains: every move stays in its level or goes next door.

The probabilities of a level are those of the level below times a matrix: pi[k + 1] = pi[k] R[k].
Entry [i, j] of R[k] is the time spent in state j of level k + 1, before the chain is back in level
k, per unit time in state i of level k. R[k] follows from R[k + 1], so the matrices are found from
the top down, and the probabilities from the bottom up.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qmodels import _checks as check
from qmodels.markov.generator import Moves, closed_class, read_generator, real_array
from qmodels.markov.gth import stationary_weights
from qmodels.markov.wide import normalise, wide_arithmetic, wide_zeros, widen

MAX_STATES = 2_000_000
MAX_LEVELS = 300_000
MAX_RATES = 10_000_000


def level_dependent_qbd(generator: Any, levels: ArrayLike) -> np.ndarray:
    """Return the long-run probabilities of a chain that changes level one step at a time.

    Only the rows of each rate matrix that are not zero are computed, each by one GTH solve within
    a level. So the method is quick when few states of a level lead upward.

    Parameters
    ----------
    generator : array_like or scipy.sparse array
        A square matrix of rates whose rows sum to 0.
    levels : array_like
        The level of each state, a whole number.

    Returns
    -------
    numpy.ndarray
        One probability per state; 0 for a transient state.

    Raises
    ------
    ModelTooLargeError
        Past 2 million states, 300,000 levels, or 10 million rates in the generator and the rate
        matrices together; or if one level is too large for ``stationary_distribution``.

    Examples
    --------
    >>> level_dependent_qbd([[-1, 1, 0], [0, -2, 2], [2, 0, -2]], [0, 1, 1]).tolist()
    [0.5, 0.25, 0.25]
    """
    size, moves = read_generator(generator, MAX_STATES)
    level = _read_levels(levels, size, moves)
    recurrent = np.flatnonzero(closed_class(moves.graph(size)))
    states = recurrent[np.argsort(level[recurrent], kind="stable")]
    level = level - level[states[0]]
    sizes = np.bincount(level[states])
    place = np.zeros(size, dtype=int)  # of each state within its level
    place[states] = np.arange(len(states)) - np.repeat(np.cumsum(sizes) - sizes, sizes)

    source, target, rate = moves.select(np.isin(moves.source, states))
    _check_size(sizes, level, source, target)
    # Sort the moves into blocks: down, local and up from level 0, then from level 1, and so on.
    key = 3 * level[source] + (level[target] - level[source] + 1)
    order = np.argsort(key, kind="stable")
    within = Moves(place[source], place[target], widen(rate))
    edges = np.searchsorted(key[order], np.arange(1, 3 * len(sizes)))
    blocks = [within.select(part) for part in np.split(order, edges)]

    probabilities = np.zeros(size)
    with wide_arithmetic():
        weights = _weights(sizes, down=blocks[0::3], local=blocks[1::3], up=blocks[2::3])
    probabilities[states] = normalise(weights)
    return probabilities


def _check_size(
    sizes: np.ndarray, level: np.ndarray, source: np.ndarray, target: np.ndarray
) -> None:
    """Count the wide numbers that `_weights` would hold, and refuse too many."""
    advice = "try GTH, as in stationary_distribution"
    check.size("level_dependent_qbd", len(sizes), MAX_LEVELS, "levels", advice)
    step = level[target] - level[source]
    rows = np.bincount(level[np.unique(source[step > 0])], minlength=len(sizes))[:-1]
    falls = np.bincount(level[source[step < 0]], minlength=len(sizes))[1:]
    rates = len(source) + rows @ sizes[1:] + (rows * falls).max(initial=0)
    check.size("level_dependent_qbd", int(rates), MAX_RATES, "rates", advice)


def _weights(
    sizes: np.ndarray, down: list[Moves], local: list[Moves], up: list[Moves]
) -> np.ndarray:
    """Find each R from the top level down, then the weights from the bottom level up."""
    rate_matrices: list[dict[int, np.ndarray]] = []
    inside = local[-1]  # moves within a level, with trips above it cut short: Q[k, k] + R Q[k+1, k]
    for k in range(len(sizes) - 1, 0, -1):
        rows = {
            i: _time_spent(sizes[k], up[k - 1].select(up[k - 1].source == i), inside, down[k])
            for i in np.unique(up[k - 1].source)
        }
        trips = [
            Moves(np.full(len(down[k].rate), i), down[k].target, row[down[k].source] * down[k].rate)
            for i, row in rows.items()
        ]
        inside = _join(local[k - 1], *trips)
        rate_matrices.append(rows)

    weights = [stationary_weights(sizes[0], inside)]
    for size, rows in zip(sizes[1:], reversed(rate_matrices), strict=True):
        weights.append(sum((weights[-1][i] * row for i, row in rows.items()), wide_zeros(size)))
    return np.concatenate(weights)


def _time_spent(size: int, entering: Moves, inside: Moves, leaving: Moves) -> np.ndarray:
    """Return one row of R, by letting one extra state stand for the level below."""
    weights = stationary_weights(
        size + 1,
        _join(
            inside,
            entering._replace(source=np.full_like(entering.source, size)),
            leaving._replace(target=np.full_like(leaving.target, size)),
        ),
    )
    return weights[:size] / weights[size]


def _join(*parts: Moves) -> Moves:
    moves = Moves(*map(np.concatenate, zip(*parts, strict=True)))
    return moves.select(moves.rate != 0)


def _read_levels(levels: ArrayLike, size: int, moves: Moves) -> np.ndarray:
    level = real_array("levels", levels, MAX_STATES)
    if level.shape != (size,) or (level % 1).any():
        raise ValueError(
            f"levels must hold one whole number for each of {size} states, got {level}"
        )
    if (largest := np.abs(level).max()) > 1e15:
        raise ValueError(f"levels must be at most 1e15 in size, got {largest:g}")
    jumps = np.abs(level[moves.source] - level[moves.target]) > 1
    if jumps.any():
        i, j = moves.source[jumps][0], moves.target[jumps][0]
        raise ValueError(
            f"levels must change by at most 1 in a move, got {level[i]:g} to {level[j]:g} "
            f"from state {i} to state {j}"
        )
    return level.astype(int)
