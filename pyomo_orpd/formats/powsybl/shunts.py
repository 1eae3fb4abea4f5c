"""What shunt compensators become."""

from itertools import pairwise

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.other_tools.positions import listed_levels
from pyomo_orpd.formats.powsybl.conversion import Attributes, IidmConversion
from pyomo_orpd.formats.powsybl.frames import grouped, is_given
from pyomo_orpd.network.banks import has_losses_in_line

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
        shunt |= {"shunt_type": "variable", ATTRIBUTE: _controls(rising, name in linear)}
        if len(rising) > 1 and not has_losses_in_line(levels, _SAME_MW):
            shunt |= listed_levels(dict(enumerate(levels)), count)
        case.add("shunt", name, shunt)


def _controls(levels: list[complex], is_linear: bool) -> Attributes:
    """Describe levels of rising susceptance, whose conductance is straight between the two ends."""
    if len(levels) < 2:
        return {"locked": True}
    low, high = levels[0], levels[-1]
    controls: Attributes = {"gs_min": low.real, "gs_max": high.real}
    if is_linear:
        return controls | {"bs_min": low.imag, "bs_max": high.imag, "steps": len(levels) - 1}
    reactors = [y.imag for y in reversed(levels) if y.imag <= 0]
    capacitors = [y.imag for y in levels if y.imag >= 0]
    blocks = [[1, more - less] for side in (reactors, capacitors) for less, more in pairwise(side)]
    return controls | {"blocks": blocks}
