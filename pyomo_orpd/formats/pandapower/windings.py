"""The equivalent circuits of pandapower's transformers, at any position of their taps."""

import cmath
import math
import re
from typing import Any, NamedTuple

import numpy as np

from pyomo_orpd.formats.pandapower.conversion import NetConversion
from pyomo_orpd.formats.pandapower.tables import TableRow, rows

SIDES = "hv", "mv", "lv"
TURNS = "Ratio", "Symmetrical"  # pandapower treats them alike: each step adds a complex voltage


class Circuit(NamedTuple):
    """A π in per unit of the rated voltages, with an ideal transformer to the bus at each end."""

    ratios: tuple[complex, complex]
    impedance: complex
    shunts: tuple[complex, complex]


def two_winding(case: NetConversion, row: TableRow) -> Circuit:
    """From the high side to the low."""
    row, ratios = _with_table_row(case, row), []
    for side in "hv", "lv":
        ratio: complex = _off_nominal(case, row, side)
        for tap in "tap", "tap2":
            ratio *= _tap_factor(row, tap) if row.text(f"{tap}_side") == side else 1
        ratios.append(ratio)
    ratios[0] *= _turn(row.number("shift_degree", 0))
    mva, count = row.positive("sn_mva"), row.positive("parallel", 1)
    impedance = _short_circuit(row, "") * case.base_mva / mva / count
    parts = (row.number(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))
    first = complex(impedance.real * next(parts), impedance.imag * next(parts))
    core = _magnetising(row, mva) * count / case.base_mva
    return Circuit((ratios[0], ratios[1]), *_tee_as_pi(first, impedance - first, core))


def three_winding(case: NetConversion, row: TableRow, side: str) -> Circuit:
    """From the bus of one side to the star point, which has the voltage level of the high side."""
    row = _with_table_row(case, row)
    own = _off_nominal(case, row, side) / _turn(row.number(f"shift_{side}_degree", 0))
    star: complex = _off_nominal(case, row, "hv")
    if row.text("tap_side") == side and row.flag("tap_at_star_point"):
        star /= _tap_factor(row, "tap") if acts_at_star_point(row) else 1
    elif row.text("tap_side") == side:
        own *= _tap_factor(row, "tap")

    # The test of a side is between it and the next, on the rating of the smaller.
    mva = [row.positive(f"sn_{each}_mva") for each in SIDES]
    pairs = [
        _short_circuit(row, f"_{each}") * case.base_mva / min(mva[k], mva[(k + 1) % 3])
        for k, each in enumerate(SIDES)
    ]
    place = SIDES.index(side)
    impedance = sum(pairs) / 2 - pairs[(place + 1) % 3]
    has_core = (row.text("loss_side") or "hv") == side
    core = _magnetising(row, mva[place]) / case.base_mva if has_core else 0
    return Circuit((own, star), *_tee_as_pi(impedance / 2, impedance / 2, core))


def acts_at_star_point(row: TableRow) -> bool:
    """There, pandapower passes over a tap changer that lacks either kind of step."""
    has_steps = row.has("tap_step_percent") and row.has("tap_step_degree")
    return row.flag("tap_dependency_table") or has_steps


def table_of_steps(case: NetConversion, row: TableRow) -> dict[float, TableRow]:
    table, key = "trafo_characteristic_table", "id_characteristic_table"
    return {
        each.number("step"): each
        for each in case.characteristic(table, "id_characteristic", row, key)
    }


def _with_curves(case: NetConversion, row: TableRow) -> TableRow:
    """Before version 3, curves in the table `characteristic` gave `vk` and `vkr` by position."""
    curves = {each.index: each.cells.get("object") for each in rows(case.net, "characteristic")}
    cells = {}
    for column in (
        k for k in row.cells if re.fullmatch("vkr?(_[hml]v)?_percent_characteristic", k)
    ):
        try:
            value = _on_curve(curves[row.number(column)], row.number("tap_pos"))
        except (AttributeError, LookupError, TypeError, ValueError):
            cure = "mend that, or set tap_dependent_impedance to False"
            raise row.error(f"{column} names no curve that can be read; {cure}") from None
        cells[column.removesuffix("_characteristic")] = value
    return row.with_cells(cells)


def _on_curve(curve: Any, position: float) -> float:
    """A curve from a file is only a namespace, which is interpolated as pandapower would."""
    from scipy.interpolate import PchipInterpolator, interp1d

    if callable(curve):
        return float(curve(position))
    points, options = (curve.x_vals, curve.y_vals), getattr(curve, "kwargs", None)
    if getattr(curve, "interpolator_kind", None) == "Pchip":
        return float(PchipInterpolator(*points)(position))
    if options is None and not hasattr(curve, "kind"):  # it is no spline
        return float(np.interp(position, *points))
    kind = (options or {}).get("kind", getattr(curve, "kind", "quadratic"))
    return float(interp1d(*points, kind, fill_value="extrapolate")(position))


def _with_table_row(case: NetConversion, row: TableRow) -> TableRow:
    if row.flag("tap_dependent_impedance") and not row.has("tap_dependency_table"):
        return _with_curves(case, row)
    if not row.flag("tap_dependency_table"):
        return row
    position = row.number("tap_pos")
    if (step := table_of_steps(case, row).get(position)) is None:
        raise row.error(f"trafo_characteristic_table has no row for its position {position:g}")
    taken = ("vk", "voltage_ratio", "angle_deg")
    return row.with_cells({k: cell for k, cell in step.cells.items() if str(k).startswith(taken)})


def _tap_factor(row: TableRow, tap: str) -> complex:
    """On the rated voltage of its side."""
    if tap == "tap" and row.flag("tap_dependency_table"):
        return row.positive("voltage_ratio") * _turn(row.number("angle_deg", 0))
    if not (row.has(f"{tap}_pos") and row.has(f"{tap}_neutral")):
        return 1
    kind = row.text(f"{tap}_changer_type")
    steps = row.number(f"{tap}_pos") - row.number(f"{tap}_neutral")
    size, degrees = row.number(f"{tap}_step_percent", 0) / 100, row.number(f"{tap}_step_degree", 0)
    if kind in TURNS:
        factor = 1 + steps * size * _turn(degrees)
        if factor.real <= 0:
            raise row.error(f"{steps:g} steps from neutral leave no voltage; check its tap range")
        return factor
    if kind != "Ideal":
        return 1
    if (size and degrees) or abs(steps * size) > 2:
        cure = f"{tap}_step_degree, or a {tap}_step_percent that stays within 200%, and not both"
        raise row.error(f"an ideal phase shifter needs {cure}")
    return _turn(steps * degrees) if degrees else cmath.rect(1, 2 * math.asin(steps * size / 2))


def _off_nominal(case: NetConversion, row: TableRow, side: str) -> float:
    return row.positive(f"vn_{side}_kv") / case.kv(case.bus(row, f"{side}_bus"))


def _turn(degrees: float) -> complex:
    return cmath.rect(1, math.radians(degrees))


def _short_circuit(row: TableRow, side: str) -> complex:
    size, real = (row.number(f"{part}{side}_percent") / 100 for part in ("vk", "vkr"))
    if abs(real) > abs(size):
        raise row.error(f"vkr{side}_percent is above vk{side}_percent, of which it is a part")
    return complex(real, math.copysign(math.sqrt(size**2 - real**2), size))


def _magnetising(row: TableRow, mva: float) -> complex:
    """In MW and MVAr at the rated voltage."""
    iron, size = row.number("pfe_kw", 0) / 1000, row.number("i0_percent", 0) / 100 * mva
    return complex(iron, -math.sqrt(max(size**2 - iron**2, 0)))


def _tee_as_pi(
    first: complex, second: complex, core: complex
) -> tuple[complex, tuple[complex, complex]]:
    series = first + second + first * second * core
    return series, ((second * core / series, first * core / series) if series else (0j, 0j))
