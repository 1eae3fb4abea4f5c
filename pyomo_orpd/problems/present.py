"""`orpd.power_flow`."""

from pyomo_orpd.formats.cases import CaseSource
from pyomo_orpd.formats.controls_file import ControlsSource
from pyomo_orpd.formats.egret.writer import solved_case
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.results.power_flow_result import PowerFlowResult, present_state


def power_flow(
    data: CaseSource, *, controls: ControlsSource = None, reactive_limits: bool = True
) -> PowerFlowResult:
    """The AC power flow of a case as it stands, by Newton's method. Nothing is optimised.

    Generators keep their active power, but for the slack, and hold their voltage set-points. Taps,
    shunts and DC lines stay as the case has them.

    Parameters
    ----------
    data
        Anything that `read_case` takes. It is not changed.
    controls
        As for `solve`. They give the voltage limits, and who shares the slack.
    reactive_limits
        Whether generators stop at their reactive limits, and let the voltage go. Those at a
        reference bus never do, and are listed among the violations if they pass one.

    Returns
    -------
    PowerFlowResult
        The operable solution, even if the case holds stale voltages. If none is found, `message`
        says why. That is no error.

    Raises
    ------
    CaseError, ControlsError
        If the case or the controls are at fault.

    Examples
    --------
    >>> flow = orpd.power_flow("case9")
    >>> flow.converged, round(flow.losses_mw, 2), flow.violations
    (True, 4.64, [])
    """
    case = load_case(data, controls)
    result = present_state(case, reactive_limits)
    if result._solution is not None:
        result.model_data = solved_case(case, result._solution, result.cost, is_dispatch=False)
    return result
