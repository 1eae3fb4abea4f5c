"""The grid as it stands."""

from dataclasses import dataclass, field, replace

from egret.data.model_data import ModelData

from pyomo_orpd.network.active_power import slack_shares
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.power_flow import NoPowerFlow, NotOperable, solve_power_flow
from pyomo_orpd.network.solution import Finding, Solution
from pyomo_orpd.results.tables import Tables
from pyomo_orpd.results.violations import objective_value, violations


@dataclass
class PowerFlowResult(Tables):
    """What `power_flow` found. It has the same tables as a `Result`, without prices.

    Attributes
    ----------
    converged
        If false, the figures are None, and the solved columns of the tables are NaN. A collapsed
        solution does not count, unless the case itself holds it and no operable one is found.
    message
        Why no operable solution was found. It is empty if the figures are those of one.
    case
        The name of the case.
    losses_mw
        Generation less load.
    cost
        In $/h, if the case has costs.
    violations
        The limits that are broken, largest first. Each has `element`, `quantity`, `amount`, `unit`
        and `per_unit`.
    model_data
        The case with its voltages, flows and outputs, for `write_case`.

    Examples
    --------
    >>> flow = orpd.power_flow("case14")
    >>> flow.violations[0].element, round(flow.buses.vm["8"].item(), 3)
    ('generator 1', 1.09)
    """

    converged: bool = False
    message: str = ""
    case: str = ""
    losses_mw: float | None = None
    cost: float | None = None
    violations: list[Finding] = field(default_factory=list)
    model_data: ModelData | None = field(default=None, repr=False)
    _case: Case | None = field(default=None, repr=False)
    _solution: Solution | None = field(default=None, repr=False)


def present_state(case: Case, reactive_limits: bool = True) -> PowerFlowResult:
    """The power flow of a case. One without an operable solution says so, and raises nothing."""
    network, message = case.network, ""
    try:
        state = solve_power_flow(network, slack_shares(network, case.controls), reactive_limits)
    except NotOperable as cause:
        message = f"The power flow of the case as it stands has no operable solution: {cause}."
        if cause.stored is None:
            return PowerFlowResult(message=message, case=network.name, _case=case)
        state = cause.stored
        message += " The case holds that very solution, so its figures are shown all the same."
    except NoPowerFlow as cause:
        message = f"The power flow of the case as it stands does not converge: {cause}."
        return PowerFlowResult(message=message, case=network.name, _case=case)
    state = replace(
        state,
        taps={name: tap.unmoved() for name, tap in case.tap_changers.items()},
        shunts={name: bank.unmoved() for name, bank in case.banks.items()},
    )
    return PowerFlowResult(
        converged=True,
        message=message,
        case=network.name,
        losses_mw=state.losses * network.base_mva,
        cost=objective_value(case, state, {"cost": 1}),
        violations=violations(case, state),
        _case=case,
        _solution=state,
    )
