"""The time series that a pandapower network carries: SimBench's profiles, or `ConstControl`s."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from pyomo_orpd.errors import CaseError, unknown
from pyomo_orpd.formats.pandapower.tables import rows

# By table and column, a DataFrame with a row for each period and a column for each element.
Series: TypeAlias = Mapping[tuple[str, str], Any]

# Where SimBench keeps the factors on a column, and how their names end.
_SIMBENCH = {
    ("load", "p_mw"): (["load"], "_pload"),
    ("load", "q_mvar"): (["load"], "_qload"),
    ("sgen", "p_mw"): (["powerplants", "renewables"], ""),
    ("gen", "p_mw"): (["powerplants", "renewables"], ""),
    ("storage", "p_mw"): (["storage"], ""),
}


def own_series(net: Any) -> Series:
    """Those of its controllers, if it has any with data; or else its profiles, if it has those."""
    import pandas as pd

    found: dict[tuple[str, str], list[Any]] = {}
    for key, frame in list(_of_controllers(net)) or _of_simbench(net):
        found.setdefault(key, []).append(frame)
    return {
        key: pd.concat(frames, axis=1) if frames[1:] else frames[0] for key, frames in found.items()
    }


def checked(net: Any, series: Series) -> Series:
    """Without the empty tables that SimBench gives."""
    import pandas as pd

    found = {}
    for (table, column), frame in series.items():
        where = f"the profile of {table} {column}"
        if not isinstance(frame, pd.DataFrame):
            raise CaseError(f"{where} must be a DataFrame, not {type(frame).__name__}")
        if not frame.shape[1]:
            continue
        if not isinstance(net.get(table), pd.DataFrame) or column not in net[table]:
            raise CaseError(f"{where}: the network has no such table or column")
        for index in frame.columns.difference(net[table].index):
            raise CaseError(f"{where}: {unknown(table, str(index), map(str, net[table].index))}")
        found[table, column] = frame
    lengths = {len(frame) for frame in found.values()}
    if len(lengths) != 1 or 0 in lengths:
        raise CaseError("the profiles must all have the same periods, and one at least")
    return found


def at_period(net: Any, series: Series, period: int) -> Any:
    """A light copy of the network, with the values of one period, and no series of its own."""
    other = copy.copy(net)
    other.pop("profiles", None)
    for (table, column), frame in series.items():
        cells, values = other[table][column].astype(object), frame.iloc[period]
        for index in values.index[values.isna()]:
            raise CaseError(f"the profile of {table} {index} has no {column} at {values.name}")
        cells.loc[values.index] = values
        other[table] = other[table].assign(**{column: cells.infer_objects()})
    if "controller" in other:
        other["controller"] = net.controller.drop([row.index for row in _feeding(net)])
    return other


def _feeding(net: Any) -> Iterator[Any]:
    for row in rows(net, "controller"):
        if row.is_on and getattr(row.cells.get("object"), "data_source", None) is not None:
            yield row


def _of_controllers(net: Any) -> Iterator[tuple[tuple[str, str], Any]]:
    for row in _feeding(net):
        control = row.cells["object"]
        try:
            frame = control.data_source.df[list(np.atleast_1d(control.profile_name))]
            elements = np.atleast_1d(control.element_index)
            frame = frame.iloc[:, [0] * len(elements)] if frame.shape[1] == 1 else frame
            frame = frame.set_axis(elements, axis=1)
            factor = getattr(control, "scale_factor", 1)
            yield (control.element, control.variable), frame if factor == 1 else frame * factor
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            cure = "only a ConstControl with a DFData is read; give the profiles as loads"
            raise row.error(f"its data cannot be read ({error}): {cure}") from None


def _of_simbench(net: Any) -> Iterator[tuple[tuple[str, str], Any]]:
    import pandas as pd

    profiles = net.get("profiles") or {}
    for (table, column), (homes, ending) in _SIMBENCH.items() if profiles else ():
        tables = [profiles[home] for home in homes if home in profiles]
        factors = {name: each[name] for each in tables for name in each.columns}
        columns = {}
        for row in (row for row in rows(net, table) if row.has("profile")):
            if (name := row.text("profile") + ending) not in factors:
                raise row.error(unknown("profile", name, factors))
            columns[row.index] = factors[name].to_numpy() * row.number(column, 0)
        if columns:
            times = next((each["time"] for each in tables if "time" in each and len(each)), None)
            yield (table, column), pd.DataFrame(columns, index=times)
