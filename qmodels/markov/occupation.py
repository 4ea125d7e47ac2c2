"""The time that a chain spends in each of a set of states before it leaves the set."""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from qmodels.markov.generator import as_generator
from qmodels.markov.gth import stationary_distribution

# Plain elimination loses about one rounding error for each expected visit to a state.
MAX_VISITS = 100


def occupation_times(rates: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """Return N, where N[i, j] is the time spent in state j after a start in state i.

    `rates` holds the moves between the states (its diagonal is not read) and `exits` the rate of
    leaving from each. N inverts the negated generator, and every entry is right in relative terms:
    where LAPACK would cancel, the states are halved and the halves joined by sums and products.
    Wide numbers always go that way.
    """
    size = len(exits)
    if size == 1:
        return 1 / exits[:, None]
    if rates.dtype != object and (times := _by_lapack(rates, exits)) is not None:
        return times

    a, b = slice(size // 2), slice(size // 2, None)
    first = occupation_times(rates[a, a], exits[a] + rates[a, b].sum(axis=1))
    crossing, spent = first @ rates[a, b], rates[b, a] @ first
    second = occupation_times(rates[b, b] + rates[b, a] @ crossing, exits[b] + spent @ exits[a])
    back = second @ spent
    return np.block([[first + crossing @ back, crossing @ second], [back, second]])


def _by_lapack(rates: np.ndarray, exits: np.ndarray) -> np.ndarray | None:
    """Return N by plain elimination, or None if that may have lost digits."""
    size = len(exits)
    matrix = np.negative(rates, order="C")
    diagonal = matrix.reshape(-1)[:: size + 1]
    diagonal[:] = 0
    diagonal[:] = total = exits - matrix @ np.ones(size)
    factors, pivots, failed = dgetrf(matrix.T, overwrite_a=True)
    if not failed and pivots.tolist() == list(range(size)):
        times = dgetri(factors, pivots, lwork=64 * size, overwrite_lu=True)[0].T
        if times.min() >= 0 and max((times.diagonal() * total).tolist()) <= MAX_VISITS:
            return times
    return None


def dense_stationary(rates: np.ndarray) -> np.ndarray:
    """Return the stationary probabilities of a small dense chain; the diagonal is not read."""
    if len(rates) == 1:
        return np.ones(1)
    with np.errstate(all="ignore"):  # quick, and fails only if the first state is rare or transient
        weights = np.append(1, rates[0, 1:] @ occupation_times(rates[1:, 1:], rates[1:, 0]))
    if weights.max() < 1e100:
        return weights / weights.sum()
    return stationary_distribution(as_generator(rates))
