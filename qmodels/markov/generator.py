"""Reading a generator: is it one, and where does its chain end up?"""

import reprlib
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


class Moves(NamedTuple):
    """The transitions of a chain, one per entry. Rates are floats or wide numbers."""

    source: np.ndarray
    target: np.ndarray
    rate: np.ndarray

    def graph(self, size: int) -> sparse.csr_array:
        """Return which state leads to which."""
        return sparse.csr_array((np.ones(len(self.rate)), self[:2]), shape=(size, size))

    def select(self, keep: np.ndarray) -> "Moves":
        """Return the transitions that an index or a mask picks."""
        return Moves(self.source[keep], self.target[keep], self.rate[keep])


def real_array(name: str, value: Any) -> np.ndarray:
    """Return an array of finite floats, or say why there is none."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "iufO":
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        message = f"{name} must be a regular array of real numbers, got {reprlib.repr(value)}"
        raise kind(message) from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array[~np.isfinite(array)].flat[0]} in it")
    return array


def read_generator(generator: Any) -> tuple[int, Moves]:
    """Check a dense or sparse generator, and return its size and its transitions."""
    if not sparse.issparse(generator):
        generator = real_array("generator", generator)
    shape = generator.shape
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise ValueError(f"generator must be a square matrix, not empty, got shape {shape}")
    matrix = sparse.coo_array(generator, copy=True)
    matrix.sum_duplicates()
    entries = Moves(matrix.row, matrix.col, real_array("generator", matrix.data))
    moves = entries.select((entries.source != entries.target) & (entries.rate != 0))
    if (moves.rate < 0).any():
        i, j, rate = (column[moves.rate.argmin()] for column in moves)
        raise ValueError(f"generator[{i}, {j}] must be at least 0, as it is a rate, got {rate}")
    sums = np.bincount(entries.source, entries.rate, shape[0])
    misses = np.abs(sums) > 1e-10 * np.bincount(entries.source, np.abs(entries.rate), shape[0])
    if misses.any():
        row = misses.argmax()
        raise ValueError(f"row {row} of generator must sum to 0, got {sums[row]:.6g}")
    return shape[0], moves


def closed_class(graph: sparse.csr_array) -> np.ndarray:
    """Return a mask of the one set of states that the chain enters and never leaves."""
    classes, label = csgraph.connected_components(graph, connection="strong")
    if classes == 1:
        return np.ones(len(label), dtype=bool)
    source, target = (label[states] for states in graph.nonzero())
    closed = np.setdiff1d(np.arange(classes), source[source != target])
    if len(closed) > 1:
        first, second = sorted(int(np.argmax(label == c)) for c in closed[:2])
        raise ValueError(
            f"the chain must have one closed class of states, got {len(closed)} closed classes "
            f"(states {first} and {second} never meet), so its long run depends on its start"
        )
    return label == closed[0]
