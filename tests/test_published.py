"""Values that others published. The rest of published.json is tested beside its solver."""

import pytest
from mmc_solvers import MMC_SOLVERS
from numpy.testing import assert_allclose
from scipy import sparse
from witness import published

from qmodels import stationary_distribution
from qmodels.markov import level_dependent_qbd


@pytest.mark.parametrize("solver", MMC_SOLVERS)
@pytest.mark.parametrize("name", ["octave-mmck-a", "octave-mmck-c"])
def test_finite_queues_of_octave_queueing(name, solver):
    given, expected, tolerance = published(name)
    solution = MMC_SOLVERS[solver](given["lam"], given["mu"], given["c"], given["K"])
    found = {
        "p0": solution.distribution[0],
        "p_loss": solution.loss_probability,
        "mean_number": solution.mean_number,
        "mean_response": solution.mean_response_time,
        "mean_wait": solution.mean_waiting_time,
    }
    for measure, value in expected.items():
        assert_allclose(found[measure], value, **tolerance, err_msg=measure)


def test_example_3_2_of_bolch_et_al():
    given, expected, tolerance = published("bolch-ctmc")
    for found in (
        stationary_distribution(given["Q"]),
        stationary_distribution(sparse.csr_array(given["Q"])),
        level_dependent_qbd(given["Q"], [0, 1, 2, 3, 1, 2, 3]),
    ):
        assert_allclose(found, expected["pi"], **tolerance)
