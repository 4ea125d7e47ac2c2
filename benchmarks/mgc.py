"""The exact M/H2/c/K queue beside line-solver's level-dependent QBD."""

import numpy as np
from harness import best_time, relative_error
from line_solver.api.mam import ldqbd, ldqbd_mphc

from qmodels import MGcQueue, PhaseType, stationary_distribution

LAW = PhaseType.fit([1, 5])


def peer(queue):
    """Return line-solver's distribution of the number of customers."""
    rates = [queue.arrival_rate] * queue.capacity + [0]
    restarts = np.outer(LAW.exit_rates, LAW.initial)
    return ldqbd(*ldqbd_mphc(LAW.generator, restarts, LAW.initial, queue.servers, rates)).pi


def main():
    """Print each solver's time, and its worst relative error against GTH."""
    print(f"{'servers':>7} {'capacity':>8} {'method':>12} {'s':>7} {'error':>8}")
    for rate, servers, capacity in (19, 20, 25), (190, 200, 250), (45, 50, 450):
        queue = MGcQueue(arrival_rate=rate, service_time=LAW, servers=servers, capacity=capacity)
        chain = queue.chain()
        truth = np.bincount([s[0] for s in chain.states], stationary_distribution(chain.generator))
        for name, job in {"line-solver": peer, "exact": lambda q: q.solve().distribution}.items():
            time, result = best_time(lambda job=job, queue=queue: job(queue))
            error = relative_error(result, truth)
            print(f"{servers:7} {capacity:8} {name:>12} {time:7.3f} {error:8.0e}")
    queue = MGcQueue(arrival_rate=950, service_time=LAW, servers=1000, capacity=1050)
    time, solution = best_time(queue.solve, 0.1)
    error = abs(solution.throughput / solution.mean_busy_servers - 1)
    print(f"{1000:7} {1050:8} {'exact':>12} {time:7.3f} {error:8.0e} (in Little's law)")


if __name__ == "__main__":
    main()
