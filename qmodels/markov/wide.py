"""Numbers with no practical limit on the exponent, for weights that span more than 1e308.

They are the standard library's decimals, held in NumPy arrays of objects, so that the code
written for floats runs on them unchanged.
"""

import decimal
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

_CONTEXT = decimal.Context(prec=19, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
_convert: Callable[..., np.ndarray] = np.frompyfunc(_CONTEXT.create_decimal, 1, 1)


def wide_arithmetic() -> AbstractContextManager[decimal.Context]:
    """Return the context in which to calculate with wide numbers."""
    return decimal.localcontext(_CONTEXT)


def widen(values: np.ndarray | float) -> np.ndarray:
    """Return the same values as wide numbers."""
    return _convert(values)


def wide_zeros(size: int) -> np.ndarray:
    """Return zeros as wide numbers."""
    return np.full(size, decimal.Decimal(0), dtype=object)


def normalise(weights: np.ndarray) -> np.ndarray:
    """Scale wide weights to sum to 1, and return them as floats."""
    with wide_arithmetic():
        return (weights / weights.sum()).astype(float)
