"""The rate matrix beside pyqueueing and the BuTools that line-solver carries."""

import numpy as np
from harness import best_time, relative_error
from line_solver.lib.thirdparty.butools.mam import QBDFundamentalMatrices
from pyqueueing.solvers.matrix_geometric import rate_matrix_log_reduction

from qmodels import rate_matrix
from qmodels.markov.blocks import load

PEERS = {
    "pyqueueing": lambda b: rate_matrix_log_reduction(*b)[0],
    "BuTools": lambda b: QBDFundamentalMatrices(*map(np.asmatrix, b[::-1]), "R"),
}


def random_blocks(rng, phases, at_load):
    """Return a dense QBD with the given load."""
    blocks = rng.random((3, phases, phases))
    for _ in range(30):
        blocks[0] *= at_load / load(blocks)
    np.fill_diagonal(blocks[1], 0)
    blocks[1] -= np.diag(blocks.sum(axis=(0, 2)))
    return blocks


def plain_iteration(blocks):
    """Return R by the slow fixed point, which shares no code with any method timed here."""
    rates, inverse = np.zeros_like(blocks[0]), np.linalg.inv(-blocks[1])
    for _ in range(2000):
        rates = (blocks[0] + rates @ rates @ blocks[2]) @ inverse
    return rates


def main():
    """Print each method's time per model, and its worst relative error."""
    rng = np.random.default_rng(0)
    print(f"{'phases':>6} {'method':>18} {'us':>10} {'error':>8}")
    for phases in 2, 100:
        blocks = random_blocks(rng, phases, 0.8)
        truth, jobs = plain_iteration(blocks), {"qmodels": rate_matrix, **PEERS}
        for name, job in jobs.items():
            time, result = best_time(lambda job=job, blocks=blocks: job(blocks))
            print(f"{phases:6} {name:>18} {time * 1e6:10.2f} {relative_error(result, truth):8.0e}")
    models = [random_blocks(rng, 2, rng.uniform(0.1, 0.9)) for _ in range(50)]
    batch = np.tile(models, (2000, 1, 1, 1))
    time, result = best_time(lambda: rate_matrix(batch))
    error = relative_error(result[:50], [plain_iteration(blocks) for blocks in models])
    print(f"{2:6} {'qmodels, a batch':>18} {time / len(batch) * 1e6:10.2f} {error:8.0e}")


if __name__ == "__main__":
    main()
