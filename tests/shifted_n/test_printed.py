"""The paper's formulas match the chain in exact arithmetic, and fail in three ways otherwise."""

from dataclasses import replace
from fractions import Fraction

import pytest
from mpmath import mpf

from qmodels import Costs, ShiftedNPolicyQueue
from qmodels.shifted_n import printed

COSTS = Costs(active=50, standby=15, waiting=40, loss=25, activation=30, deactivation=20)


def queue(lam, L=2, N=5, M=6, K=8, mu=1):
    return ShiftedNPolicyQueue(
        arrival_rate=lam, service_rate=mu, servers=M, always_on=L, threshold=N, capacity=K
    )


def close(value):
    return pytest.approx(value, rel=1e-11, abs=0)


@pytest.mark.parametrize("lam", [0.25, 5, 30])
@pytest.mark.parametrize("sizes", [(2, 5, 6, 8), (2, 3, 6, 8), (1, 7, 7, 7), (4, 9, 14, 25)])
def test_formulas_match_the_chain(lam, sizes):
    q = queue(lam, *sizes, mu=2)
    truth, t = q.solve("gth"), printed.terms(q, number=Fraction)
    joint = {(k + q.threshold * (k < 0), int(k > q.always_on)): p for k, p in t["p"].items()}
    assert {state: float(p) for state, p in joint.items()} == close(dict(truth.joint_distribution))
    assert float(t["p_loss"]) == close(truth.loss_probability)
    assert float(t["p_s1"]) == close(truth.level_probabilities[0])
    assert float(t["E[W]"]) == close(truth.mean_queue_length)
    by_10, by_11 = printed.cost(q, COSTS, number=Fraction)
    assert by_10 == by_11
    assert float(by_10) == close(truth.cost(COSTS))


def test_approximations_hold_far_above_the_always_on_servers():
    t = printed.terms(queue(180, 100, 200, 300, 350), number=mpf)
    assert float(t["alpha*"]) == close(float(t["alpha"]))
    assert float(t["tau*"] - t["tau"]) == close(100 / 2)  # d^2 / 2 stands for d (d - 1) / 2
    assert float(t["p_s1*"] / t["p_s1"]) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("lam", [2, 6])
def test_two_ordinary_loads_divide_zero_by_zero(lam):
    with pytest.raises(ZeroDivisionError):
        printed.terms(queue(lam), number=Fraction)


def test_tau_cancels_beside_a_singular_load():
    q = queue(10 + 1e-7, 10, 30, 40, 50)
    exact = float(printed.terms(q, number=Fraction)["tau"])
    assert exact == pytest.approx((20**2 - 1) / 6)
    assert abs(printed.terms(q)["tau"] - exact) > exact


def test_floats_overflow_on_the_queue_of_figure_4():
    q = queue(180, 100, 120, 300, 350)
    with pytest.raises(OverflowError):
        printed.terms(q)
    assert float(printed.terms(q, number=mpf)["p"][0]) == close(q.solve().distribution[0])


def test_input_outside_the_paper_is_refused():
    with pytest.raises(ValueError, match="capacity must be finite"):
        printed.terms(queue(3, K=None))
    with pytest.raises(ValueError, match="holding must be 0"):
        printed.cost(queue(3), replace(COSTS, holding=1))
