"""Odd input gets the right answer, or an error that names the argument and the rule."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from qmodels import ModelTooLargeError, SpeedSwitchingQueue
from qmodels.speed_switching import derivation, printed

QUEUE = SpeedSwitchingQueue(
    arrival_rate=1, service_rates=(0.7, 4), p_up=0.5, p_down=0.25, power=(1, 2, 19)
)


@pytest.mark.parametrize("method", ["explicit", "reduction"])
@pytest.mark.parametrize(
    "changes",
    [
        {"arrival_rate": 1e300, "service_rates": (7e299, 4e300)},
        {"arrival_rate": 1e-300, "service_rates": (7e-301, 4e-300)},
        {"p_up": Fraction(1, 2), "power": np.array([1, 2, 19]), "arrival_rate": np.array(1)},
    ],
)
def test_the_same_queue_in_other_clothes(changes, method):
    found = replace(QUEUE, **changes).solve(method).mean_power
    assert found == pytest.approx(QUEUE.solve().mean_power, rel=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(QUEUE, arrival_rate=1e308, service_rates=(1e308, 1.5e308)), "rate"),
        (lambda: QUEUE.transitions((-1, 0)), r"state\[0\] must be at least 0"),
        (lambda: QUEUE.transitions((1, 2)), "state must have mode 0 or 1"),
        (lambda: derivation.factorisation(2.5), "degree must be a whole number"),
        (lambda: printed.polynomial(np.full((3, 2, 2), np.nan)), "blocks must be finite"),
    ],
)
def test_bad_values(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_size_limits():
    with pytest.raises(ModelTooLargeError, match="30 as its degree"):
        derivation.cayley_hamilton(10**9)
    long = replace(QUEUE, service_rates=(1.00001, 1.00001)).solve()
    with pytest.raises(ModelTooLargeError, match="joint_distribution takes at most"):
        _ = long.joint_distribution
