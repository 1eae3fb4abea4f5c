"""What shunt compensators become."""

import math
from itertools import pairwise

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.powsybl.conversion import Attributes, IidmConversion
from pyomo_orpd.formats.powsybl.frames import grouped, is_given

_MVAR_DIGITS = 6  # as many as the levels of a bank keep
_SAME_MW = 1e-6  # a section's conductance is in line with the others' if it is this near


def add_shunts(case: IidmConversion) -> None:
    linear = {row["id"]: row for row in case.rows("linear_shunt_compensator_sections")}
    listed = grouped(case.rows("non_linear_shunt_compensator_sections"), "id")
    for row in case.rows("shunt_compensators"):
        name, count, scale = row["id"], row["section_count"], case.nominal_kv(row) ** 2
        if name in linear:
            g, b = linear[name]["g_per_section"], linear[name]["b_per_section"]
            step = complex(g if is_given(g) else 0.0, b) * scale
            levels = [n * step for n in range(row["max_section_count"] + 1)]
        else:
            sums = (complex(each["g"], each["b"]) * scale for each in listed[name,])
            levels = [0j, *(complex(y.real, round(y.imag, _MVAR_DIGITS)) for y in sums)]
        if not 0 <= count < len(levels):
            raise CaseError(f"the shunt {name!r} has no section count; give it one")
        # Of counts with one susceptance, the nearest to the present one comes last, and stays.
        by_distance = sorted(range(len(levels)), key=lambda n: -abs(n - count))
        counts = dict(sorted({levels[n].imag: n for n in by_distance}.items()))
        shunt = case.injection(row) | {"gs": levels[count].real, "bs": levels[count].imag}
        shunt |= {"position": count, "position_table": [list(pair) for pair in counts.items()]}
        rising = [levels[n] for n in counts.values()]
        controls = _controls(case, name, rising, levels[count], name in linear)
        case.add("shunt", name, shunt | {"shunt_type": "variable", ATTRIBUTE: controls})


def _controls(
    case: IidmConversion, name: str, levels: list[complex], present: complex, is_linear: bool
) -> Attributes:
    """`levels` rise in susceptance. A bank's conductance is straight between its two ends."""
    if len(levels) < 2:
        return {"locked": True}
    low, high = levels[0], levels[-1]
    controls: Attributes = {"gs_min": low.real, "gs_max": high.real}
    if is_linear:
        return controls | {"bs_min": low.imag, "bs_max": high.imag, "steps": len(levels) - 1}
    slope = (high - low).real / (high - low).imag
    if not all(
        math.isclose((y - low).real, slope * (y - low).imag, abs_tol=_SAME_MW) for y in levels
    ):
        controls = dict.fromkeys(controls, present.real)
        case.note("a shunt keeps its conductance, which is not in step with its susceptance", name)
    reactors = [y.imag for y in reversed(levels) if y.imag <= 0]
    capacitors = [y.imag for y in levels if y.imag >= 0]
    blocks = [[1, more - less] for side in (reactors, capacitors) for less, more in pairwise(side)]
    return controls | {"blocks": blocks}
