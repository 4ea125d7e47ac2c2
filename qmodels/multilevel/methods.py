"""Running a method: how far to list the states, when there is no capacity to say."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qmodels.errors import UnstableError
from qmodels.multilevel import decomposition, direct, fixed_point
from qmodels.multilevel.skeleton import Levels, Skeleton
from qmodels.multilevel.solution import MultiLevelSolution

if TYPE_CHECKING:
    from qmodels.multilevel.model import MultiLevelQueue

METHODS = {
    "direct": direct.solve,
    "fixed_point": fixed_point.solve,
    "decomposition": decomposition.solve,
}
# A queue that is still overloaded with this many customers is taken to stay so.
HOPELESS = 16_000


def solve(
    queue: MultiLevelQueue, method: str, tolerance: float | None, max_iterations: int | None
) -> MultiLevelSolution:
    """List the states up to the capacity, or up to the geometric tail, and solve."""
    known = queue.capacity or queue._tail_start()
    last = known or 2 * queue.servers[-1] + 64
    while True:
        skeleton = Skeleton.of(queue, last)
        # A function may change its mind at any n, so go on until the rest cannot matter.
        if known or skeleton.bounded or _is_far_enough(queue, skeleton):
            levels: Levels = METHODS[method](queue, skeleton, tolerance, max_iterations)
            return MultiLevelSolution._of(queue, method, skeleton, levels)
        last *= 2


def _is_far_enough(queue: MultiLevelQueue, skeleton: Skeleton) -> bool:
    try:
        weights, _, tail, _ = direct.solve(queue, skeleton)
    except UnstableError:
        if skeleton.last >= HOPELESS:
            raise
        return False
    enough = 1e-300 if skeleton.last < 4000 else 1e-30  # the first is cheap in most queues
    return tail is None or (weights[-1].ravel() @ tail[1]).sum() < enough
