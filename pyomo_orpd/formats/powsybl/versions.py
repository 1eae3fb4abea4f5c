"""How elements regulate, in one form for all supported versions of pypowsybl.

This is the only module that knows how the versions differ.

Up to 1.16, each kind of element has columns of its own for its regulation, and extensions hold
the regulation of a battery and the slope of an SVC.

From 1.17, every kind has the columns `regulating`, `regulation_mode` and `regulation_value`. An
element that names a regulated terminal, even its own, has its target in `regulation_value`. Any
other element has NaN there, and follows `local_target_v` or `local_target_q`.
"""

import math
from typing import Any, NamedTuple

from pyomo_orpd.formats.powsybl.changes import Change, change
from pyomo_orpd.formats.powsybl.frames import Row, extensions, is_given, rows

GENERATORS, BATTERIES, STATIONS = "generators", "batteries", "vsc_converter_stations"
SVCS, SHUNTS, RATIO_TAPS = "static_var_compensators", "shunt_compensators", "ratio_tap_changers"

_BATTERY_EXTENSION, _SLOPE_EXTENSION = "voltageRegulation", "voltagePerReactivePowerControl"
_VOLTAGE, _SLOPED, _REACTIVE = "VOLTAGE", "VOLTAGE_PER_REACTIVE_POWER", "REACTIVE_POWER"

_OLD_SWITCH = "voltage_regulator_on"
_OLD_COLUMNS = {
    GENERATORS: ("voltage_regulator_on", "target_v", "target_q"),
    BATTERIES: ("target_q",),
    STATIONS: ("voltage_regulator_on", "target_v", "target_q"),
    SVCS: ("regulating", "regulation_mode", "target_v", "target_q"),
    SHUNTS: ("voltage_regulation_on", "target_v"),
    RATIO_TAPS: ("regulating", "target_v"),
}
_REGULATION = "regulating", "regulation_mode", "regulation_value", "regulated_element_id"
_NEW_COLUMNS = {
    GENERATORS: (*_REGULATION, "local_target_v", "local_target_q"),
    BATTERIES: (*_REGULATION, "local_target_v", "local_target_q"),
    STATIONS: (*_REGULATION, "local_target_v", "local_target_q"),
    SVCS: (*_REGULATION, "local_target_v", "local_target_q"),
    SHUNTS: (*_REGULATION, "local_target_v"),
    RATIO_TAPS: _REGULATION,
}


class Target(NamedTuple):
    """The cell that holds a target. Its value is in kV, or in MVAr that the element injects."""

    table: str
    row: Row
    column: str
    sign: int = 1  # -1 if the cell counts reactive power as a load does

    @property
    def value(self) -> float:
        return float(self.sign * self.row[self.column])

    def set_to(self, value: float) -> Change:
        return change(self.table, self.row, self.column, self.sign * value)


class Regulator(NamedTuple):
    """An element that can regulate, with the targets that PowSyBl's default load flow follows."""

    table: str
    row: Row
    voltage: Target | None  # None unless the element holds a voltage
    reactive: Target  # shunts and tap changers lack this cell
    has_slope: bool

    def hold_reactive_power(self, mvar: float) -> list[Change]:
        """Return the changes that end the holding of a voltage, once `reactive` has been set."""
        assert self.voltage is not None
        table, row = self.voltage.table, self.voltage.row
        if table != SVCS:
            switch = "regulating" if "regulating" in row else _OLD_SWITCH
            return [change(table, row, switch, False)]
        changes = [change(table, row, "regulation_mode", _REACTIVE)]  # an SVC that is off gives 0
        if is_given(row.get("regulation_value", math.nan)):
            changes.append(change(table, row, "regulation_value", -mvar))
        return changes

    def hold_voltage(self, kv: float) -> list[Change]:
        """Return the changes that make a generator hold the voltage of its regulated bus."""
        table, row = self.table, self.row
        if "regulating" not in row:
            return [change(table, row, "target_v", kv), change(table, row, _OLD_SWITCH, True)]
        target = "regulation_value" if is_given(row["regulation_value"]) else "local_target_v"
        values = {target: kv, "regulation_mode": _VOLTAGE, "regulating": True}
        return [change(table, row, column, value) for column, value in values.items()]


def regulators(network: Any, table: str) -> list[Regulator]:
    """Return all the elements of a table, whether they regulate or not."""
    if _has_old_columns():
        return _old_regulators(network, table)
    found = [_new_regulator(table, row) for row in rows(network, table, *_NEW_COLUMNS[table])]
    return list(map(_for_variants, found)) if len(network.get_variant_ids()) > 1 else found


def _for_variants(regulator: Regulator) -> Regulator:
    """With several variants, 1.17 refuses a new `regulation_value`, but takes a `target_v`."""
    target, row = regulator.voltage, regulator.row
    if target is None or target.column != "regulation_value":
        return regulator
    row["target_v"] = row["regulation_value"]
    return regulator._replace(voltage=target._replace(column="target_v"))


def _has_old_columns() -> bool:
    from pypowsybl.network import get_extensions_names

    return _BATTERY_EXTENSION in get_extensions_names()


def _new_regulator(table: str, row: Row) -> Regulator:
    mode = row["regulation_mode"] if row["regulating"] else None
    names_terminal = table == RATIO_TAPS or is_given(row["regulation_value"])
    voltage = None
    if mode in (_VOLTAGE, _SLOPED):
        voltage = Target(table, row, "regulation_value" if names_terminal else "local_target_v")
    # By default, the load flow passes over a generator's regulation of reactive power. It takes
    # the regulation value of any other element for the power that the element absorbs.
    if mode == _REACTIVE and names_terminal and table != GENERATORS:
        reactive = Target(table, row, "regulation_value", -1)
    else:
        reactive = Target(table, row, "local_target_q", -1 if table == SVCS else 1)
    return Regulator(table, row, voltage, reactive, row["regulation_mode"] == _SLOPED)


def _old_regulators(network: Any, table: str) -> list[Regulator]:
    extension = {BATTERIES: _BATTERY_EXTENSION, SVCS: _SLOPE_EXTENSION}.get(table)
    extended = {row["id"]: row for row in extensions(network, extension)} if extension else {}
    found = []
    for row in rows(network, table, *_OLD_COLUMNS[table]):
        if table == BATTERIES:
            row |= {"voltage_regulator_on": False} | extended.get(row["id"], {})
            holds_voltage, place = row["voltage_regulator_on"], _BATTERY_EXTENSION
        else:
            is_on = row[_OLD_COLUMNS[table][0]]
            holds_voltage, place = is_on and row.get("regulation_mode", _VOLTAGE) == _VOLTAGE, table
            holds_voltage = holds_voltage and is_given(row["target_v"])  # or it follows a flow
        voltage = Target(place, row, "target_v") if holds_voltage else None
        reactive = Target(table, row, "target_q", -1 if table == SVCS else 1)
        has_slope = table == SVCS and row["id"] in extended
        found.append(Regulator(table, row, voltage, reactive, has_slope))
    return found
