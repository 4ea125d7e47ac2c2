"""The prices that turn a queue's measures into one cost per unit time."""

from dataclasses import asdict, dataclass

from qmodels import _checks as check


@dataclass(frozen=True, kw_only=True)
class Costs:
    """Prices for :meth:`Solution.cost`. Each is at least 0, and 0 if left out.

    Parameters
    ----------
    holding : float
        Per customer in the system, served or waiting, per unit time.
    waiting : float
        Per customer in the queue, per unit time.
    active : float
        Per server that is switched on, busy or idle, per unit time.
    standby : float
        Per server that is switched off, per unit time.
    activation : float
        Per server switched on.
    deactivation : float
        Per server switched off.
    loss : float
        Per arrival that finds the system full.

    Examples
    --------
    >>> from qmodels import MMcQueue
    >>> solution = MMcQueue(arrival_rate=1, service_rate=2, servers=1).solve()
    >>> round(solution.cost(Costs(holding=3, active=5)), 9)
    8.0
    """

    holding: float = 0
    waiting: float = 0
    active: float = 0
    standby: float = 0
    activation: float = 0
    deactivation: float = 0
    loss: float = 0

    def __post_init__(self) -> None:
        check.store(self, **{k: check.non_negative(k, v) for k, v in asdict(self).items()})
