"""A finite chain of dense levels, each linked only to its neighbours.

The levels are removed from the top down, as GTH removes states, and put back from the bottom up.
Each level's weights keep a scale of their own, so that they may span more than a double can.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qmodels.markov.birth_death import log_products
from qmodels.markov.gth import stationary_distribution
from qmodels.markov.occupation import dense_stationary, occupation_times

Blocks = Sequence[np.ndarray]


def level_sweep(up: Blocks, local: Blocks, down: Blocks) -> list[np.ndarray]:
    """Return the probabilities of each level's states.

    ``up[n]``, ``local[n]`` and ``down[n]`` hold the rates from level n; diagonals, ``down[0]`` and
    the last ``up`` are not read. Every state must be able to reach level 0.
    """
    try:
        with np.errstate(all="raise"):
            return _sweep(up, local, down, 0)
    except FloatingPointError:
        pass
    # Something underflowed within a level. If rounding it up instead changes nothing, no matter.
    with np.errstate(all="ignore"):
        low, high = _sweep(up, local, down, 0), _sweep(up, local, down, 1e-306)
    if np.allclose(np.concatenate(low), np.concatenate(high), rtol=1e-11, atol=1e-300):
        return low
    return np.split(_by_gth(up, local, down), np.cumsum([len(block) for block in local[:-1]]))


def _sweep(up: Blocks, local: Blocks, down: Blocks, floor: float) -> list[np.ndarray]:
    rate_matrices, inside = [], local[-1]
    for n in range(len(local) - 1, 0, -1):
        times = occupation_times(inside, down[n].sum(axis=1))
        if floor:
            times += floor * times.max()
        rate_matrices.append(up[n - 1] @ times)
        inside = local[n - 1] + rate_matrices[-1] @ down[n]

    shapes, growth = [dense_stationary(inside)], []
    for rates in reversed(rate_matrices):
        weights = shapes[-1] @ rates
        growth.append(weights.sum())
        shapes.append(weights / growth[-1] + floor)
    with np.errstate(under="ignore"):
        scales = np.exp(log_products(np.log(growth)))
        return [shape * scale for shape, scale in zip(shapes, scales / scales.sum(), strict=True)]


def _by_gth(up: Blocks, local: Blocks, down: Blocks) -> np.ndarray:
    def shifted(blocks: Blocks, rows: int, columns: int) -> sparse.coo_array:
        return sparse.block_diag([sparse.coo_array((rows, columns)), *blocks], format="coo")

    first, size = len(local[0]), sum(map(len, local))
    parts = [shifted(up[:-1], 0, first), shifted(local, 0, 0), shifted(down[1:], first, 0)]
    for part in parts:
        part.resize(size, size)
    moves = sparse.csr_array(parts[0] + parts[1] + parts[2])
    moves = moves - sparse.diags_array(moves.diagonal())
    return stationary_distribution(moves - sparse.diags_array(moves.sum(axis=1)))
