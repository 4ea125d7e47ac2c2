"""Replace the service time by a phase-type law with the same moments, and solve that exactly."""

import math
import warnings

from qmodels.errors import ApproximationWarning, ModelTooLargeError
from qmodels.markov import PhaseType
from qmodels.mgc import exact
from qmodels.mgc.service import ServiceLaw

MAX_PHASES = 50
BUDGET = 0.15  # of the exact method's size limit, which keeps a fit to a second or so


def affordable_phases(servers: int, capacity: int | None) -> int:
    """Return the most phases that a fit may have; 2 are always tried."""
    phases = 2
    while phases < MAX_PHASES and exact.size(servers, capacity, phases + 1) <= BUDGET:
        phases += 1
    return phases


def fitted(law: ServiceLaw, servers: int, capacity: int | None) -> PhaseType:
    """Match three moments of a law that varies more than an exponential one, else two."""
    (second, third), phases = law._shape, affordable_phases(servers, capacity)
    if second == math.inf:
        raise ValueError("method 'moment_fit' needs a service_time of finite variance, got inf")
    if law.scv * phases < 1 - 1e-9:
        message = (
            f"the fit needs an SCV of at least 1/{phases}, as only {phases} phases are affordable "
            f"with {servers} servers, got {law.scv:.3g}; an Erlang law stands in"
        )
        warnings.warn(message, ApproximationWarning, stacklevel=4)
        return PhaseType.erlang(phases, mean=law.mean)
    fit = PhaseType.fit([1, second])
    if law.scv > 1 and third < math.inf:
        try:
            fit = closer if (closer := PhaseType.fit([1, second, third])).phases <= phases else fit
        except ModelTooLargeError:
            pass
    return fit.with_mean(law.mean)
