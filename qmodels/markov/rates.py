"""The rate matrix R of a QBD or G/M/1-type process, and the choice of a method for it."""

from typing import Any

import numpy as np

from qmodels import _checks as check
from qmodels.markov import explicit, reduction
from qmodels.markov.blocks import check_rates, check_stable, fit_doubles, read_blocks, surely_stable

_CHUNK = 4096  # models of a batch that fit in the processor's cache together


def rate_matrix(blocks: Any, method: str = "auto", *, tolerance: float = 1e-14) -> np.ndarray:
    """Return the smallest non-negative R for which A0 + R A1 + R**2 A2 + ... = 0.

    The process has a level, which rises one step at a time, and a phase. Away from level 0, the
    probabilities of a level's phases are those of the level below times R.

    Parameters
    ----------
    blocks : array_like
        Square matrices of rates: ``blocks[0]`` goes one level up, ``blocks[1]`` stays, and
        ``blocks[k]`` goes k - 1 levels down. Together their rows sum to 0. Leading axes are a
        batch, on either the whole list or each block.
    method : {"auto", "explicit", "reduction"}
        ``"explicit"`` is Garimella and Rumyantsev's formula for two phases, and the default for
        a two-phase QBD. ``"reduction"`` is cyclic reduction, for any number. Rates that span over
        1e250, or lie beyond 1e-290 to 1e290, always take a slow reduction with wider numbers.
    tolerance : float
        The relative error at which the reduction stops.

    Returns
    -------
    numpy.ndarray
        R, or a stack of them.

    Raises
    ------
    UnstableError
        If the level does not drift down.
    ModelTooLargeError
        If the phases times the longest jump are over 2,500 (100 for such extreme rates), or a
        batch has over 100 million rates.

    Examples
    --------
    >>> up, local, down = [[1, 0], [2, 0]], [[-6, 5], [3, -12]], [[0, 0], [3, 4]]
    >>> rate_matrix([up, local, down]).round(5).tolist()
    [[0.27839, 0.14286], [0.55678, 0.28571]]
    """
    check.choice("method", method, ["auto", "explicit", "reduction"])
    tolerance = check.positive("tolerance", tolerance)
    array = read_blocks(blocks)
    *batch, count, phases, _ = array.shape
    if method == "explicit" and phases != 2:
        raise ValueError(f"method 'explicit' needs blocks of 2 phases, got {phases}")
    if not batch:
        return _one(array, method, tolerance)

    models = array.reshape(-1, count, phases, phases)
    result, left = np.empty((len(models), phases, phases)), np.ones(len(models), dtype=bool)
    if (count, phases) == (3, 2) and method != "reduction":
        for start in range(0, len(models), _CHUNK):
            part = slice(start, start + _CHUNK)
            up, local, down = models[part].reshape(-1, 12).T.copy().reshape(3, 4, -1)
            with np.errstate(all="ignore"):
                entries = np.array(explicit.qbd(up, local, down, np))
                left[part] = ~(surely_stable(up, local, down) & np.isfinite(entries).all(axis=0))
            if not fit_doubles(models[part].reshape(1, 1, -1)):  # one test usually clears them all
                left[part] |= ~fit_doubles(models[part])
            result[part] = entries.T.reshape(-1, 2, 2)
    for i in np.flatnonzero(left):
        try:
            result[i] = _one(models[i], method, tolerance)
        except ValueError as error:
            place = ", ".join(map(str, np.unravel_index(i, batch)))
            raise type(error)(f"model [{place}] of the batch: {error}") from None
    return result.reshape(*batch, phases, phases)


def _one(blocks: np.ndarray, method: str, tolerance: float) -> np.ndarray:
    by_formula = blocks.shape == (3, 2, 2) and method != "reduction"
    entries = blocks.reshape(3, 4).tolist() if by_formula else []
    if not (by_formula and surely_stable(*entries)):
        check_rates(blocks)
        check_stable(blocks)
    if not fit_doubles(blocks):
        result = reduction.wide_rate_matrix(blocks, tolerance)
    elif by_formula:
        result = np.array(explicit.qbd(*entries)).reshape(2, 2)
    elif method == "explicit":
        result = explicit.longer_jumps(blocks)
    else:
        result = reduction.rate_matrix(blocks, tolerance)
    if not np.isfinite(result).all():
        raise ValueError(f"the rates of blocks must keep R within the range of a double: {blocks}")
    return result
