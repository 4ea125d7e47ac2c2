"""The direct method beside SciPy's sparse solver, on Brandwajn et al.'s Example II."""

import numpy as np
from harness import best_time, spsolve_job

from qmodels import MultiLevelQueue, PhaseType, stationary_distribution

# The paper's Fig. 5: ten phases in series and six in parallel.
STARTS = np.array(
    "4.96299789e-2 6.55622766e-2 6.08048526e-2 3.95306023e-2 8.43336270e-2 1.11445442e-1 "
    "4.34658002e-2 1.13779144e-2 3.87506920e-2 2.30172016e-1 5.27071506e-7 8.11915805e-6 "
    "1.08429620e-4 1.42476517e-3 1.86758284e-2 2.44709129e-1".split(),
    dtype=float,
)
RATES = np.array(
    "7.02937615 5.60291523 5.01429942 4.39854222 4.11181239 3.09159050 2.59431915 2.52635899 "
    "2.45646593 2.25907287 2.23401704e-5 1.69154794e-4 9.82553880e-4 5.49823548e-3 "
    "3.05903719e-2 1.70040180e-1".split(),
    dtype=float,
)


def example_two(rate):
    """Return the virtual switch at an arrival rate."""
    generator = np.diag(RATES[:15] * (np.arange(15) < 9), 1) - np.diag(RATES)
    law = PhaseType(initial=STARTS / STARTS.sum(), generator=generator)
    return MultiLevelQueue(
        interarrival=law.with_mean(1 / rate),
        service_rate=1,
        servers=range(1, 9),
        up_thresholds=range(9, 70, 10),
        down_thresholds=[5, 16, 26, 33, 40, 48, 54],
        capacity=256,
    )


def main():
    """Print each solver's time, and the error of its loss probability against GTH."""
    print(f"{'rate':>5} {'states':>7} {'method':>8} {'ms':>7} {'loss':>11} {'error':>8}")
    for rate in 1, 3.5, 7.5:
        queue = example_two(rate)
        chain = queue.chain()
        exits = queue.interarrival.exit_rates
        lost = np.array([exits[phase] * (n == 256) / rate for n, _, _, phase in chain.states])
        truth, peer = stationary_distribution(chain.generator) @ lost, spsolve_job(chain.generator)
        jobs = {
            "spsolve": lambda peer=peer, lost=lost: peer() @ lost,
            "direct": lambda queue=queue: queue.solve().loss_probability,
        }
        for name, job in jobs.items():
            time, loss = best_time(job, 1)
            error = abs(loss / truth - 1)
            print(f"{rate:5} {len(lost):7} {name:>8} {time * 1e3:7.1f} {loss:11.3e} {error:8.0e}")


if __name__ == "__main__":
    main()
