"""The paper's formulas match cyclic reduction once mended, and each slip changes the answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qmodels import SpeedSwitchingQueue, rate_matrix
from qmodels.speed_switching import printed

NEGATIVE = [[[1, 0], [0, 1]], [[-5, 0], [0, -4]], [[1, 3], [2, 1]]]
JUMPS = [[[2, 1], [1, 1]], [[-8, 1], [1, -8]], [[1, 1], [0, 2]], [[2, 0], [1, 2]]]


def queue(p_up, p_down):
    return SpeedSwitchingQueue(
        arrival_rate=0.4, service_rates=(0.35, 0.8), p_up=p_up, p_down=p_down, power=(1, 2, 3)
    )


@pytest.mark.parametrize("top", [2, 3, 5])
def test_mended_formulas_match_reduction(top):
    rng = np.random.default_rng(top)
    for _ in range(30):
        blocks = rng.integers(1, 9, (top + 1, 2, 2)).astype(float)
        blocks[0] /= 10
        blocks[1] -= np.diag(blocks.sum(axis=(0, 2)))
        assert_allclose(printed.rate_matrix(blocks), rate_matrix(blocks, "reduction"), atol=1e-9)


@pytest.mark.parametrize(
    ("slip", "blocks"), [("(13)", queue(0.5, 0.25).blocks), ("(14)", NEGATIVE), ("cubic", JUMPS)]
)
def test_each_slip_changes_the_rate_matrix(slip, blocks):
    true = rate_matrix(blocks, "reduction")
    assert_allclose(printed.rate_matrix(blocks), true, rtol=1e-10)
    assert not np.allclose(printed.rate_matrix(blocks, misprints=[slip]), true, rtol=1e-6)


def test_a_singular_down_block_needs_the_quadratic():
    blocks = queue(0.5, 1).blocks
    assert_allclose(printed.rate_matrix(blocks), rate_matrix(blocks, "reduction"), rtol=1e-10)
    with pytest.raises(ZeroDivisionError):
        printed.rate_matrix(blocks, misprints=["(11)"])


@pytest.mark.parametrize("p_up", [0.5, 1])
def test_mended_44_gives_the_first_level(p_up):
    model = queue(p_up, 0.25)
    solution = model.solve("reduction")
    system = printed.first_level_system(model.blocks, solution.rate_matrix)
    true = [solution.joint_distribution[1, mode] for mode in (0, 1)]
    assert_allclose(np.linalg.inv(system)[1], true, rtol=1e-10)


def test_first_line_of_44_is_empty_as_printed():
    blocks = queue(0.5, 0.25).blocks
    system = printed.first_level_system(blocks, rate_matrix(blocks), misprints=["(44)"])
    assert abs(system[:, 0]).max() < 1e-12


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="misprints"):
        printed.rate_matrix(NEGATIVE, misprints=["(99)"])
    with pytest.raises(ValueError, match="blocks"):
        printed.rate_matrix(np.zeros((3, 3, 3)))
