"""The hysteresis solvers beside spsolve and line-solver, on Kandi et al.'s Table I."""

import numpy as np
from harness import best_time, relative_error, spsolve_job
from line_solver.api.mc import ctmc_solve
from scipy import sparse

from qmodels import HysteresisQueue


def table_one(levels):
    """Return the arguments of a queue with the state count of a row of Table I."""
    up = [75 * k - 25 for k in range(1, levels)]
    return {
        "arrival_rate": levels / 2 + 0.5,
        "service_rate": 1,
        "servers": list(range(1, levels + 1)),
        "up_thresholds": up,
        "down_thresholds": [10] + [threshold - 60 for threshold in up[1:]],
        "capacity": 300 if levels == 5 else 75 * levels,
    }


def job(levels, method="auto"):
    """Return a job that builds the model and gets its whole distribution."""
    arguments = table_one(levels)
    return lambda: HysteresisQueue(**arguments).solve(method).distribution


def main():
    """Print each method's time, its ratio to spsolve's, and its error against GTH."""
    print(f"{'states':>9} {'method':>12} {'ms':>9} {'/ spsolve':>10} {'error':>8}")
    for levels in 5, 10, 50, 100, 500, 1000:
        queue = HysteresisQueue(**table_one(levels))
        chain, truth = queue.chain(), queue.solve("gth").distribution
        peer, weights = best_time(spsolve_job(chain.generator), 1)
        customers = [n for n, _ in chain.states]
        results = {"spsolve": (peer, np.bincount(customers, weights))}
        results |= {m: best_time(job(levels, m), 0.5) for m in ("closed_form", "sca", "ldqbd")}
        for name, (time, values) in results.items():
            error = relative_error(values, truth)
            print(f"{len(weights):9} {name:>12} {time * 1e3:9.2f} {time / peer:10.3f} {error:8.0e}")
    time, weights = best_time(lambda: ctmc_solve(sparse.csr_matrix(chain.generator)), 0.5)
    error = relative_error(np.bincount(customers, np.ravel(weights)), truth)
    print(
        f"{len(customers):9} {'line-solver':>12} {time * 1e3:9.2f} {time / peer:10.3f} {error:8.0e}"
    )


if __name__ == "__main__":
    main()
