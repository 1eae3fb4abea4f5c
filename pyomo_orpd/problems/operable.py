"""Warn of a dispatch that keeps all limits, but in which no grid can run.

The model has the power flow equations, and so all their solutions. With much compensation, a
solution beyond the point of voltage collapse can lie within the voltage limits.
"""

from pyomo_orpd.network.active_power import slack_shares
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.outages.remains import Contingency, at_dispatch, without
from pyomo_orpd.network.power_flow import Flow
from pyomo_orpd.network.solution import Solution

COLLAPSED = (
    "The dispatch solves the equations, but it lies beyond the point of voltage collapse, so the "
    "grid cannot run there: do not send it. Raise the lower voltage limits, or ease the heaviest "
    "transfer, and solve again."
)
WOUND = (
    "The dispatch solves the equations, but its angles make a whole turn round a loop, so the "
    "grid cannot run there: do not send it. Check the phase shifts and the stored angles."
)


def operability_warning(case: Case, dispatch: Solution) -> str:
    """Return why a dispatch of an unedited model is not operable, or else an empty string.

    Each plant is taken to hold its voltage, as it does in a power flow of the solved case. The
    dispatch is a solution already, so the test needs no step of Newton's method.
    """
    if case.network.other_kinds:
        return ""
    network = without(at_dispatch(case, dispatch), Contingency(""))
    supplied = {network.reference_of[unit.bus] for unit in network.generators.values()}
    if not supplied.issuperset(network.references):
        return ""  # an island without a generator has no power flow
    flow = Flow(network, slack_shares(network, case.controls))
    state = next(flow.starts())
    return COLLAPSED if flow.is_collapsed(state) else WOUND * flow.is_wound(state)
