"""The derived formulas, against the chain's own rules and against the paper."""

from collections import Counter
from dataclasses import replace
from itertools import accumulate

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from qmodels import HysteresisQueue
from qmodels.hysteresis.derivation import derive, exact_distribution

# R_k > F_{k-1} at every middle level, R_k <= F_{k-1} at every one, and one of each.
APART = HysteresisQueue(
    arrival_rate=4,
    service_rate=1,
    servers=[3, 6, 9, 12],
    up_thresholds=[10, 20, 30],
    down_thresholds=[6, 15, 25],
    capacity=40,
)
OVERLAPPING = replace(APART, up_thresholds=[20, 25, 30], down_thresholds=[6, 10, 14])
MIXED = replace(APART, up_thresholds=[15, 20, 30], down_thresholds=[6, 15, 21])


def assert_stationary(queue):
    """Global balance and a sum of 1 single out the chain's distribution."""
    p = exact_distribution(queue)
    assert set(p) == set(queue.chain().states)
    assert all(value.is_Rational and value > 0 for value in p.values())
    assert sum(p.values()) == 1
    net = Counter()
    for state, value in p.items():
        for target, rate in queue.transitions(state):
            net[state] -= value * sp.Rational(rate)
            net[target] += value * sp.Rational(rate)
    assert set(net.values()) == {0}


@pytest.mark.parametrize("queue", [APART, OVERLAPPING, MIXED])
@pytest.mark.parametrize("arrival_rate", [0.5, 3, 6, 7, 9, 12, 20])
def test_formulas_balance_the_chain_exactly(queue, arrival_rate):
    # The rates 3, 6, 9 and 12 put each level in turn at load 1.
    assert_stationary(replace(queue, arrival_rate=arrival_rate))


@st.composite
def small_queues(draw):
    levels = draw(st.integers(2, 4))

    def steps(low, high, size):
        return draw(st.lists(st.integers(low, high), min_size=size, max_size=size))

    servers = list(accumulate(steps(1, 2, levels)))
    slack = accumulate(steps(0, 3, levels - 1))
    down = [s + e for s, e in zip(servers[1:], slack, strict=True)]
    up = []
    for threshold, gap in zip(down, steps(0, 6, levels - 1), strict=True):
        up.append(max(threshold + gap, up[-1] + 1 if up else 0))
    return HysteresisQueue(
        arrival_rate=draw(st.integers(1, 16)),
        service_rate=2,
        servers=servers,
        up_thresholds=up,
        down_thresholds=down,
        capacity=up[-1] + draw(st.integers(1, 4)),
    )


@given(small_queues())
def test_formulas_balance_random_chains(queue):
    assert_stationary(queue)


# The paper's equations with their misprints mended. In a middle level r and r_up are
# rho_k and rho_{k+1}, R0 and F0 the thresholds below it, R and F those above it, and
# a and b the first states of this level and the next.
RISE = "(1 - r**(m - R0)) / (1 - r) * a"
COAST = "(r**(m - F0 - 1) - r**(m - R0)) / (1 - r) * a"
TAIL = "r**(m - F0 - 1) * (1 - r**(F0 - R0 + 1)) / (1 - r) * a"
LEAK = " - r / r_up * (1 - r**(m - R)) / (1 - r) * b"
HEAD = " * rho**S / factorial(S) * empty"
PAPER = {
    2: ("rho**m / factorial(m) * empty", "0, S"),
    3: ("r**(m - S)" + HEAD, "S + 1, R"),
    4: (
        "(r**(m - S) - r**(F - S + 1) * (1 - r**(m - R)) / (1 - r**(F - R + 1)))" + HEAD,
        "R + 1, F",
    ),
    9: ("r_up * r**(F - S) * (1 - r) / (1 - r**(F - R + 1))" + HEAD, "None"),
    10: ("r * below", "None"),
    11: (RISE, "R0 + 2, F0 + 1"),
    12: (COAST, "F0 + 2, R"),
    13: (COAST + LEAK, "R + 1, F"),
    27: ("r_up * (r**(F - F0 - 1) - r**(F - R0)) / (1 - r**(F - R + 1)) * a", "None"),
    28: (RISE, "R0 + 2, R"),
    29: (RISE + LEAK, "R + 1, F0 + 1"),
    30: (TAIL + LEAK, "F0 + 2, F"),
    31: (RISE, "R0 + 2, F0 + 1"),
    32: (TAIL, "F0 + 2, B"),
}


def read(text, equation):
    """Parse the shorthand above into the symbols that the derivation uses."""
    level = "1" if equation < 10 else "k" if equation < 31 else "K"
    above = "2" if equation < 10 else f"{level}+1"
    names = {n: sp.Symbol(n, integer=True, positive=True) for n in ("m", "B", "S_1", level)}
    names["S"], k, pi = names["S_1"], names[level], sp.Function("pi")
    names["rho"] = sp.Symbol("rho", positive=True)
    for short, index in [("r", level), ("r_up", above)]:
        names[short] = sp.Symbol(rf"\rho_{{{index}}}", positive=True)
    for name in "FR":
        for short, index in [(name, level), (name + "0", f"{level}-1")]:
            names[short] = sp.Symbol(f"{name}_{{{index}}}", integer=True, nonnegative=True)
    names["empty"], names["below"] = pi(0, 1), pi(names["F0"], k - 1)
    names["a"], names["b"] = pi(names["R0"] + 1, k), pi(names["R"] + 1, k + 1)
    return sp.parse_expr(text, names)


@pytest.mark.parametrize("equation", PAPER)
def test_formulas_are_the_papers_once_mended(equation):
    value, span = (read(text, equation) for text in PAPER[equation])
    assert sp.cancel(derive(equation).value - value) == 0
    assert derive(equation).span == span


def test_equation_11_is_not_the_printed_one():
    printed = read("(1 - rho**(m - R0)) / (1 - r) * a", 11)
    assert sp.cancel(derive(11).value - printed) != 0


@pytest.mark.parametrize(
    ("equation", "limit"),
    [
        (4, "(F + 1 - m) / (F + 1 - R)" + HEAD),
        (11, "(m - R0) * a"),
        (12, "(F0 + 1 - R0) * a"),
        (13, "(F0 + 1 - R0) * a - (m - R) * b / r_up"),
        (27, "r_up * (F0 + 1 - R0) / (F + 1 - R) * a"),
    ],
)
def test_unit_load_gives_straight_lines(equation, limit):
    assert sp.cancel(derive(equation).at_unit_load().value - read(limit, equation)) == 0


def test_a_formula_shows_its_terms_and_its_span():
    latex = derive(13).at_unit_load()._repr_latex_()
    assert r"- \frac{m - R_{k}}{\rho_{k+1}}" in latex
    assert r"R_{k} + 1 \le m \le F_{k}" in latex


def test_unknown_equation_is_refused():
    with pytest.raises(ValueError, match=r"equation must be one of .* got 5"):
        derive(5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"capacity": None}, "finite capacity"),
        ({"servers": [5], "up_thresholds": [], "down_thresholds": []}, "two or more"),
        ({"down_thresholds": [4, 15, 25]}, "down_thresholds="),
        ({"servers": [7, 7, 9, 12]}, "R_1 >= S_1"),
    ],
)
def test_models_outside_the_assumptions_are_refused(changes, message):
    queue = replace(APART, **changes)
    with pytest.raises(ValueError, match=message):
        exact_distribution(queue)
