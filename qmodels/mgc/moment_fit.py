"""Replace the service time by a phase-type law with the same moments, and solve that exactly."""

import math
import warnings
from contextlib import suppress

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
    law._need_variance("moment_fit")
    if not math.isclose(law.scv, 1):  # else one phase will do
        exact.check_size("method 'moment_fit'", servers, capacity, 2)
    if law.scv * phases < 1 - 1e-9:
        message = (
            f"the fit needs an SCV of at least 1/{phases}, as only {phases} phases are affordable "
            f"with {servers} servers, got {law.scv:.3g}; an Erlang law stands in"
        )
        warnings.warn(message, ApproximationWarning, stacklevel=4)
        return PhaseType.erlang(phases, mean=law.mean)
    fit = PhaseType.fit([1, second])
    if law.scv > 1 and third < math.inf:
        with suppress(ModelTooLargeError):
            closer = PhaseType.fit([1, second, third])
            fit = closer if closer.phases <= phases else fit
    return fit.with_mean(law.mean)
