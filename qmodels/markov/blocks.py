"""Reading the blocks of a G/M/1-type process: are they rates, and does the level drift down?"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from qmodels import _checks as check
from qmodels.errors import UnstableError
from qmodels.markov.generator import real_array, shape_of
from qmodels.markov.occupation import dense_stationary

# A load closer to 1 than this is 1, for all that its rounded rates can say.
LIMIT = 1 - 1e-15
MAX_PHASES = 2_500


def read_blocks(blocks: Any) -> np.ndarray:
    """Return an array whose last three axes are the blocks of one model."""
    if shape := shape_of(blocks):
        check.size("blocks", shape[-1], MAX_PHASES, "phases")
    array = real_array("blocks", blocks)
    # Only a local block has negative entries, which tells a list of stacks from a stack of lists.
    if array.ndim > 3 and len(array) > 1 and array.size and array[1].flat[0] < 0:
        array = np.moveaxis(array, 0, -3)
    if array.ndim < 3 or array.shape[-3] < 3 or not 0 < array.shape[-1] == array.shape[-2]:
        raise ValueError(
            f"blocks must be at least 3 square matrices of one size, got shape {array.shape}"
        )
    *_, count, phases, _ = array.shape
    check.size("blocks", phases * (count - 2), MAX_PHASES, "phases times the longest jump")
    return array


def check_rates(blocks: Any, name: str = "blocks") -> None:
    """Refuse blocks, side by side in a list or an array, that are not rows of a generator."""
    for k, block in enumerate(blocks):
        negative = block < 0
        if k == 1:
            np.fill_diagonal(negative, False)
        if negative.any():
            i, j = np.argwhere(negative)[0]
            raise ValueError(
                f"{name}[{k}][{i}, {j}] must be at least 0, as it is a rate, got {block[i, j]}"
            )
    sums = np.sum([block.sum(axis=1) for block in blocks], axis=0)
    misses = np.abs(sums) > -2e-10 * blocks[1].diagonal()
    if misses.any():
        row = misses.argmax()
        raise ValueError(f"row {row} of {name} must sum to 0 over the blocks, got {sums[row]:.6g}")


def load(blocks: np.ndarray) -> float:
    """Return the mean rate of rising over that of falling, for the worst closed set of phases."""
    changes = blocks.sum(axis=0)
    np.fill_diagonal(changes, 1)
    rise = blocks[0].sum(axis=1)
    fall = np.arange(1, len(blocks) - 1) @ blocks[2:].sum(axis=2)
    loads = []
    for phases in _closed_classes(changes):
        weights = dense_stationary(changes[phases][:, phases])
        up, down = float(weights @ rise[phases]), float(weights @ fall[phases])
        loads.append(up / down if down else np.inf)
    return max(loads)


def check_stable(blocks: np.ndarray) -> None:
    """Refuse a process whose level does not drift down."""
    if (value := load(blocks)) >= LIMIT:
        raise UnstableError(
            f"the process is unstable: its load, the mean rate of rising over that of falling, "
            f"is {value:.10g} and must be below 1"
        )


def surely_stable(up: Any, local: Any, down: Any) -> Any:
    """Pass nearly every good two-phase QBD quickly. The blocks' four entries may be arrays."""
    rise, fall = (up[0] + up[1], up[2] + up[3]), (down[0] + down[1], down[2] + down[3])
    good = (local[1] >= 0) & (local[2] >= 0)
    for rate in (*up, *down):
        good &= rate >= 0
    good &= abs(rise[0] + fall[0] + local[1] + local[0]) < -2e-10 * local[0]
    good &= abs(rise[1] + fall[1] + local[2] + local[3]) < -2e-10 * local[3]
    across, back = up[1] + local[1] + down[1], up[2] + local[2] + down[2]
    both = across + back + 1e-300
    first, second = back / both, across / both
    return good & (
        first * rise[0] + second * rise[1] < LIMIT * (first * fall[0] + second * fall[1])
    )


def fit_doubles(blocks: np.ndarray) -> Any:
    """Say, for each model, whether its rates are tame enough for arithmetic in doubles."""
    sizes, axes = np.abs(blocks), (-3, -2, -1)
    fastest, slowest = sizes.max(axis=axes), sizes.min(axis=axes, where=sizes > 0, initial=np.inf)
    return (fastest < 1e290) & (slowest > 1e-290) & (slowest > 1e-250 * fastest)


def _closed_classes(changes: np.ndarray) -> list[Any]:
    if changes.all():
        return [slice(None)]
    label = csgraph.connected_components(sparse.csr_array(changes > 0), connection="strong")[1]
    source, target = (label[phases] for phases in changes.nonzero())
    return [label == c for c in np.setdiff1d(label, source[source != target])]
