import pickle
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given
from strategies import hysteresis_queues, multilevel_queues
from witness import assert_measures, assert_promise, precise, reference_cases

from qmodels import (
    MMcQueue,
    ModelTooLargeError,
    MultiLevelQueue,
    PhaseType,
    Solution,
    UnstableError,
)

QUEUE = MultiLevelQueue(
    arrival_rate=2.5,
    service_rate=1,
    servers=[1, 2, 4],
    up_thresholds=[3, {6: 0.5, 7: 1}],
    down_thresholds=[1, {4: 0.5}],
    activation_delay=2,
    capacity=20,
)
BURSTY = {"arrival_rate": None, "interarrival": PhaseType.fit([0.4, 0.8])}


def measures(solution):
    return {name: getattr(solution, name) for name in Solution._SHOWN}


def build(arguments):
    arguments = dict(arguments)
    if isinstance(rate := arguments.get("arrival_rate"), dict):
        arguments["arrival_rate"] = lambda n: (rate["sources"] - n) * rate["rate_per_source"]
    if "interarrival" in arguments:
        arguments["interarrival"] = PhaseType(**arguments["interarrival"])
    for name in "up_thresholds", "down_thresholds":
        arguments[name] = [
            {int(n): p for n, p in item.items()} if isinstance(item, dict) else item
            for item in arguments[name]
        ]
    return MultiLevelQueue(**arguments)


@pytest.mark.parametrize("case", reference_cases(__file__))
def test_reference_values(case):
    assert_measures(build(case["model"]).solve(), case["expected"])


@given(multilevel_queues())
def test_every_state_against_a_precise_chain(queue):
    solution, truth = queue.solve(), precise(queue._start(), queue.transitions)
    assert_promise(solution.joint_distribution, truth)
    assert_promise(solution.mean_pending_levels, sum(s[2] * p for s, p in truth.items()))
    switched = [
        p * rate * (queue.servers[target[1]] - queue.servers[state[1]])
        for state, p in truth.items()
        for target, rate in queue.transitions(state)
    ]
    assert_promise(solution.activation_rate, sum(x for x in switched if x > 0))
    assert_promise(solution.deactivation_rate, solution.activation_rate)
    assert_promise(solution.arrival_distribution.sum(), 1)


@given(hysteresis_queues())
def test_hard_thresholds_with_no_delay_are_the_hysteresis_queue(queue):
    solution, truth = MultiLevelQueue(**asdict(queue)).solve(), queue.solve()
    assert_measures(solution, measures(truth))
    assert_promise(solution.distribution, truth.distribution)
    assert_promise(solution.arrival_distribution, truth.distribution)
    assert_promise(solution.level_probabilities, truth.level_probabilities)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        BURSTY,
        {"activation_delay": 0},
        {"arrival_rate": 0.7, "up_thresholds": [{3: 0.5}, {7: 0.5}]},
        {"arrival_rate": lambda n: 2 + 300 / (n + 1)},
        {"up_thresholds": lambda *_: 0.9, "down_thresholds": lambda *_: 0.02},
        {"service_rate": None, "completion_rate": lambda n, level: 3 + level + 1 / n},
    ],
)
def test_an_unbounded_queue_is_the_limit_of_large_ones(changes):
    solution = replace(QUEUE, capacity=None, **changes).solve()
    large = replace(QUEUE, capacity=3000, **changes).solve()
    assert_measures(solution, measures(large) | {"loss_probability": 0})
    length = min(len(solution.distribution), 1500)
    assert large.distribution[length:].sum() < 1e-16
    assert_promise(solution.distribution[:length], large.distribution[:length])
    assert_promise(solution.arrival_distribution[:length], large.arrival_distribution[:length])
    assert sum(solution.joint_distribution.values()) == pytest.approx(1, abs=1e-13)


def test_an_unbounded_queue_near_its_limit():
    rate = 4 * (1 - 1e-7)
    queue = replace(QUEUE, arrival_rate=rate, servers=[4, 4, 4], capacity=None)
    truth = MMcQueue(arrival_rate=rate, service_rate=1, servers=4).solve()
    assert queue.solve().mean_number == pytest.approx(truth.mean_number, rel=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        {"arrival_rate": 4},
        {"up_thresholds": [3, {7: 0.999}]},  # it may be stuck at 2 servers
        {"arrival_rate": lambda n: 5, "activation_delay": 0},
    ],
)
def test_unstable_queues(changes):
    with pytest.raises(UnstableError, match="must be below 1"):
        replace(QUEUE, capacity=None, **changes).solve()


def test_finite_sources_need_no_capacity_and_arrivals_see_one_source_fewer():
    def sources(count):
        arguments = {"servers": [3], "up_thresholds": [], "down_thresholds": []}
        return MultiLevelQueue(arrival_rate=lambda n: count - n, service_rate=2, **arguments)

    solution = sources(500).solve()
    assert solution.loss_probability == 0
    assert_promise(solution.arrival_distribution[:-1], sources(499).solve().distribution)


def test_functions_follow_the_same_convention_as_lists():
    queue = replace(QUEUE, up_thresholds=[3, 7], down_thresholds=[1, 4])
    same = replace(
        queue,
        up_thresholds=lambda n, level, pending: n == [3, 7][level + pending],
        down_thresholds=lambda n, level, pending: n == [1, 4][level + pending - 1],
    )
    assert_promise(same.solve().joint_distribution, queue.solve().joint_distribution)


def test_a_level_that_is_rare_beyond_the_range_of_a_double_and_then_takes_over():
    queue = MultiLevelQueue(
        arrival_rate=1,
        completion_rate=lambda n, level: [1e4, 1e-4][level],
        servers=[1, 2],
        up_thresholds=[100],
        down_thresholds=[2],
        capacity=105,
    )
    assert_promise(queue.solve().joint_distribution, precise((0, 0, 0), queue.transitions, 1200))


def test_models_and_solutions_can_be_stored():
    queue = replace(QUEUE, **BURSTY)
    assert hash(pickle.loads(pickle.dumps(QUEUE))) == hash(QUEUE)
    solution = pickle.loads(pickle.dumps(queue.solve()))
    assert_promise(solution.distribution, queue.solve().distribution)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"arrival_rate": None}, "exactly one of arrival_rate and interarrival"),
        ({"completion_rate": min}, "exactly one of service_rate and completion_rate"),
        ({"service_rate": [1, 1]}, "service_rate must have length 3"),
        ({"service_rate": np.inf}, "service_rate must be positive and finite, got inf"),
        ({"activation_delay": -1}, "activation_delay must be finite and at least 0, got -1"),
        ({"up_thresholds": [3]}, "up_thresholds must have length 2"),
        ({"up_thresholds": [7, 5]}, r"must increase, got up_thresholds\[1\] = 5 after 7"),
        ({"up_thresholds": [3, 20]}, "below capacity = 20, got 20"),
        ({"up_thresholds": [3, {6: 1.5}]}, r"up_thresholds\[1\]\[6\] must be a probability"),
        ({"down_thresholds": [4, 5]}, r"down_thresholds\[0\] must not exceed"),
        ({"arrival_rate": lambda n: 2.5 - n}, r"arrival_rate\(3\) must be finite and at least 0"),
        ({"up_thresholds": lambda *state: 2}, r"up_thresholds\(0, 0, 0\) must be a probability"),
    ],
)
def test_bad_models(changes, message):
    with pytest.raises(ValueError, match=message):
        replace(QUEUE, **changes).solve()


def test_too_large():
    with pytest.raises(ModelTooLargeError, match="300,000 customers"):
        replace(QUEUE, capacity=10**9).solve()
