"""What the page of a result holds. The macro `cell` of the templates says what a cell may be."""

import math
from dataclasses import replace
from typing import Any

from pyomo_orpd.reports import plots, run_settings
from pyomo_orpd.reports.charts import chart, height_of_rows
from pyomo_orpd.reports.drawing import MOST_BARS
from pyomo_orpd.reports.network_drawing import draw_network
from pyomo_orpd.reports.network_map import map_of
from pyomo_orpd.reports.voltages import bus_voltages, present_flow
from pyomo_orpd.results import wording
from pyomo_orpd.results.result import Result

TONES = {"feasible": "good", "least_violation": "bad", "infeasible": "bad"}
# Inches of height for the network: more for many buses, but on a phone the width is the limit.
_FEW_BUSES, _LOW_DRAWING, _HIGH_DRAWING = 60, 5.5, 8.0


def result_content(result: Result) -> dict[str, Any]:
    content = {
        "tone": TONES.get(result.status, "mixed"),
        "verdict": wording.verdict(result),
        "has_dispatch": result._has_dispatch,
        "comparison": wording.comparison(result),
        "figures": list(wording.figures(result)),
        "notes": wording.notes(result),
        "warnings": result.warnings,
        "still_broken": [finding.as_broken() for finding in result.violations],
        "outages": list(wording.outages(result.security, result.objective_name)),
        "regulation": list(wording.regulation(result)),
        "remedies": list(wording.remedies(result)),
        "grids": [
            ({"name": name, "remark": case}, losses, moves)
            for name, case, losses, moves in wording.grids(result)
        ],
        "parts": [_of_grid(name, part) for name, part in _by_grid(result).items()],
        "settings": run_settings.settings(result),
    }
    if not result.grids:  # time ran out before any was read
        return content
    return content | _of_voltages(result) | (_of_dispatch(result) if result._has_dispatch else {})


def _by_grid(result: Result) -> dict[str, Result]:
    """The result as if each of its grids were the first. An only grid needs no name."""
    if len(result.grids) < 2:
        return {"": result} if result.grids else {}
    return {name: replace(result, **vars(grid)) for name, grid in result.grids.items()}


def _of_grid(name: str, part: Result) -> dict[str, Any]:
    changed = wording.set_points(part)
    changed_names = {row[0] for row in changed}
    return {
        "name": name,
        "move_count": wording.move_count(part),
        "moves": [
            ({"name": device, "remark": f"{kind}, {place}"}, {"old": old, "new": new}, position)
            for kind, device, place, old, new, position in wording.moves(part)
        ],
        "set_point_count": wording.set_point_count(part),
        "redispatch": f"{part.redispatch_mw or 0:,.1f}",
        "changed": [
            ({"name": unit, "remark": bus}, {"old": vg0, "new": vg}, {"old": pg0, "new": pg})
            for unit, bus, vg0, vg, pg0, pg in changed
        ],
        "unchanged": [
            (
                {"name": unit, "remark": f"bus {points['bus']}"},
                wording.voltage_set_point(points["vg"]),
                wording.power_set_point(points["pg"]),
            )
            for unit, points in part.set_points.items()
            if unit not in changed_names
        ],
        "broken_before": [
            limit
            for _, limits in wording.broken_limits(replace(part, violations=[]))
            for limit in limits
        ],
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
    limited = units[units.q_max - units.q_min < math.inf]
    for_branches, for_units = (height_of_rows(len(each), MOST_BARS) for each in (branches, units))
    return {
        "branches": len(branches),
        "rated": int(branches.loading_percent.count()),
        "branch_loading": chart(plots.branch_loading, result, for_branches),
        "generators": len(units),
        "unlimited": len(units) - len(limited),
        "reserve_up": f"{limited.q_reserve_up.sum():,.1f}",
        "reserve_down": f"{limited.q_reserve_down.sum():,.1f}",
        "reactive_reserves": chart(plots.reactive_reserves, result, for_units),
    }
