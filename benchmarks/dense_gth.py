"""GTH beside QuantEcon's, on a chain of Table I and on a full matrix."""

import numpy as np
from harness import best_time, relative_error
from hysteresis import table_one
from quantecon import gth_solve

from qmodels import HysteresisQueue, stationary_distribution


def main():
    """Print each solver's time and its error against a law that is known independently."""
    queue = HysteresisQueue(**table_one(10))
    chain, joint = queue.chain(), queue.solve().joint_distribution
    cases = {"banded": (chain.generator.toarray(), [joint[state] for state in chain.states])}
    rng = np.random.default_rng(0)
    flows, law = rng.random((1271, 1271)), 10 ** rng.uniform(-20, 0, 1271)
    rates = (flows + flows.T) * (1 - np.eye(1271)) / law[:, None]  # reversible, so `law` balances
    cases["full"] = rates - np.diag(rates.sum(axis=1)), law / law.sum()

    gth_solve([[-1, 1], [1, -1]])  # compiles it
    print(f"{'1,271 states':>12} {'method':>10} {'ms':>8} {'error':>8}")
    for case, (generator, truth) in cases.items():
        for name, solver in ("QuantEcon", gth_solve), ("qmodels", stationary_distribution):
            time, result = best_time(lambda solver=solver, matrix=generator: solver(matrix), 1)
            print(f"{case:>12} {name:>10} {time * 1e3:8.1f} {relative_error(result, truth):8.0e}")


if __name__ == "__main__":
    main()
