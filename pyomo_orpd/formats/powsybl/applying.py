"""Writing the settings of a solved case into the network that it came from, all or none."""

from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.other_tools.extras import require
from pyomo_orpd.formats.other_tools.sameness import check_same_grid
from pyomo_orpd.formats.powsybl.frames import in_physical_units
from pyomo_orpd.formats.powsybl.set_points import set_points
from pyomo_orpd.formats.powsybl.settings import Change, Dispatch, positions
from pyomo_orpd.formats.powsybl.to_egret import convert


def apply(case: Elements, network: Any, keeps_shares: bool = True) -> None:
    """Everything is checked before the first change. If one fails, those made are undone.

    `keeps_shares` is false if the network is bound for a file with no place for plants' shares.
    """
    refusal = require("pypowsybl").PyPowsyblError
    fresh = convert(network)
    for name in case["shunt"].keys() & set(network.get_static_var_compensators().index):
        fresh["elements"]["shunt"][name]["bs"] = case["shunt"][name].get("bs")  # it needs no steps
    check_same_grid(case, fresh)
    with in_physical_units(network):
        dispatch = Dispatch(case, fresh["elements"], network)
        changes = [*positions(dispatch), *set_points(dispatch, keeps_shares)]
        try:
            _make(network, changes)
        except refusal as error:
            raise CaseError(f"PowSyBl refuses a setting, so none is changed: {error}") from None


def _make(network: Any, changes: Iterable[Change]) -> None:
    with ExitStack() as undoing:
        for table, key, column, before, after in changes:
            if before is None:
                network.create_extensions(table, **key, **{column: after})
                undoing.callback(network.remove_extensions, table, list(key.values()))
            elif before != after:
                _update(network, table, key, column, after)
                undoing.callback(_update, network, table, key, column, before)
        undoing.pop_all()


def _update(network: Any, table: str, key: dict[str, str], column: str, value: Any) -> None:
    """The side of a three-winding transformer's tap changer is understood only in an index."""
    import pandas as pd  # it comes with pypowsybl

    frame = pd.DataFrame([key | {column: value}]).set_index(list(key))
    if update := getattr(network, f"update_{table}", None):
        update(frame)
    else:
        network.update_extensions(table, frame)
