"""Every model and exact method that can solve an M/M/c/K queue."""

from functools import partial

from qmodels import HysteresisQueue, MGcQueue, MMcQueue, MultiLevelQueue, PhaseType


def plain(method, arrival, service, servers, capacity):
    queue = MMcQueue(arrival_rate=arrival, service_rate=service, servers=servers, capacity=capacity)
    return queue.solve(method)


def one_level(model, method, arrival, service, servers, capacity):
    levels = {"servers": [servers], "up_thresholds": [], "down_thresholds": []}
    queue = model(arrival_rate=arrival, service_rate=service, capacity=capacity, **levels)
    return queue.solve(method)


def general(phases, method, arrival, service, servers, capacity):
    # Two phases of one rate are still exponential, but take the phase-type solver's path.
    law = PhaseType.hyperexponential([1 / phases] * phases, [service] * phases)
    queue = MGcQueue(arrival_rate=arrival, service_time=law, servers=servers, capacity=capacity)
    return queue.solve(method)


# Each takes the arrival rate, the service rate, the servers and the capacity.
MMC_SOLVERS = {
    **{f"mmc-{m}": partial(plain, m) for m in ("auto", "closed_form", "gth")},
    **{
        f"hysteresis-{m}": partial(one_level, HysteresisQueue, m)
        for m in ("auto", "closed_form", "sca", "ldqbd", "gth")
    },
    **{
        f"multilevel-{m}": partial(one_level, MultiLevelQueue, m)
        for m in ("auto", "direct", "fixed_point", "decomposition")
    },
    # The classical approximations are exact for exponential service; the embedded chains are not.
    **{
        f"mgc-{m}": partial(general, 1, m)
        for m in ("auto", "exact", "moment_fit", "kimura", "tijms")
    },
    "mgc-two-phases": partial(general, 2, "exact"),
}
