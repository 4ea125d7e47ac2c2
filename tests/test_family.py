"""Where one model is a case of another, their separate solvers must agree."""

from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import hysteresis_queues, log_uniform, phase_types, shifted_n_queues

from qmodels import (
    HysteresisQueue,
    MGcQueue,
    MMcQueue,
    MultiLevelQueue,
    PhaseType,
    SpeedSwitchingQueue,
)

CUSTOMERS = ["mean_number", "mean_queue_length", "throughput", "loss_probability"]
SERVERS = ["mean_active_servers", "mean_busy_servers", "activation_rate", "deactivation_rate"]


def assert_same(one, other, measures=CUSTOMERS + SERVERS):
    one, other = one.solve(), other.solve()
    # An unbounded distribution is cut where its tail is negligible, which may differ by solver.
    size = min(len(one.distribution), len(other.distribution))
    np.testing.assert_allclose(one.distribution[:size], other.distribution[:size], 1e-9, 1e-290)
    for name in measures:
        assert getattr(one, name) == pytest.approx(getattr(other, name), 1e-9, 1e-290), name


@st.composite
def mmc_queues(draw):
    servers, rate = draw(st.integers(1, 8)), draw(log_uniform(-2, 2))
    capacity = draw(st.none() | st.integers(servers, servers + 12))
    load = draw(st.floats(0.05, 0.95) if capacity is None else log_uniform(-2, 2))
    return MMcQueue(
        arrival_rate=load * servers * rate, service_rate=rate, servers=servers, capacity=capacity
    )


@given(mmc_queues())
def test_mmc_is_hysteresis_with_one_level(queue):
    fields = asdict(queue) | {"servers": [queue.servers]}
    assert_same(queue, HysteresisQueue(**fields, up_thresholds=[], down_thresholds=[]))


@given(mmc_queues(), phase_types())
def test_mmc_is_mgc_with_exponential_service_in_several_phases(queue, phases):
    # The phases wander, but all end at the same rate, so the time is exponential.
    moves = (phases.generator > 0) * queue.service_rate
    generator = moves - np.diag(moves.sum(axis=1) + queue.service_rate)
    general = MGcQueue(
        arrival_rate=queue.arrival_rate,
        service_time=PhaseType(initial=phases.initial, generator=generator),
        servers=queue.servers,
        capacity=queue.capacity,
    )
    assert_same(queue, general)


@given(mmc_queues())
def test_customers_cannot_tell_a_server_that_starts_on_demand(queue):
    steps = range(1, queue.servers)
    fields = asdict(queue) | {"servers": range(1, queue.servers + 1)}
    ladder = HysteresisQueue(**fields, up_thresholds=steps, down_thresholds=steps)
    assert_same(queue, ladder, CUSTOMERS)


@given(shifted_n_queues())
def test_shifted_n_is_multilevel_with_two_levels(queue):
    general = MultiLevelQueue(
        arrival_rate=queue.arrival_rate,
        service_rate=queue.service_rate,
        servers=[queue.always_on, queue.servers],
        up_thresholds=[queue.threshold - 1],
        down_thresholds=[queue.always_on],
        capacity=queue.capacity,
    )
    assert_same(queue, general)


@given(hysteresis_queues())
def test_hysteresis_is_multilevel_without_delay(queue):
    assert_same(queue, MultiLevelQueue(**asdict(queue)))


@given(hysteresis_queues(), st.floats(0.05, 0.95))
def test_unbounded_hysteresis_is_multilevel_without_delay(queue, load):
    rate = load * queue.servers[-1] * queue.service_rate
    queue = replace(queue, arrival_rate=rate, capacity=None)
    assert_same(queue, MultiLevelQueue(**asdict(queue)))


@given(hysteresis_queues(), st.floats(0.1, 0.9))
def test_hysteresis_is_multilevel_with_poisson_arrivals_in_two_phases(queue, share):
    law = PhaseType.hyperexponential([share, 1 - share], [queue.arrival_rate] * 2)
    fields = asdict(queue) | {"arrival_rate": None, "interarrival": law}
    assert_same(queue, MultiLevelQueue(**fields))


def coins(rate, fast, p_up, p_down):
    """A speed-switching queue, and the multi-level queue that tosses the same coins."""
    speed = SpeedSwitchingQueue(
        arrival_rate=rate, service_rates=(1, fast), p_up=p_up, p_down=p_down, power=(1, 2, 3)
    )
    return speed, MultiLevelQueue(
        arrival_rate=rate,
        service_rate=[1, fast],
        servers=[1, 1],
        up_thresholds=lambda n, level, pending: p_up,
        down_thresholds=lambda n, level, pending: p_down,
        capacity=250,  # at these loads, far beyond any probability that matters
    )


@given(st.floats(0.05, 0.7), st.floats(1, 10), st.floats(0.05, 1))
def test_speed_switching_is_multilevel_if_every_departure_slows_it(rate, fast, p_up):
    speed, twin = (queue.solve() for queue in coins(rate, fast, p_up, 1))
    size = len(speed.distribution)
    np.testing.assert_allclose(speed.distribution, twin.distribution[:size], 1e-9)
    assert speed.mean_number == pytest.approx(twin.mean_number, 1e-9)


@given(st.floats(0.05, 0.7), st.floats(1.5, 10), st.floats(0.1, 0.9), st.floats(0.1, 0.9))
def test_otherwise_it_is_faster_since_it_may_stay_fast_while_idle(rate, fast, p_up, p_down):
    speed, twin = coins(rate, fast, p_up, p_down)
    assert speed.solve().mean_number < twin.solve().mean_number * (1 - 1e-6)


@given(st.floats(0.05, 0.95), st.floats(0.01, 1), st.floats(0.01, 1))
def test_speed_switching_with_equal_speeds_is_mm1(load, p_up, p_down):
    speed = SpeedSwitchingQueue(
        arrival_rate=load, service_rates=(1, 1), p_up=p_up, p_down=p_down, power=(1, 2, 3)
    )
    assert_same(speed, MMcQueue(arrival_rate=load, service_rate=1, servers=1), CUSTOMERS)
