"""Odd input gets the right answer, or an error that names the argument and the rule."""

from dataclasses import replace

import pytest

from qmodels import Costs, ModelTooLargeError, ShiftedNPolicyQueue
from qmodels.shifted_n import approximation, derivation, printed
from qmodels.shifted_n.optimize import cost_curve

QUEUE = ShiftedNPolicyQueue(
    arrival_rate=3, service_rate=1, servers=6, always_on=2, threshold=5, capacity=8
)
HUGE, COSTS = replace(QUEUE, capacity=10**30), Costs(waiting=1, active=2)


def test_the_method_that_a_size_error_advises_works():
    steep = replace(QUEUE, arrival_rate=1e99, servers=6000, threshold=6000, capacity=6000)
    with pytest.raises(ModelTooLargeError, match="use method 'gth'"):
        steep.solve()
    assert steep.solve("gth").mean_number == pytest.approx(6000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(QUEUE, arrival_rate=1e308, service_rate=1e308), "service_rate"),
        (lambda: QUEUE.transitions((1.5, 0)), r"state\[0\] must be a whole number"),
        (lambda: QUEUE.optimize(Costs(holding=1e308)), "costs must keep"),
        (lambda: approximation.log_p(0.5, 300, 200), "threshold must be at most servers"),
        (lambda: approximation.log_p([1, 2], [1, 2, 3], 5), "must have matching shapes"),
    ],
)
def test_bad_values(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "function",
    [
        cost_curve,
        approximation.f2,
        approximation.switch_load,
        approximation.threshold,
        printed.cost,
    ],
)
def test_bad_types(function):
    with pytest.raises(TypeError, match="queue must be a ShiftedNPolicyQueue"):
        function(QUEUE.as_hysteresis(), COSTS)
    with pytest.raises(TypeError, match="costs must be a Costs"):
        function(QUEUE, None)


@pytest.mark.parametrize(
    "call",
    [
        HUGE.solve,
        lambda: HUGE.solve("gth"),
        lambda: HUGE.optimize(COSTS),
        lambda: replace(QUEUE, servers=5_000_001, capacity=None).optimize(COSTS),
        lambda: printed.terms(HUGE),
        lambda: derivation.exact_distribution(HUGE),
    ],
)
def test_size_limits(call):
    with pytest.raises(ModelTooLargeError, match="takes at most"):
        call()
