"""One run: arrivals, warm-up, events and their tally."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from qmodels import _checks as check
from qmodels.simulation.events import CHUNK, arrival_times, exponential_service
from qmodels.simulation.general import general_service
from qmodels.simulation.result import Simulation
from qmodels.simulation.system import System
from qmodels.simulation.tally import tally

MAX_ARRIVALS = 100_000_000  # each keeps a response time of 8 bytes
LONG_RUN = 5_000_000


def simulate(
    model: Any,
    n_arrivals: int = 100_000,
    seed: int | np.random.Generator | None = None,
    *,
    discipline: str = "fcfs",
    warm_up: int | None = None,
    progress: bool | None = None,
) -> Simulation:
    """Run a queue from empty, event by event, and return its measures.

    Parameters
    ----------
    model : object
        Any queue of this package. An unbounded one that is plainly unstable raises
        :class:`UnstableError`.
    n_arrivals : int
        The arrivals to measure, lost or not; with the warm-up, at most 100 million.
    seed : int or numpy.random.Generator, optional
        The same integer gives the same run. NumPy's global state is neither read nor changed.
    discipline : {"fcfs", "oldest"}
        ``"fcfs"`` gives each of the oldest customers a server of its own, and sends the newest of
        them back to wait when servers stop. With ``"oldest"`` every completion removes the oldest
        customer, as one fast server would. Only `response_times` depends on this.
    warm_up : int, optional
        Further arrivals that come first and are not measured; by default a tenth as many. They
        should span many service times, which with hundreds of servers takes thousands of arrivals.
    progress : bool, optional
        Whether to show a progress bar; by default only from 5 million arrivals.

    Examples
    --------
    >>> from qmodels import HysteresisQueue
    >>> queue = HysteresisQueue(arrival_rate=3, service_rate=1, servers=[2, 5],
    ...                         up_thresholds=[6], down_thresholds=[3])
    >>> run = simulate(queue, n_arrivals=100_000, seed=1)
    >>> low, high = run.confidence_interval("mean_number")
    >>> low < queue.solve().mean_number < high
    True

    With constant service, one server and load 1/2, the mean wait is 1/2:

    >>> from qmodels import MGcQueue
    >>> run = simulate(MGcQueue(arrival_rate=0.5, service_time=1, servers=1), seed=1)
    >>> round(run.mean_waiting_time, 1), round(run.probability_of_immediate_service, 1)
    (0.5, 0.5)
    """
    system = System.of(model)
    n_arrivals = check.count("n_arrivals", n_arrivals, 1)
    warm_up = n_arrivals // 10 if warm_up is None else check.count("warm_up", warm_up)
    check.choice("discipline", discipline, ["fcfs", "oldest"])
    if seed is not None and not isinstance(seed, np.random.Generator):
        seed = check.count("seed", seed)
    if progress is not None:
        check.instance("progress", progress, bool)
    total = warm_up + n_arrivals
    check.size("simulate", total, MAX_ARRIVALS, "arrivals", "average several shorter runs")
    system.check_stable()

    outside, inside = np.random.default_rng(seed).spawn(2)
    arrivals: Iterable[np.ndarray] = chain(
        arrival_times(system, warm_up, outside), arrival_times(system, n_arrivals, outside)
    )
    if progress or (progress is None and total >= LONG_RUN):
        arrivals = _with_bar(arrivals, total)
    loop = exponential_service if system.service_time is None else general_service
    run = loop(system, arrivals, discipline, inside)
    return tally(model, system, islice(run, math.ceil(warm_up / CHUNK), None), n_arrivals)


def _with_bar(chunks: Iterable[np.ndarray], total: int) -> Iterator[np.ndarray]:
    from tqdm import tqdm

    with tqdm(total=total, unit=" arrivals", unit_scale=True) as bar:
        for chunk in chunks:
            yield chunk
            bar.update(len(chunk))
