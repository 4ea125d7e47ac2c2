"""What every law of a time to absorption offers, once it can be evaluated."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from qmodels.errors import ConvergenceError
from qmodels.markov.generator import real_array

MAX_ITERATIONS = 200
MAX_POINTS = 10_000_000


class Law(ABC):
    """The law of a positive random time.

    A number gives a float, and an array, of up to 10 million entries, gives an array.
    """

    @property
    @abstractmethod
    def mean(self) -> float:
        """The expected time."""

    @abstractmethod
    def _evaluate(self, times: np.ndarray, floor: float) -> np.ndarray:
        """Return the rows cdf, sf and pdf, for a flat array of finite times from 0 up.

        Where sf is below `floor`, the caller does not need its digits or those of pdf.
        """

    def cdf(self, t: Any) -> Any:
        """Return the probability that the time is at most `t`.

        Examples
        --------
        >>> from qmodels import PhaseType
        >>> f"{PhaseType.erlang(2, mean=2).cdf(1e-20):.3g}"
        '5e-41'
        """
        return self._at(t, 0)

    def sf(self, t: Any) -> Any:
        """Return the probability that the time exceeds `t`: the survival function.

        Examples
        --------
        >>> from qmodels import PhaseType
        >>> f"{PhaseType.erlang(1, mean=1).sf(100):.3g}"
        '3.72e-44'
        """
        return self._at(t, 1)

    def pdf(self, t: Any) -> Any:
        """Return the density at `t`.

        Examples
        --------
        >>> from qmodels import PhaseType
        >>> PhaseType.erlang(2, mean=2).pdf([0, 1]).round(4).tolist()
        [0.0, 0.3679]
        """
        return self._at(t, 2)

    def quantile(self, p: Any) -> Any:
        """Return the time at which the cdf reaches the probability `p`.

        Examples
        --------
        >>> from qmodels import PhaseType
        >>> round(PhaseType.erlang(1, mean=1).quantile(0.5), 4)
        0.6931
        """
        p = real_array("p", p, MAX_POINTS)
        if (outside := (p < 0) | (p > 1)).any():
            raise ValueError(f"p must be a probability, from 0 to 1, got {p[outside][0]}")
        times, inside = np.where(p == 1, np.inf, 0.0), (p > 0) & (p < 1)
        times[inside] = self._invert(p[inside])
        return times if times.ndim else float(times)

    def _at(self, t: Any, row: int) -> Any:
        """Return row 0, 1 or 2 of `_evaluate`, for any times at all."""
        times = real_array("t", t, MAX_POINTS, infinite=True)
        values = np.where(times < 0, float(row == 1), float(row == 0))
        if (inside := (times >= 0) & (times < np.inf)).any():
            rows = self._evaluate(times[inside], 1e-290 if row else 1.0)
            values[inside] = rows[row].clip(0, 1 if row < 2 else None)
        return values if values.ndim else float(values)

    def _invert(self, p: np.ndarray) -> np.ndarray:
        """Newton's method on the smaller tail, in logarithms, kept inside a bracket."""
        times, todo = np.full(len(p), self.mean), np.arange(len(p))
        low, high = np.full(len(p), np.finfo(float).smallest_subnormal), np.full(len(p), np.inf)
        for _ in range(MAX_ITERATIONS):
            if not len(todo):
                return times
            t, lower = times[todo], p[todo] < 0.5
            cdf, sf, pdf = self._evaluate(t, 1 - p.max())
            with np.errstate(all="ignore"):  # a step that is not finite fails the bracket
                excess = np.log(np.where(lower, cdf / p[todo], (1 - p[todo]) / sf))
                step = excess * np.where(lower, cdf, sf) / (t * pdf)
                guess = t * np.where(lower, np.exp(-step), 1 - step)
            a = low[todo] = np.where(excess < 0, t, low[todo])
            b = high[todo] = np.where(excess < 0, high[todo], t)
            found = (np.abs(step) < 1e-12) | (np.abs(excess) < 1e-15)
            # Late times are dear, so never look much beyond the answer.
            halfway = np.where(np.isinf(b), 2 * t, np.sqrt(a) * np.sqrt(b))
            guess = np.where((a < guess) & (guess < np.minimum(b, 2 * t)), guess, halfway)
            times[todo] = np.where(found, t, guess)
            todo = todo[~found & (b - a > 1e-13 * a + 1e-320)]
        raise ConvergenceError(
            f"quantile did not converge in {MAX_ITERATIONS} iterations; "
            f"the residual is {np.abs(excess).max():.3g}"
        )
