"""The derived formulas against the paper's, exact arithmetic, a plain iteration and the solver."""

import numpy as np
import pytest
import sympy as sp

from qmodels import SpeedSwitchingQueue, rate_matrix
from qmodels.speed_switching import derivation as d
from qmodels.speed_switching.derivation import eta, j, lam, mu, mu1, mu2, p1, p2, xi

NEGATIVE = [sp.eye(2), sp.diag(-5, -4), sp.Matrix([[1, 3], [2, 1]])]


def switching(*numbers):
    values = dict(zip((lam, mu1, mu2, p1, p2), map(sp.Rational, numbers), strict=True))
    return [block.subs(values) for block in d.switching_blocks()]


def random_blocks(seed):
    rng = np.random.default_rng(seed)
    up, local, down = (
        rng.integers(1, 4, (2, 2)),
        np.eye(2, dtype=int)[::-1],
        rng.integers(4, 99, (2, 2)),
    )
    local = local - np.diag((up + local + down).sum(axis=1))
    return [sp.Matrix(block) for block in (up, local, down)]


def iterate(blocks):
    """Climb from 0 to the minimal solution."""
    blocks, R = np.array(blocks, dtype=float), np.zeros((2, 2))
    inverse = np.linalg.inv(-blocks[1])
    for _ in range(3000):
        R = sum(np.linalg.matrix_power(R, i) @ A for i, A in enumerate(blocks) if i != 1) @ inverse
    return R


def test_blocks_and_drift_are_the_models():
    queue = SpeedSwitchingQueue(
        arrival_rate=0.5, service_rates=(0.25, 2), p_up=0.375, p_down=0.125, power=(1, 2, 3)
    )
    blocks = switching(0.5, 0.25, 2, 0.375, 0.125)
    assert np.array_equal(np.array(blocks, dtype=float), queue.blocks)
    assert float(d.drift(blocks)) == pytest.approx(0.5 - 0.5 / queue.load, rel=1e-13)


def test_stability_condition_and_cubic_are_the_papers():
    blocks = d.switching_blocks()
    condition = lam * p1 * (lam - mu2) + mu2 * p2 * (lam - mu1)
    assert sp.cancel(d.drift(blocks) * (lam * p1 + mu2 * p2) - condition) == 0
    printed = [
        mu1 * mu2 * (1 - p2),
        -mu1 * (lam + mu2) - lam * mu2 * (1 - p2),
        lam * (lam + mu1) + lam * mu2 * (1 - p1),
        -(lam**2) * (1 - p1),
    ]
    assert d.cubic(blocks) == sp.Poly(printed, xi)
    assert sp.expand(d.cubic(blocks).eval(1) - condition) == 0


@pytest.mark.parametrize("degree", [2, 3, 5])
def test_factorisation_is_21_and_22(degree):
    A, R = d._letters(degree), d.R
    quotient, remainder = d.factorisation(degree)
    terms = [xi**i * R ** (n - i - 1) * A[n] for n in range(degree + 1) for i in range(n)]
    assert sp.expand(quotient - sum(terms)) == 0
    assert remainder == sum(R**i * block for i, block in enumerate(A))


@pytest.mark.parametrize("roots", [(7, -2, 1), (3, 1, 1), (2, -5, 2), (1, -1, 0)])
def test_trigonometric_formula_gives_largest_smallest_and_middle_root(roots):
    coefficients = sp.Poly(-3 * sp.prod(xi - root for root in roots), xi).all_coeffs()
    values = dict(zip((d.a3, d.a2, d.a1, d.a0), coefficients, strict=True))
    p, q, formula = d.trigonometric_root()
    formula = formula.subs({d.p: p, d.q: q}).subs(values)
    for branch, root in enumerate(roots):
        assert abs(formula.subs(d.k, branch).evalf(50) - root) < 1e-45


@pytest.mark.parametrize("n", range(7))
def test_theorem_1(n):
    a, b = (sp.cancel(c.subs(j, n)) for c in d.power_coefficients())
    assert a == sum(eta**i * mu ** (n - i - 1) for i in range(n))
    assert b == (-sum(eta**i * mu ** (n - i) for i in range(1, n)) if n else 1)
    for matrix in sp.Matrix([[eta, 1], [0, mu]]), sp.Matrix([[eta + mu, 1], [-eta * mu, 0]]):
        assert (matrix**n - a * matrix - b * sp.eye(2)).expand().is_zero_matrix


@pytest.mark.parametrize(
    "blocks",
    [
        NEGATIVE,
        switching("1/2", "5/14", "10/13", "1/2", "1/4"),
        switching(1, 1, 4, 1, "1/2"),  # an eigenvalue of 0
        switching(1, 1, 4, "1/2", 0),  # a double one
        *map(random_blocks, range(6)),
    ],
)
def test_rate_matrix_solves_its_equation_and_is_the_minimal_solution(blocks):
    R = d.evaluate_rate_matrix(blocks)
    assert max(abs(x) for x in blocks[0] + R * blocks[1] + R * R * blocks[2]) < 1e-50
    for witness in iterate(blocks), rate_matrix(np.array(blocks, dtype=float)):
        np.testing.assert_allclose(np.array(R, dtype=float), witness, rtol=1e-12, atol=1e-50)


def test_cayley_hamilton_for_longer_jumps():
    blocks = [sp.eye(2), sp.diag(-7, -7), NEGATIVE[2], sp.Matrix([[2, 0], [1, 2]])]
    first, second = (root for root in d.cubic(blocks).nroots(30) if abs(root) < 1)
    values = {d.b1: -first - second, d.b0: first * second}
    linear, constant = (
        np.tensordot(
            [float(side.coeff(name).subs(values)) for name in d._letters(3)],
            np.array(blocks, dtype=float),
            1,
        )
        for side in d.cayley_hamilton(3)
    )
    np.testing.assert_allclose(constant @ np.linalg.inv(linear), iterate(blocks), rtol=1e-12)


@pytest.mark.parametrize(
    ("function", "argument", "message"),
    [
        (d.factorisation, 1, "degree"),
        (d.cubic, [sp.eye(2)] * 3, "sum to 0"),
        (d.drift, switching(1, 2, 3, 0, 0), "closed class"),
        (d.evaluate_rate_matrix, switching(1, 2, 3, 1, 1), "invertible"),
        (d.evaluate_rate_matrix, switching(4, 2, 3, 1, 0), "negative drift"),
    ],
)
def test_bad_input(function, argument, message):
    with pytest.raises(ValueError, match=message):
        function(argument)
