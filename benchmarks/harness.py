"""Timing and error measures that every benchmark shares."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


def best_time(job: Callable[[], Any], budget: float = 1.5) -> tuple[float, Any]:
    """Repeat a job for about `budget` seconds; return its least CPU time and its result."""
    best, end = np.inf, time.process_time() + budget
    while (start := time.process_time()) < end:
        calls = 0
        while (spent := time.process_time() - start) < 0.05:  # longer than any clock's tick
            result = job()
            calls += 1
        best = min(best, spent / calls)
    return best, result


def relative_error(values: Any, truth: Any) -> float:
    """Return the worst relative error over the true values above 1e-290."""
    values, truth = np.ravel(values), np.ravel(truth)
    seen = np.abs(truth) > 1e-290
    return float(np.abs(values[seen] / truth[seen] - 1).max())


def spsolve_job(generator: sparse.csr_array) -> Callable[[], np.ndarray]:
    """Return the usual linear solve, with the first state pinned and the matrix made ready."""
    matrix = sparse.csc_array(generator.T[1:, 1:])
    right = -generator[[0], 1:].toarray().ravel()

    def job() -> np.ndarray:
        weights = np.append(1, spsolve(matrix, right))
        return weights / weights.sum()

    return job
