import subprocess
import sys

import pytest

from qmodels import Costs, HysteresisQueue, MMcQueue

SOLUTION = MMcQueue(arrival_rate=1, service_rate=1, servers=1, capacity=3).solve()


def test_importing_loads_neither_sympy_nor_matplotlib():
    code = "import sys, qmodels; print({'sympy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_solution_shows_its_measures():
    assert "loss_probability     0.25" in repr(SOLUTION)
    assert "<td>mean_number</td><td>1.5</td>" in SOLUTION._repr_html_()
    assert SOLUTION.plot().lines[0].get_ydata().tolist() == [0.25] * 4


def test_the_diagram_has_one_arrow_per_transition():
    queue = HysteresisQueue(
        arrival_rate=1, service_rate=1, servers=[1, 2], up_thresholds=[3], down_thresholds=[1]
    )
    # Drawn to 6 customers: 3 steps each way at level 0, 4 at level 1, and 2 switches.
    assert len(queue.plot().patches) == 16


def test_bad_costs():
    with pytest.raises(ValueError, match="holding must be finite and at least 0, got -1"):
        Costs(holding=-1)
    with pytest.raises(TypeError, match="costs must be a Costs"):
        SOLUTION.cost({"holding": 1})


def test_numbers_beyond_a_double_are_refused_by_name():
    with pytest.raises(ValueError, match="capacity must fit in a double"):
        MMcQueue(arrival_rate=1, service_rate=1, servers=2, capacity=10**400)
    with pytest.raises(ValueError, match="costs must keep the total within the range"):
        MMcQueue(arrival_rate=1, service_rate=1, servers=2).solve().cost(Costs(active=1e308))
