"""Where a chain is at time t, by uniformization.

A Poisson clock ticks at least as fast as any state is left, and at each tick the chain moves or
stays. Every probability is then a sum of positive terms, so small ones keep their digits.
"""

import math

import numpy as np
from scipy import sparse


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


def _stochastic(matrix: np.ndarray) -> np.ndarray:
    """Rescale the rows to sum to 1, or each squaring would double their rounding error."""
    return matrix / matrix.sum(axis=1, keepdims=True)
