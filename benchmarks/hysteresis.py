"""The hysteresis solvers beside SciPy's sparse solver, on the chains of Kandi et al.'s Table I."""

import tracemalloc

import numpy as np
from harness import best_time, relative_error, spsolve_job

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
        results = {"spsolve": (peer, np.bincount([n for n, _ in chain.states], weights))}
        results |= {m: best_time(job(levels, m), 0.5) for m in ("closed_form", "sca", "ldqbd")}
        for name, (time, values) in results.items():
            error = relative_error(values, truth)
            print(f"{len(weights):9} {name:>12} {time * 1e3:9.2f} {time / peer:10.3f} {error:8.0e}")

    usual, large = best_time(job(1000))[0], best_time(job(10_000))[0]
    tracemalloc.start()
    job(10_000)()
    memory = tracemalloc.get_traced_memory()[1]
    print(f"Ten times the size: {large / usual:.1f} times the time, {memory / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
