"""Reading a generator: is it one, and where does its chain end up?"""

import math
import reprlib
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from qmodels import _checks as check

MAX_ENTRIES = 100_000_000
MAX_STATES = 5_000_000
MAX_NONZEROS = 16_000_000


class Moves(NamedTuple):
    """The transitions of a chain, one per entry. Rates are floats or wide numbers."""

    source: np.ndarray
    target: np.ndarray
    rate: np.ndarray

    def graph(self, size: int) -> sparse.csr_array:
        """Return which state leads to which."""
        graph = sparse.csr_array((np.ones(len(self.rate)), self[:2]), shape=(size, size))
        graph.sum_duplicates()  # SciPy 1.13 keeps repeats, and its graph search hangs on them
        return graph

    def select(self, keep: np.ndarray) -> "Moves":
        """Return the transitions that an index or a mask picks."""
        return Moves(self.source[keep], self.target[keep], self.rate[keep])


def shape_of(value: Any) -> tuple[int, ...]:
    """Return the shape that nested lists would have as an array, without building it."""
    shape: list[int] = []
    while isinstance(value, list | tuple | range) and len(shape) < 64:  # a list can hold itself
        shape.append(len(value))
        value = value[0] if value else None
    return (*shape, *getattr(value, "shape", ()))


def real_array(
    name: str, value: Any, limit: int = MAX_ENTRIES, *, infinite: bool = False
) -> np.ndarray:
    """Return a new array of at most `limit` floats, finite unless `infinite`, or say why not."""
    check.size(name, math.prod(shape_of(value)), limit, "entries")
    try:
        array = np.asarray(value)
        if array.dtype == object:  # or None would become NaN, and "1" a number
            real = all(isinstance(x, Real | Decimal | np.ndarray) for x in array.flat)
        else:
            real = array.dtype.kind in "iuf"
        if not real:
            raise TypeError
        array = array.astype(float)
    except OverflowError:
        raise ValueError(f"{name} must fit in doubles, got {reprlib.repr(value)}") from None
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        message = f"{name} must be a regular array of real numbers, got {reprlib.repr(value)}"
        raise kind(message) from None
    if not (good := ~np.isnan(array) if infinite else np.isfinite(array)).all():
        rule = "numbers" if infinite else "finite"
        raise ValueError(f"{name} must be {rule}, got {array[~good].flat[0]} in it")
    return array


def as_generator(rates: np.ndarray) -> np.ndarray:
    """Return the dense generator that has these rates off its diagonal."""
    moves = rates - np.diag(rates.diagonal())
    return moves - np.diag(moves.sum(axis=1))


def read_generator(generator: Any, max_states: int = MAX_STATES) -> tuple[int, Moves]:
    """Check a dense or sparse generator, and return its size and its transitions."""
    check.size("generator", max(shape_of(generator), default=0), max_states)
    if isinstance(generator, np.ndarray):  # count before copying
        check.size("generator", generator.size, MAX_ENTRIES, "entries", "give a sparse array")
        check.size("generator", int(np.count_nonzero(generator)), MAX_NONZEROS, "non-zero entries")
    if not sparse.issparse(generator):
        generator = real_array("generator", generator)
    nonzeros = generator.nnz if sparse.issparse(generator) else np.count_nonzero(generator)
    check.size("generator", int(nonzeros), MAX_NONZEROS, "non-zero entries")
    shape = generator.shape
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise ValueError(f"generator must be a square matrix, not empty, got shape {shape}")
    matrix = sparse.coo_array(generator, copy=True)
    if sparse.issparse(generator):
        matrix.sum_duplicates()
    entries = Moves(matrix.row, matrix.col, real_array("generator", matrix.data))
    moves = entries.select((entries.source != entries.target) & (entries.rate != 0))
    if (moves.rate < 0).any():
        i, j, rate = (column[moves.rate.argmin()] for column in moves)
        raise ValueError(f"generator[{i}, {j}] must be at least 0, as it is a rate, got {rate}")
    sums = np.bincount(entries.source, entries.rate, shape[0])
    misses = np.abs(sums) > np.bincount(entries.source, 1e-10 * np.abs(entries.rate), shape[0])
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
