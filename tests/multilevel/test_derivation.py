"""The derived equations, against the chain that the model's own rules give."""

from dataclasses import replace

import pytest
import sympy as sp

from qmodels import ModelTooLargeError, MultiLevelQueue, PhaseType
from qmodels.multilevel.derivation import Derivation, exact_values

# Every number is a binary fraction, so that the model's floating-point rates are exact.
SOFT = MultiLevelQueue(
    arrival_rate=1.5,
    service_rate=[1, 0.75, 0.5],
    servers=[1, 2, 4],
    up_thresholds=[{0: 0.25, 1: 0.5, 2: 1}, {2: 0.5, 3: 0.75}],
    down_thresholds=[{1: 0.5, 2: 0.25}, {2: 0.5, 3: 0.25}],
    activation_delay=2,
    capacity=4,
)
HARD = replace(SOFT, up_thresholds=[2, 3], down_thresholds=[1, 2])
FUNCTIONS = replace(
    SOFT,
    arrival_rate=lambda n: (5 - n) / 2,
    up_thresholds=lambda n, level, pending: (n + level + 2 * pending) / 8,
    down_thresholds=lambda n, level, pending: (1 + n + 2 * level + pending) / 16,
)
CASE = Derivation(levels=3, capacity=4)
PRINTED = replace(CASE, printed=True)
S = sp.Symbol


@pytest.mark.parametrize("queue", [SOFT, HARD, FUNCTIONS])
def test_the_exact_solution_balances_the_chain_and_every_derived_equation(queue):
    values = exact_values(queue)
    exact = {s: values[S(f"p({s[0]},{s[1] + 1},{s[2]})")] for s in queue.chain().states}
    net = dict.fromkeys(exact, 0)
    for state, p in exact.items():
        for target, rate in queue.transitions(state):
            net[state] -= p * sp.Rational(rate)
            net[target] += p * sp.Rational(rate)
    assert set(net.values()) == {0}
    assert sum(exact.values()) == 1
    floats = {state: float(p) for state, p in exact.items()}
    assert queue.solve().joint_distribution == pytest.approx(floats, rel=1e-12, abs=0)
    equations = [CASE.conditional(state) for state in CASE.states]
    equations += [CASE.product_form(n) for n in range(5)] + [CASE.summed(4)]
    assert {equation.residual(values) for equation in equations} == {0}


@pytest.mark.parametrize("levels", [1, 2, 3])
def test_summing_gives_the_papers_product_form(levels):
    product = sp.prod(S(f"lambda({i - 1})") / S(f"u({i})") for i in (1, 2, 3))
    assert Derivation(levels=levels, capacity=4).product_form(3).right == S("p(0)") * product


def test_the_printed_equation_differs_in_one_term():
    difference = CASE.conditional((2, 2, 0)).right - PRINTED.conditional((2, 2, 0)).right
    rate = S("mu(3,3)") * S("delta(3,3,0)") * S("lambda(2)") / S("u(3)")
    assert sp.expand(difference - rate * (S("p(3,0|3)") - S("p(2,0|3)"))) == 0


def test_the_printed_equations_fail_wherever_a_level_can_be_given_up():
    values = exact_values(FUNCTIONS)
    failing = {s for s in PRINTED.states if PRINTED.conditional(s).residual(values) != 0}
    assert failing == {(n, level, 0) for n in (1, 2, 3) for level in (1, 2)}
    assert "delta" in str(PRINTED.summed(2))
    assert "delta" not in str(CASE.summed(2))


def test_an_equation_shows_as_mathematics():
    shown = CASE.conditional((2, 1, 1))._repr_latex_()
    assert r"p(1,1 \mid 2)" in shown
    assert r"\gamma(1,1,0)" in shown
    assert "*" not in shown


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: Derivation(levels=0, capacity=3), ValueError, "levels"),
        (lambda: Derivation(levels=8, capacity=200), ModelTooLargeError, "derivation"),
        (lambda: CASE.balance((2, 0, 0)), ValueError, "state"),
        (lambda: CASE.product_form(5), ValueError, "capacity = 4"),
        (lambda: exact_values(replace(SOFT, capacity=None)), ValueError, "capacity"),
        (lambda: exact_values(replace(SOFT, activation_delay=0)), ValueError, "activation_delay"),
        (
            lambda: exact_values(
                replace(SOFT, arrival_rate=None, interarrival=PhaseType.erlang(2, mean=1))
            ),
            ValueError,
            "interarrival",
        ),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()
