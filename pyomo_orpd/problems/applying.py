"""`orpd.apply`."""

from pyomo_orpd.errors import CaseError, ORPDError
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.egret.writer import check_whole_solution
from pyomo_orpd.formats.networks import tool_of
from pyomo_orpd.results.grid_result import GridResult
from pyomo_orpd.results.result import Result


def apply(result: Result | GridResult, target: object) -> None:
    """Write the settings of a dispatch into a pandapower or PowSyBl network: all, or none.

    These are its tap positions, shunt steps and set-points. That tool's own power flow then finds
    the voltages and the losses of the result.

    Parameters
    ----------
    result
        From `solve`; or, for a model with several grids, one of its `grids`.
    target
        The network that was solved, or a copy of it.

    Raises
    ------
    ORPDError
        If the result has no dispatch.
    CaseError
        If the target is another grid, or a device lacks the position that the result gives it.

    Examples
    --------
    >>> import pandapower.networks
    >>> net = pandapower.networks.case9()
    >>> orpd.apply(orpd.solve(net), net)
    >>> net.gen.p_mw.round().tolist()
    [134.0, 94.0]
    """
    if not isinstance(result, Result | GridResult):
        raise ORPDError(f"apply takes a result of solve first, not {type(result).__name__}")
    if (tool := tool_of(target)) is None:
        raise CaseError(
            f"settings go into a pandapower or PowSyBl network, not {type(target).__name__}; "
            "for a file, give the result's model_data to write_case"
        )
    if result.model_data is None:
        raise ORPDError(
            "the result has no dispatch of one grid to apply; see its status and its message, "
            "or take one of its grids"
        )
    check_whole_solution(result.model_data)
    tool.apply(Elements(result.model_data), target)
