from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from qmodels import ApproximationWarning, MGcQueue, ModelTooLargeError, PhaseType
from qmodels.markov import stationary_distribution
from qmodels.mgc import embedded
from qmodels.mgc.embedded import arrival_distribution, departure_probabilities, transition_matrix

READINGS = ["cumulative", "conditional"]
LAWS = [PhaseType.erlang(1), 1.0, stats.gamma(1 / 9, scale=9), PhaseType.erlang(3)]
variants = pytest.mark.parametrize("variant", embedded.VARIANTS)


def queue(rate, c, r, law=LAWS[0]):
    return MGcQueue(arrival_rate=rate, service_time=law, servers=c, capacity=c + r)


def C(n, k):
    return comb(n, k) if 0 <= k <= n else 0


def literal(variant, c, r, i, j, x, y, z2, z3):
    """One entry, by the paper's loops and limits."""
    w, q, ours = i + 1 - j, i - c + 1, variant == "outamazirt"
    if w < 0:
        return 0
    if i < c:
        if ours and w == 0:
            return (1 - x) ** j
        done = C(i, i - j) * x ** (i - j) * (1 - x) ** j * y
        return done + C(i, w) * x**w * (1 - x) ** (j - 1) * (1 - y)
    w -= ours and i == c + r
    total = 0
    for s1 in range(min(w, 1) if j >= c else c - j, min(w, c) + 1):
        first = C(c, s1) * x**s1 * (1 - x) ** (c - s1)
        m1 = ours and j < c and s1 >= q
        for s2 in range(min(w - s1, 1 if j >= c else c - j), min(w - s1, q if m1 else s1) + 1):
            s3 = w - s1 - s2
            if ours and s3 > s2:
                continue
            if m1:
                total += first * C(s1, s2) * z2**s2 * (1 - z2) ** (q - s2)
                continue
            if variant == "chang" and j < c:
                ways = C(min(q, s1), s2) * C(min(max(q - s1, 0), s2), s3)
                last = (1 - z3) ** (s2 - max(q - s1 - s2, 0)) / (1 - z3) ** (c - j)
            else:
                ways = C(s1, s2) * C(s2, s3)
                last = (1 - z3) ** (s2 if variant == "khazaei" else s2 - s3)
            total += first * ways * z2**s2 * (1 - z2) ** (s1 - s2) * z3**s3 * last
    return total


@variants
@given(
    c=st.integers(1, 9),
    r=st.integers(0, 13),
    rate=st.floats(0.05, 12),
    law=st.sampled_from(LAWS),
    reading=st.sampled_from(READINGS),
)
def test_matrix_is_the_printed_one(variant, c, r, rate, law, reading):
    q, states = queue(rate, c, r, law), range(c + r + 1)
    chances = departure_probabilities(q, reading)
    expected = [[literal(variant, c, r, i, j, *chances) for j in states] for i in states]
    assert_allclose(transition_matrix(q, variant, reading), expected, rtol=1e-11)


@variants
def test_hundreds_of_servers_match_the_printed_sums(variant):
    q = queue(190, 200, 100)
    matrix, chances = transition_matrix(q, variant), departure_probabilities(q)
    for i, j in [(150, 140), (199, 200), (200, 195), (230, 190), (290, 250), (300, 300)]:
        assert_allclose(matrix[i, j], literal(variant, 200, 100, i, j, *chances), rtol=1e-10)


def test_both_readings_against_sampled_services():
    rng, n = np.random.default_rng(1), 400_000
    gap, residual = rng.exponential(1 / 0.7, n), rng.uniform(size=n)
    one, two, three = (np.mean(gap > residual + k) for k in range(3))
    q, fresh = queue(0.7, 1, 1, 1.0), np.mean(gap > 1)
    assert_allclose(departure_probabilities(q), [one, fresh, two, three], rtol=0.015)
    conditional = departure_probabilities(q, "conditional")
    assert_allclose(conditional, [one, fresh, two / one, three / two], rtol=0.015)


def test_row_sums_below_c():
    q = queue(4, 6, 3, LAWS[2])
    x, y, *_ = departure_probabilities(q)
    excess = (1 - x) ** np.arange(6) * (y - x)
    assert_allclose(transition_matrix(q, "outamazirt").sum(axis=1)[:6], 1 + excess)
    assert_allclose(transition_matrix(q, "chang").sum(axis=1)[:6], 1)


@variants
@pytest.mark.parametrize("reading", READINGS)
def test_solve_renormalises_and_warns(variant, reading):
    q = queue(4, 5, 4, LAWS[3])
    matrix = transition_matrix(q, variant, reading)
    with pytest.warns(ApproximationWarning, match="summed to"):
        s = q.solve(variant, reading=reading)
    limit = np.linalg.matrix_power(matrix / matrix.sum(axis=1, keepdims=True), 4096)[0]
    assert_allclose(s.distribution, limit, rtol=1e-9)
    assert not s.exact


@variants
@pytest.mark.parametrize("law", LAWS[:2])
def test_extreme_traffic(variant, law):
    for rate, end in [(1e-20, 0), (1e-7, 0), (1e9, -1)]:
        p = arrival_distribution(transition_matrix(queue(rate, 50, 10, law), variant))
        assert p.min() >= 0
        assert p[end] > 0.4


@pytest.mark.parametrize("rate", [0.5, 70, 4000])
def test_tiny_probabilities_match_general_gth(rate):
    matrix = transition_matrix(queue(rate, 80, 20), "outamazirt")
    moves = (matrix - np.diag(matrix.diagonal())) / matrix.sum(axis=1, keepdims=True)
    expected = stationary_distribution(moves - np.diag(moves.sum(axis=1)))
    assert_allclose(arrival_distribution(matrix), expected, rtol=1e-9, atol=1e-290)


def test_bad_input():
    with pytest.raises(ValueError, match="finite capacity, got None"):
        MGcQueue(arrival_rate=1, service_time=1, servers=2).solve("chang")
    with pytest.raises(ValueError, match="variant"):
        transition_matrix(queue(1, 2, 2), "erlang")
    with pytest.raises(ValueError, match="reading"):
        transition_matrix(queue(1, 2, 2), "chang", "literal")
    for c, r in [(10**9, 0), (251, 251)]:
        with pytest.raises(ModelTooLargeError, match="kimura"):
            transition_matrix(queue(1, c, r), "chang")
    for matrix in [[1, 2], [[1, -1], [1, 1]], [[1, 1], [0, 0]], np.ones((3, 3))]:
        with pytest.raises(ValueError, match="matrix must"):
            arrival_distribution(matrix)
