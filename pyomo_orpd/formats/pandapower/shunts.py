"""What the rows of shunts mean."""

import math
from itertools import pairwise

import numpy as np

from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.other_tools.positions import listed_levels
from pyomo_orpd.formats.pandapower.conversion import Attributes, NetConversion
from pyomo_orpd.formats.pandapower.tables import TableRow
from pyomo_orpd.network.control_tables import MOST_STEPS

_SAME = 1e-9  # relative: steps that agree so far are equal


def add_shunt(case: NetConversion, row: TableRow) -> None:
    bus, step = case.bus(row), row.number("step", 1)
    scale = (case.kv(bus) / row.positive("vn_kv", case.kv(bus))) ** 2
    if (most := math.floor(row.number("max_step", 1))) > MOST_STEPS:
        raise row.error(f"max_step is above {MOST_STEPS}; give it larger steps")
    if row.flag("step_dependency_table"):
        table, key = "shunt_characteristic_table", "id_characteristic_table"
        listed = case.characteristic(table, "id_characteristic", row, key)
        by_step = {each.number("step"): scale * _admittance(each) for each in listed}
        if step not in by_step:
            raise row.error(f"{table} has no row for its step {step:g}")
        present, levels = by_step[step], {k: by_step[k] for k in range(most + 1) if k in by_step}
    else:
        each = scale * _admittance(row)
        present, levels = step * each, {k: k * each for k in range(most + 1)}

    shunt: Attributes = {"bus": bus, "in_service": row.is_on, "shunt_type": "fixed"}
    shunt |= {"gs": present.real, "bs": present.imag, ATTRIBUTE: {"locked": True}}
    if controls := _controls(sorted(levels.values(), key=lambda level: level.imag)):
        shunt |= {"shunt_type": "variable", ATTRIBUTE: controls, "position": step}
        shunt["position_table"] = sorted([level.imag, k] for k, level in levels.items())
    elif len({level.imag for level in levels.values()}) > 1:
        shunt |= {"shunt_type": "variable", "position": step} | listed_levels(levels, step)
    case.elements["shunt"][row.name] = shunt


def _admittance(row: TableRow) -> complex:
    """pandapower gives what a shunt consumes."""
    return complex(row.number("p_mw", 0), -row.number("q_mvar")) + 0


def _controls(levels: list[complex]) -> Attributes:
    """Describe levels of rising susceptance as even steps or blocks, or else return nothing."""
    steps = [after - before for before, after in pairwise(levels)]
    if not steps or min(step.imag for step in steps) == 0:
        return {}
    low, high = levels[0], levels[-1]
    if not np.allclose([step / step.imag for step in steps], steps[0] / steps[0].imag, _SAME, 0):
        return {}
    losses = {"gs_min": low.real, "gs_max": high.real}
    if np.allclose(steps, steps[0], _SAME, 0):
        return losses | {"bs_min": low.imag, "bs_max": high.imag, "steps": len(steps)}
    if low.imag and high.imag:
        return {}
    outwards = steps if high.imag else [-step for step in reversed(steps)]
    return losses | {"blocks": [[1, step.imag] for step in outwards]}
