"""Policy iteration beside a plain local search, on fleets that start one server at a time."""

import time
from dataclasses import replace

from qmodels import Costs, HysteresisQueue

COSTS = Costs(holding=1, active=5, activation=2, deactivation=2, loss=10)


def fleet(levels, capacity):
    """Return a fleet at load 5/8 that starts a server when 5 wait, and stops it when idle."""
    return HysteresisQueue(
        arrival_rate=levels * 5 / 8,
        service_rate=1,
        servers=range(1, levels + 1),
        up_thresholds=range(6, levels + 5),
        down_thresholds=range(levels - 1),
        capacity=capacity,
    )


def local_search(queue):
    """Move one threshold by one while that is cheaper; return the final cost."""
    best, changed = queue.solve().cost(COSTS), True
    while changed:
        changed = False
        for name in "up_thresholds", "down_thresholds":
            for k in range(len(queue.servers) - 1):
                for step in -1, 1:
                    values = list(getattr(queue, name))
                    values[k] += step
                    try:
                        other = replace(queue, **{name: values})
                    except ValueError:
                        continue
                    if (cost := other.solve().cost(COSTS)) < best * (1 - 1e-12):
                        queue, best, changed = other, cost, True
    return best


def main():
    """Print each search's time, its cost, and how far that is above the lower bound."""
    print(f"{'levels':>6} {'capacity':>8} {'method':>17} {'s':>7} {'cost':>10} {'gap':>8}")
    for levels, capacity in (16, 400), (64, 400), (128, 400), (256, 400), (256, 1600):
        queue, start = fleet(levels, capacity), time.process_time()
        best = queue.optimize(COSTS)
        rows = {"policy iteration": (time.process_time() - start, best.cost)}
        if capacity == 400 and levels <= 128:
            start, cost = time.process_time(), local_search(queue)
            rows["local search"] = time.process_time() - start, cost
        for name, (spent, cost) in rows.items():
            gap = cost / best.lower_bound - 1
            print(f"{levels:6} {capacity:8} {name:>17} {spent:7.2f} {cost:10.4f} {gap:8.0e}")


if __name__ == "__main__":
    main()
