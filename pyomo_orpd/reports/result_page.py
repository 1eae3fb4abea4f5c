"""What the page of a result holds. The macro `cell` of the templates says what a cell may be."""

from typing import Any

from pyomo_orpd.reports import plots, run_settings
from pyomo_orpd.reports.charts import chart, height_of_rows
from pyomo_orpd.reports.drawing import MOST_BARS
from pyomo_orpd.reports.network_drawing import draw_network
from pyomo_orpd.reports.network_map import map_of
from pyomo_orpd.reports.voltages import bus_voltages, present_flow
from pyomo_orpd.results import overview, wording
from pyomo_orpd.results.naming import Naming
from pyomo_orpd.results.result import Result
from pyomo_orpd.results.sheet import Sheet, by_grid, remarks, sheets

TONES = {"feasible": "good", "least_violation": "bad", "infeasible": "bad"}
# Inches of height for the network: more for many buses, but on a phone the width is the limit.
_FEW_BUSES, _LOW_DRAWING, _HIGH_DRAWING = 60, 5.5, 8.0


def result_content(result: Result) -> dict[str, Any]:
    tone = TONES.get(result.status, "mixed")
    if tone == "good" and result.actions is not None and overview.unsecured_outages(result):
        tone = "mixed"
    content = {
        "tone": tone,
        "verdict": overview.verdict(result),
        "has_dispatch": result._has_dispatch,
        "comparison": overview.before_and_after(result),
        "security": list(wording.security(result)),
        "sheets": list(map(_of_sheet, sheets(result))),
        "worth": (overview.WORTH, overview.WORTH_REMARK, overview.worth_of_a_mvar(result)),
        "figures_title": wording.FIGURES,
        "is_advice": result.actions is not None,
        "figures": list(wording.figures(result)),
        "notes": wording.notes(result),
        "warnings": result.warnings,
        "still_broken": list(wording.still_broken(result)),
        "outages": list(wording.outages(result.security, result.objective_name)),
        "remedies": list(wording.remedies(result)),
        "grids": [
            ({"name": name, "remark": case}, losses, moves)
            for name, case, losses, moves in wording.grids(result)
        ],
        "parts": [_of_grid(name, part) for name, part in by_grid(result).items()],
        "settings": run_settings.settings(result),
    }
    if not result.grids:  # time ran out before any was read
        return content
    return content | _of_voltages(result) | (_of_dispatch(result) if result._has_dispatch else {})


def _of_sheet(sheet: Sheet) -> dict[str, Any]:
    sections = [
        (title, [(order.step, order.order, remarks(order)) for order in orders])
        for title, orders in sheet.sections
    ]
    return {"title": sheet.title, "preface": sheet.preface, "sections": sections}


def _of_grid(name: str, part: Result) -> dict[str, Any]:
    changed, names = wording.set_points(part), Naming(part._known_case())
    changed_names = {row[0] for row in changed}

    def generator(unit: str, place: str) -> dict[str, str]:
        return {"name": names.short("generator", unit), "remark": place}

    return {
        "name": name,
        "set_point_count": wording.set_point_count(part),
        "redispatch": f"{part.redispatch_mw or 0:,.1f}",
        "changed": [
            (generator(unit, bus), {"old": vg0, "new": vg}, {"old": pg0, "new": pg})
            for unit, bus, vg0, vg, pg0, pg in changed
        ],
        "unchanged": [
            (
                generator(unit, f"bus {names.short('bus', points['bus'])}"),
                wording.voltage_set_point(points["vg"]),
                wording.power_set_point(points["pg"]),
            )
            for unit, points in part.set_points.items()
            if unit not in changed_names
        ],
        "broken_before": wording.broken_before(part),
        "controls": run_settings.controls(part._known_case()),
    }


def _of_voltages(result: Result) -> dict[str, Any]:
    buses, has_flow = bus_voltages(result), present_flow(result) is not None
    content = {
        "buses": len(buses),
        "has_flow": has_flow,
        "outside": {
            "before": int((buses.excess_before > 0).sum()),
            "after": int((buses.excess > 0).sum()),
        },
        "voltage_profile": chart(plots.voltage_profile, result),
        "network": None,
    }
    if has_flow or result._has_dispatch:  # the voltages of a file may be a flat start
        network = map_of(result)
        height = _LOW_DRAWING if len(buses) <= _FEW_BUSES else _HIGH_DRAWING
        content["network"] = chart(draw_network, network, height, narrow_height=_LOW_DRAWING)
        content["has_coordinates"] = network.has_coordinates
    return content


def _of_dispatch(result: Result) -> dict[str, Any]:
    units, branches = result.generators, result.branches
    assert result._solution is not None
    reserve = overview.reserve(result._known_case().network, result._solution)
    for_branches, for_units = (height_of_rows(len(each), MOST_BARS) for each in (branches, units))
    return {
        "branches": len(branches),
        "rated": int(branches.loading_percent.count()),
        "branch_loading": chart(plots.branch_loading, result, for_branches),
        "generators": len(units),
        "unlimited": reserve.unlimited,
        "reserve_up": overview.megavars(reserve.up),
        "reserve_down": overview.megavars(reserve.down),
        "reactive_reserves": chart(plots.reactive_reserves, result, for_units),
    }
