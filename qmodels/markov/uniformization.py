"""Where a chain is at time t, by uniformization.

A Poisson clock ticks at least as fast as any state is left, and at each tick the chain moves or
stays. Every probability is then a sum of positive terms, so small ones keep their digits.
"""

import math

import numpy as np
from scipy import sparse, special

from qmodels import _checks as check

MAX_TICKS = 2_000_000
MAX_WORK = 100_000_000_000  # ticks times transitions: a few minutes
SCALE = 2.0**400  # keeps the smallest probabilities clear of slow, subnormal arithmetic


class DenseTransient:
    """A small chain, however stiff: the cost grows with the logarithm of the time.

    The series covers one short step. Longer times are reached by squaring its matrix.
    """

    def __init__(self, initial: np.ndarray, rates: np.ndarray) -> None:
        """Take the law at time 0 and the rates between states, with a zero diagonal."""
        totals = rates.sum(axis=1)
        self._exponent = math.frexp(totals.max())[1]  # a power of two splits times exactly
        clock = math.ldexp(1, self._exponent)
        tick = sparse.csr_array((rates + np.diag(clock - totals)) / clock)
        term = np.eye(len(initial))
        step, self._terms = term, [initial]
        for k in range(1, min(len(initial) + 20, 175)):  # the longest path, or 1 / k! underflows
            term = tick @ term / k
            step = step + term
            self._terms.append(initial @ term)
        self._powers = [_stochastic(step)]

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return the probabilities of the states, one row for each time."""
        with np.errstate(over="ignore"):
            part, steps = np.modf(np.ldexp(times, self._exponent).clip(max=1e308))
        rows = np.vander(part, len(self._terms), increasing=True) @ np.array(self._terms)
        rows *= np.exp(-part)[:, None]
        powers = list(self._powers)
        for bit in range(math.frexp(steps.max(initial=0))[1]):
            if bit == len(powers):
                if not powers[-1][:-1, :-1].any():  # all is absorbed, so longer steps are alike
                    rows[steps > 0] = rows[steps > 0] @ powers[-1]
                    break
                powers.append(_stochastic(powers[-1] @ powers[-1]))
            steps, odd = np.divmod(steps, 2)
            rows[odd > 0] = rows[odd > 0] @ powers[bit]
        self._powers = powers
        return rows


class SparseAbsorption:
    """The time until a large chain is absorbed: one sparse product for each tick.

    Two numbers are kept from every tick, so times up to the latest one asked for cost little.
    """

    def __init__(self, initial: np.ndarray, rates: sparse.csr_array, exits: np.ndarray) -> None:
        """Take the law at time 0, the rates between states, and the rates of absorption."""
        totals = rates.sum(axis=1) + exits
        self.clock = float(totals.max())
        self.max_ticks = min(MAX_TICKS, MAX_WORK // (rates.nnz + len(exits)))
        stays = sparse.dia_array(([self.clock - totals], [0]), shape=rates.shape)
        self._tick = sparse.csr_array((rates + stays).T / self.clock)
        self._doors = exits.nonzero()[0]
        self._chances = exits[self._doors] / self.clock
        self._state = initial * SCALE
        self._history = np.empty((3, 0))  # by tick: absorbed before, still there, absorbed next

    def at(self, time: float, floor: float) -> np.ndarray:
        """Return the cdf, sf and pdf. Survival far below `floor` may be taken as 0."""
        mean, spare = min(self.clock * float(time), 1e300), 8
        while True:
            ticks = math.ceil(mean + spare * (math.sqrt(mean) + 3))
            self._extend(ticks, 1e-14 * floor)
            known = self._history.shape[1]
            gone = self._history[0, -1] + self._history[1, -1]
            if mean - 40 * math.sqrt(mean) > known:
                return np.array([gone, 0, 0])
            first, weights = _poisson(mean, ticks)
            window = self._history[:, first : ticks + 1]
            values = window @ weights[: window.shape[1]]
            values[0] += gone * weights[window.shape[1] :].sum()
            # Early on, absorption may take many more ticks than are likely.
            if special.pdtrc(ticks, mean) * SCALE <= 1e-12 * values[0] or known <= ticks:
                return values * [1, 1, self.clock] / SCALE
            spare *= 2

    def _extend(self, ticks: int, negligible: float) -> None:
        state, known = self._state, self._history.shape[1]
        rows: list[tuple[float, float]] = []
        alive = self._history[1, -1] if known else SCALE
        while known + len(rows) <= ticks and alive > negligible * SCALE:
            if known + len(rows) > self.max_ticks:
                check.size("uniformization of this chain", ticks, self.max_ticks, "steps")
            alive = state.sum()
            rows.append((alive, state[self._doors] @ self._chances))
            state = self._tick @ state
            if len(rows) % 16 == 0:
                state[state < 1e-200] = 0
        if rows:
            there, leaving = np.hstack([self._history[1:], np.transpose(rows)])
            self._state = state
            self._history = np.array([np.append(0, leaving[:-1].cumsum()), there, leaving])


def _poisson(mean: float, last: int) -> tuple[int, np.ndarray]:
    """Return the first count that matters, and the Poisson probabilities from there to `last`."""
    mode, first = int(mean), max(int(mean - 40 * math.sqrt(mean)), 0)
    below = np.cumprod(np.arange(mode, first, -1) / mean)
    above = np.cumprod(mean / np.arange(mode + 1, last + 1))
    weights = np.concatenate([below[::-1], [1], above])
    return first, weights / weights.sum()


def _stochastic(matrix: np.ndarray) -> np.ndarray:
    """Rescale the rows to sum to 1, or each squaring would double their rounding error."""
    return matrix / matrix.sum(axis=1, keepdims=True)
