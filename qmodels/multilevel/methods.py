"""Running a method: how far to list the states, when there is no capacity to say."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qmodels import _checks as check
from qmodels.multilevel import decomposition, direct, fixed_point
from qmodels.multilevel.skeleton import Skeleton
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
    """List the states up to the capacity, the geometric tail or the last source, and solve."""
    last = queue.capacity or queue._tail_start()
    skeleton = Skeleton.of(queue, last) if last else _far_enough(queue)
    levels = METHODS[method](queue, skeleton, tolerance, max_iterations)
    return MultiLevelSolution._of(queue, method, skeleton, levels)


def _far_enough(queue: MultiLevelQueue) -> Skeleton:
    """A function may change its mind at any n, so go on until the rest cannot matter."""
    last = 2 * queue.servers[-1] + 64
    while (skeleton := Skeleton.of(queue, last)).arrival[-1]:
        weights, arrivals, *_ = direct.solve(queue, skeleton)
        if weights[-1].sum() < (1e-300 if last < 4000 else 1e-30):  # the first is usually cheap
            break
        if last >= HOPELESS:
            far = range(last // 2, last + 1)
            mass = sum(weights[n].sum() for n in far)
            coming = sum((weights[n] @ arrivals[n]).sum() for n in far)
            going = sum(weights[n].sum(axis=1) @ skeleton.down[n].sum(axis=1) for n in far)
            check.stable(coming / mass * (1 + 1e-12), going / mass)
        last *= 2
    return skeleton
