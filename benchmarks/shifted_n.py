"""The searches for the best shifted N-policy, in units of one solve of the same queue."""

from dataclasses import replace

from harness import best_time, relative_error

from qmodels import Costs, ShiftedNPolicyQueue
from qmodels.shifted_n.optimize import cost_curve

COSTS = Costs(active=50, standby=15, waiting=50, loss=20, activation=30, deactivation=20)


def main():
    """Print each search's time, and the error of the one-pass costs against single solves."""
    queue = ShiftedNPolicyQueue(
        arrival_rate=400, service_rate=1, servers=1000, always_on=250, threshold=600, capacity=1100
    )
    single = best_time(lambda: queue.solve().cost(COSTS))[0]
    for name, joint in ("all N", False), ("all (L, N)", True):
        time = best_time(lambda joint=joint: queue.optimize(COSTS, joint=joint))[0]
        print(f"{name:>10}: {time * 1e3:8.2f} ms, {time / single:6.1f} solves")
    curve = cost_curve(queue, COSTS)
    truth = [replace(queue, threshold=n).solve().cost(COSTS) for n in curve.thresholds]
    print(f"error of the one-pass costs: {relative_error(curve.cost, truth):.0e}")


if __name__ == "__main__":
    main()
