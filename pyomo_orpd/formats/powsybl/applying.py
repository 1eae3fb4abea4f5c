"""Writing the settings of a solved case into the network that it came from, all or none."""

from typing import Any

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.other_tools.extras import require
from pyomo_orpd.formats.other_tools.sameness import check_same_grid
from pyomo_orpd.formats.powsybl.changes import make_changes
from pyomo_orpd.formats.powsybl.frames import in_physical_units, rows
from pyomo_orpd.formats.powsybl.set_points import set_points
from pyomo_orpd.formats.powsybl.settings import Dispatch, positions
from pyomo_orpd.formats.powsybl.to_egret import convert


def apply(case: Elements, network: Any, keeps_shares: bool = True) -> None:
    """Everything is checked before the first change. If one fails, those made are undone.

    `keeps_shares` is false if the network is bound for a file with no place for plants' shares.
    """
    refusal = require("pypowsybl").PyPowsyblError
    fresh = convert(network, settles_svcs=False)
    for name in case["shunt"].keys() & {
        row["id"] for row in rows(network, "static_var_compensators")
    }:
        fresh["elements"]["shunt"][name]["bs"] = case["shunt"][name].get("bs")  # it needs no steps
    check_same_grid(case, fresh)
    with in_physical_units(network):
        dispatch = Dispatch(case, fresh["elements"], network)
        changes = [*positions(dispatch), *set_points(dispatch, keeps_shares)]
        try:
            make_changes(network, changes)
        except refusal as error:
            raise CaseError(f"PowSyBl refuses a setting, so none is changed: {error}") from None
