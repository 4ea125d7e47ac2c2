"""The derived formulas against the chain, in fractions, and against the numerical code."""

import math
from dataclasses import replace

import pytest
import sympy as sp

from qmodels import Costs, ShiftedNPolicyQueue
from qmodels.shifted_n import approximation as ap
from qmodels.shifted_n.derivation import (
    C_W,
    A,
    L,
    M,
    N,
    at_unit_load,
    beta,
    const,
    d,
    derive,
    eta,
    exact_distribution,
    rho,
    symbols,
    x,
)

SMALL = ShiftedNPolicyQueue(
    arrival_rate=3, service_rate=1, servers=6, always_on=2, threshold=5, capacity=9
)
LARGE = ShiftedNPolicyQueue(
    arrival_rate=200, service_rate=1, servers=400, always_on=100, threshold=200, capacity=450
)
COSTS = Costs(active=50, standby=15, waiting=50, activation=30, deactivation=20, loss=20)
# Arrival rates 2 and 6 are the two loads at which the formulas read 0/0.
QUEUES = [
    replace(SMALL, arrival_rate=rate, threshold=threshold, capacity=capacity)
    for rate in (0.5, 2, 3, 6, 11)
    for threshold, capacity in [(3, 9), (4, 6), (5, 9), (6, 7)]
]


@pytest.mark.parametrize("queue", QUEUES)
def test_distribution_balances_the_chain_exactly(queue):
    exact = exact_distribution(queue)
    assert set(exact) == set(queue.chain().states)
    net = dict.fromkeys(exact, 0)
    for state, p in exact.items():
        for target, rate in queue.transitions(state):
            net[state] -= p * sp.Rational(str(rate))
            net[target] += p * sp.Rational(str(rate))
    assert set(net.values()) == {0}
    solved = queue.solve().joint_distribution
    for state, p in exact.items():
        assert solved[state] == pytest.approx(float(p), rel=1e-12, abs=0)


@pytest.mark.parametrize("queue", QUEUES)
def test_sums_and_their_limits_match_the_distribution(queue):
    p, values = exact_distribution(queue), symbols(queue)
    backlog = [p[n, 0] / p[2, 0] for n in range(2, queue.threshold)]
    truth = {
        "alpha": backlog[-1],
        "omega": sum(backlog),
        "tau": sum(j * q for j, q in enumerate(backlog)),
        "sigma": sum((n - 6) * p[n, 1] for n in range(6, queue.capacity + 1)) / p[6, 1],
    }
    for name, expected in truth.items():
        singular = values[rho if name == "sigma" else x] == 1
        assert (at_unit_load if singular else derive)(name).rhs.subs(values) == expected


def test_equation_15_is_the_step_of_the_approximate_cost():
    queue = replace(LARGE, arrival_rate=240, threshold=110)  # both sides matter here
    values = {**symbols(queue), A: sp.Rational(35, 50), C_W: 50}
    load, sigma = values[rho], derive("sigma").rhs.subs(values)
    values[eta] = (20 * 240 * load**50 + 50 * sigma) * 240**400 / sp.factorial(400)
    left, right = (float(side.subs(values)) for side in derive("15").args)
    curve = ap.f2_approximate(queue, COSTS)
    # The paper's 2d for 2d - 1 leaves half of C_W.
    assert left - right - 25 == pytest.approx(curve[9] - curve[8], rel=1e-9)
    root = derive("33").rhs.subs(values)
    assert derive("15").rhs.subs(d, root - L).subs(values) == 0


@pytest.mark.parametrize(("servers", "threshold"), [(100, 11), (200, 51), (400, 310)])
def test_stirling_against_exact_factorials(servers, threshold):
    point = {rho: sp.Rational(3, 5), M: servers, N: threshold}
    point[beta] = sp.Rational(threshold - 1, servers)
    exact, smooth = (float(sp.log(derive(n).rhs.subs(point).evalf(30))) for n in ("19", "21"))
    assert exact == pytest.approx(ap.log_p(0.6, threshold, servers), rel=1e-11)
    assert smooth == pytest.approx(ap.log_p_stirling(0.6, threshold, servers), rel=1e-11)
    assert smooth == pytest.approx(float(derive("23").rhs.subs(point)), rel=1e-12)
    next_term = 1 / (360 * (threshold - 1) ** 3)
    assert abs(exact - smooth - derive("stirling error").rhs.subs(point)) < next_term


def test_slopes_and_boundary():
    assert sp.expand(derive("24").rhs - M * derive("25").rhs) == 1 / (2 * beta)
    assert sp.simplify(derive("29").rhs - 1 / ((1 - beta) * M)) == 0
    root = derive("28").rhs.subs({beta: 0.25, M: 200, const: 10})
    assert math.exp(root) == pytest.approx(ap.boundary_load(0.25, 200, 10), rel=1e-12)


@pytest.mark.parametrize("mended", [False, True])
def test_switch_load(mended):
    root = derive("40 mended" if mended else "40").rhs.subs({A: 0.7, M: 400, beta: 0.25})
    assert math.exp(root) == pytest.approx(ap.switch_load(LARGE, COSTS, mended=mended), rel=1e-12)


def test_bad_input():
    with pytest.raises(ValueError, match="name"):
        derive("99")
    with pytest.raises(ValueError, match="name"):
        at_unit_load("15")
    with pytest.raises(ValueError, match="capacity"):
        exact_distribution(replace(SMALL, capacity=None))
    with pytest.raises(ValueError, match="at most 300"):
        exact_distribution(LARGE)
