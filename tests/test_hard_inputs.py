"""Inputs on which queueing tools tend to overflow, divide by zero or go wrong in silence."""

import math
import warnings
from fractions import Fraction

import numpy as np
import pytest
from mmc_solvers import MMC_SOLVERS
from scipy import sparse
from witness import assert_promise, precise_rate_matrix

from qmodels import (
    ApproximationWarning,
    MGcQueue,
    PhaseType,
    ShiftedNPolicyQueue,
    SpeedSwitchingQueue,
    UnstableError,
    matrix_geometric,
    rate_matrix,
    stationary_distribution,
)
from qmodels.markov import birth_death, level_dependent_qbd

SLOW, FAST = 1 / 2.8, 1 / 1.3
EMBEDDED_CHAINS = ["outamazirt", "khazaei", "chang"]
GENERATOR_SOLVERS = {
    "dense": stationary_distribution,
    "sparse": lambda matrix: stationary_distribution(sparse.csr_array(matrix)),
    "by levels": lambda matrix: level_dependent_qbd(matrix, range(len(matrix))),
}
every_queue = pytest.mark.parametrize("solve", MMC_SOLVERS.values(), ids=list(MMC_SOLVERS))
every_generator = pytest.mark.parametrize(
    "solve", GENERATOR_SOLVERS.values(), ids=list(GENERATOR_SOLVERS)
)
every_rate_matrix = pytest.mark.parametrize("method", ["auto", "explicit", "reduction"])
finite_queues = pytest.mark.parametrize(
    ("arrival", "servers", "capacity", "loss"),
    [
        pytest.param(143, 144, 200, 0.0107482524076, id="large factorials"),
        pytest.param(2, 1, 1100, 0.5, id="a power past 1e308"),
        pytest.param(4, 4, 10, 0.108474576271, id="load exactly 1"),
    ],
)


def exact_distribution(arrival, servers, capacity):
    weights = [Fraction(1)]
    for n in range(1, capacity + 1):
        weights.append(weights[-1] * Fraction(arrival) / min(n, servers))
    total = sum(weights)
    return [float(weight / total) for weight in weights]


def switching(arrival, rates=(SLOW, FAST)):
    return SpeedSwitchingQueue(
        arrival_rate=arrival, service_rates=rates, p_up=0.5, p_down=0.5, power=(1, 2, 3)
    )


@every_queue
@finite_queues
def test_finite_queues(solve, arrival, servers, capacity, loss):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ApproximationWarning)  # overload is outside some ranges
        solution = solve(arrival, 1, servers, capacity)
    assert_promise(solution.loss_probability, loss)
    assert_promise(solution.distribution, exact_distribution(arrival, servers, capacity))


@pytest.mark.parametrize("method", EMBEDDED_CHAINS)
@finite_queues
def test_the_embedded_chains_warn_and_still_give_a_law(method, arrival, servers, capacity, loss):
    law = PhaseType.erlang(1)
    queue = MGcQueue(arrival_rate=arrival, service_time=law, servers=servers, capacity=capacity)
    with pytest.warns(ApproximationWarning):
        solution = queue.solve(method)
    assert not solution.exact
    assert solution.distribution.min() >= 0
    assert_promise(solution.distribution.sum(), 1)


@every_queue
def test_an_unstable_queue(solve):
    with pytest.raises(UnstableError, match="1.142857"):
        solve(16, 1, 14, None)


@every_queue
def test_an_infinite_service_rate(solve):
    with pytest.raises(ValueError, match=r"(service_rate|rates\[0\]) must be .*finite, got inf"):
        solve(1, math.inf, 2, 5)


def test_service_that_takes_no_time_in_the_other_models():
    with pytest.raises(ValueError, match="service_time must be .*got 0"):
        MGcQueue(arrival_rate=1, service_time=0, servers=2, capacity=5)
    with pytest.raises(ValueError, match="mean must be positive and finite, got 0"):
        PhaseType.erlang(2, mean=0)
    with pytest.raises(ValueError, match=r"service_rates\[1\] must be .*got inf"):
        switching(0.5, (1, math.inf))
    with pytest.raises(ValueError, match="service_rate must be .*got inf"):
        ShiftedNPolicyQueue(
            arrival_rate=1, service_rate=math.inf, servers=3, always_on=1, threshold=3, capacity=9
        )


@every_generator
def test_a_generator_of_zeros(solve):
    with pytest.raises(ValueError, match="2 closed classes"):
        solve(np.zeros((2, 2)))


@every_generator
@pytest.mark.parametrize("unit", [1e-300, 1, 1e308])
def test_a_row_may_miss_zero_by_rounding_only(solve, unit):
    with pytest.raises(ValueError, match="row 1 of generator must sum to 0"):
        solve(np.array([[-1, 1], [1 + 1e-5, -1]]) * unit)
    assert_promise(solve(np.array([[-1, 1], [1 + 1e-15, -1]]) * unit), [0.5, 0.5])


@every_generator
def test_a_chain_on_which_iteration_oscillates(solve):
    assert_promise(solve([[-1, 1], [1, -1]]), [0.5, 0.5])


@every_generator
def test_probabilities_down_to_1e_minus_200_from_a_generator(solve):
    rates = np.diag([0.01] * 100, 1) + np.diag([1.0] * 100, -1)
    truth = exact_distribution(0.01, 1, 100)
    assert_promise(solve(rates - np.diag(rates.sum(axis=1))), truth)
    assert_promise(birth_death([0.01] * 100, [1] * 100), truth)


@every_queue
def test_probabilities_down_to_1e_minus_200_in_a_queue(solve):
    assert_promise(solve(0.01, 1, 1, 100).distribution, exact_distribution(0.01, 1, 100))


@every_rate_matrix
def test_speed_switching_at_the_edge_of_stability(method):
    queue = switching(math.sqrt(SLOW * FAST) * (1 - 1e-8))
    truth = precise_rate_matrix(queue.blocks).astype(float)
    for rates in rate_matrix(queue.blocks, method), queue.solve(method).rate_matrix:
        assert f"{1 - np.abs(np.linalg.eigvals(rates)).max():.2e}" == "1.09e-08"
        np.testing.assert_allclose(rates, truth, rtol=1e-13)


@every_rate_matrix
def test_speed_switching_past_the_edge(method):
    queue = switching(0.6)
    with pytest.raises(UnstableError):
        queue.solve(method)
    for solve in rate_matrix, matrix_geometric:
        with pytest.raises(UnstableError):
            solve(queue.blocks, method=method)


def test_moments_on_the_edge_of_what_four_phases_reach():
    assert PhaseType.fit([1, 1.25, 1.875]) == PhaseType.erlang(4)


@pytest.mark.parametrize("method", ["auto", "exact", "moment_fit"])
def test_a_long_queue_with_hyperexponential_service(method):
    law = PhaseType.fit([1, 5])  # SCV 4, balanced means
    solution = MGcQueue(arrival_rate=45, service_time=law, servers=50, capacity=450).solve(method)
    p = solution.distribution
    busy = p @ np.minimum(np.arange(451), 50)
    assert_promise([45 * (1 - p[-1]), solution.throughput, solution.mean_busy_servers], [busy] * 3)
