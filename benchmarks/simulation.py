"""The simulator beside Ciw, on M/M/16 at load 0.8: events a second, and error."""

import ciw
import numpy as np
from harness import best_time, relative_error

from qmodels import MMcQueue, simulate

QUEUE = MMcQueue(arrival_rate=12.8, service_rate=1, servers=16)
ARRIVALS = 100_000


def with_qmodels():
    """Return the number of events and the response times."""
    run = simulate(QUEUE, n_arrivals=ARRIVALS, seed=1, warm_up=0)
    return run.n_events, run.response_times


def with_ciw():
    """Return the same from Ciw."""
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(QUEUE.arrival_rate)],
        service_distributions=[ciw.dists.Exponential(QUEUE.service_rate)],
        number_of_servers=[QUEUE.servers],
    )
    run = ciw.Simulation(network)
    run.simulate_until_max_customers(ARRIVALS, method="Arrive")
    times = np.array([record.exit_date - record.arrival_date for record in run.get_all_records()])
    return ARRIVALS + len(times), times


def main():
    """Print each simulator's speed, and its error beside the noise of a run this long."""
    truth, speeds = QUEUE.solve().mean_response_time, []
    for name, job in ("qmodels", with_qmodels), ("Ciw", with_ciw):
        time, (events, times) = best_time(job)
        speeds.append(events / time)
        error = relative_error(times.mean(), truth)
        print(f"{name:>8}: {speeds[-1]:10,.0f} events/s, mean response time off by {error:.1%}")
    low, high = simulate(QUEUE, ARRIVALS, seed=1).confidence_interval("mean_response_time")
    print(f"{speeds[0] / speeds[1]:.1f} times as fast")
    print(f"half the width of a 95% interval: {(high - low) / 2 / truth:.1%}")


if __name__ == "__main__":
    main()
