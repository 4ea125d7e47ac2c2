"""A large sparse chain, by a sparse factorisation that is checked to have kept its digits.

Fix the weight of one state, and the others solve a linear system. Without row exchanges the only
subtraction is on the diagonal, and it costs one rounding error for each jump that the chain makes
before it reaches the fixed state. So we fix a likely state, and count those jumps.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

MAX_JUMPS = 1e6


def pinned_weights(rates: sparse.csr_array, pin: int) -> np.ndarray | None:
    """Return numbers in proportion to the probabilities, or None if they cannot be trusted.

    `rates` has an empty diagonal, and every state can reach state `pin`.
    """
    total, rest = rates.sum(axis=1), np.arange(rates.shape[0]) != pin
    jumps = sparse.diags_array(1 / total) @ rates
    matrix = sparse.csc_array(sparse.eye_array(len(total) - 1) - jumps[rest][:, rest].T)
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot has cancelled to 0
        return None
    needed = factors.solve(np.ones(matrix.shape[0]), "T")
    visits = np.insert(factors.solve(jumps[[pin]].toarray()[0, rest]), pin, 1)
    unmoved = (factors.perm_r == factors.perm_c).all()
    if unmoved and needed.min() > 0 and needed.max() <= MAX_JUMPS and visits.min() >= 0:
        return visits * (total[pin] / total)
    return None
