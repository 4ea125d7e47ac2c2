from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from qmodels import ModelTooLargeError, MultiLevelQueue, PhaseType
from qmodels.multilevel import printed
from qmodels.multilevel.derivation import Derivation, exact_values
from qmodels.multilevel.landscape import landscape
from qmodels.multilevel.optimize import Tradeoff

QUEUE = MultiLevelQueue(
    arrival_rate=1.5,
    service_rate=1,
    servers=[1, 2, 4],
    up_thresholds=[3, 7],
    down_thresholds=[1, 4],
    activation_delay=2,
    capacity=12,
)
METHODS = ["direct", "fixed_point", "decomposition"]


def erlang(phases, mean=1):
    return {"arrival_rate": None, "interarrival": PhaseType.erlang(phases, mean=mean)}


def completing(function):
    return {"service_rate": None, "completion_rate": function}


def many_levels(levels):
    return {
        "servers": range(1, levels + 1),
        "up_thresholds": lambda *state: 0.5,
        "down_thresholds": lambda *state: 0.5,
    }


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"arrival_rate": 1e300, "service_rate": 1e-300}, "arrival_rate / service_rate must"),
        ({"arrival_rate": 1e-101}, "between 1e-100 and 1e100, got 1e-101 / 1.0"),
        ({"service_rate": [1, 1, 1e200]}, r"service_rate\[2\] / service_rate must"),
        ({"arrival_rate": 1e308, "service_rate": 1e308}, "service_rate must be between 1e-302"),
        ({"activation_delay": 1e-320}, "activation_delay must"),
        ({"activation_delay": 1e200}, "activation_delay / service_rate must"),
        (erlang(2, mean=1e200), "interarrival.mean / service_rate must"),
        ({"arrival_rate": lambda n: 1e60**n}, r"arrival_rate\(2\) / service_rate must"),
        (completing(lambda n, level: 1e-60**level), r"completion_rate\(\d+, 2\) / completion_rate"),
    ],
)
def test_rates_out_of_scale(changes, words):
    with pytest.raises(ValueError, match=words):
        replace(QUEUE, **changes).solve()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"service_rate": "1"}, "service_rate must be a number, got '1'"),
        ({"arrival_rate": lambda: 1}, r"arrival_rate must be a function of \(customers\)"),
        (completing(lambda n: 1), r"completion_rate must be a function of .* got one of \(n\)"),
        ({"up_thresholds": lambda n: 1}, "up_thresholds must be a function of"),
        ({"down_thresholds": lambda n, level: 1}, "down_thresholds must be a function of"),
    ],
)
def test_wrong_types(changes, words):
    with pytest.raises(TypeError, match=words):
        replace(QUEUE, **changes)


@pytest.mark.parametrize(
    "function", [landscape, Tradeoff, printed.iterate, printed.algorithm_1, exact_values]
)
def test_functions_need_a_queue(function):
    with pytest.raises(TypeError, match="queue must be a MultiLevelQueue, got 3"):
        function(3)


def test_a_tradeoff_needs_measures_of_its_own_system():
    with pytest.raises(TypeError, match="measures must be a solution or a landscape"):
        Tradeoff(QUEUE).cost(3, 0.5)
    with pytest.raises(ValueError, match="measures must have 3 levels, got 2"):
        Tradeoff(QUEUE).energy(replace(QUEUE, **many_levels(2)).solve())


def test_ordinary_input_in_odd_clothes():
    odd = {
        "arrival_rate": Fraction(3, 2),
        "service_rate": np.array(1),
        "servers": np.array([1.0, 2, 4]),
        "up_thresholds": range(3, 8, 4),
        "capacity": np.array(12.0),
    }
    assert replace(QUEUE, **odd) == QUEUE
    assert Derivation(levels=2.0, capacity=3.0).states == Derivation(levels=2, capacity=3).states


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_extreme_time_units(method, unit):
    queue = replace(QUEUE, arrival_rate=1.5 * unit, service_rate=unit, activation_delay=2 / unit)
    assert queue.solve(method).distribution == pytest.approx(QUEUE.solve().distribution, rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "function", "words"),
    [
        ({**erlang(6), "capacity": 100_000}, MultiLevelQueue.solve, "1,000,000 states"),
        ({**erlang(100), "capacity": 1000}, MultiLevelQueue.solve, "40,000,000 matrix entries"),
        ({"capacity": 100_000}, MultiLevelQueue.plot, "a state diagram"),
        (
            {**erlang(25), **many_levels(12), "capacity": 24, "activation_delay": 0},
            landscape,
            "working numbers",
        ),
    ],
)
def test_size_limits(changes, function, words):
    with pytest.raises(ModelTooLargeError, match=words):
        function(replace(QUEUE, **changes))
