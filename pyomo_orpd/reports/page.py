"""`orpd.write_report`: one HTML page that needs nothing else."""

import math
from typing import Any

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.formats.atomic import write_atomically
from pyomo_orpd.formats.cases import FilePath, check_destination
from pyomo_orpd.reports import plots, study_wording
from pyomo_orpd.reports.drawing import MOST_BARS, MOST_TAPS, svg
from pyomo_orpd.reports.study_wording import Study
from pyomo_orpd.results import wording
from pyomo_orpd.results.result import Result

_MOST_ROWS = 1000  # of a list: a longer page is slow to open, and nobody reads it
_OUTSIDE = 1e-5  # per unit beyond a voltage limit: more than a dispatch at the limit may be
_LOW_PLOT = 2.4  # inches, for one that has a single line
_FRAME, _ROW = 1.3, 0.19  # inches: for the axes and labels of a plot, and for a line of small type


def write_report(result: Result | Study, path: FilePath) -> None:
    """Write one HTML page, which has no scripts and loads nothing from elsewhere.

    Parameters
    ----------
    result
        A `Result` or a `StudyResult`. Of a model with several grids, the page lists all, and
        shows the first in detail.
    path
        The file, which is written whole or not at all.

    Raises
    ------
    ORPDError
        If the file cannot be written.

    Examples
    --------
    >>> orpd.write_report(orpd.solve("case14"), "case14.html")
    """
    from jinja2 import Environment, PackageLoader, StrictUndefined

    check_destination(path)
    if isinstance(result, Result):
        template, content = "result.html", _of_result(result)
    elif isinstance(result, Study):
        template, content = "study.html", _of_study(result)
    else:
        raise ORPDError(f"a report is of a Result or a StudyResult, not {type(result).__name__}")
    pages = Environment(
        loader=PackageLoader("pyomo_orpd.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = pages.get_template(template).render(content, case=result.case, most_rows=_MOST_ROWS)
    write_atomically(path, page)


def _of_result(result: Result) -> dict[str, Any]:
    buses = result.buses
    outside = {
        when: int(((vm < buses.v_min - _OUTSIDE) | (vm > buses.v_max + _OUTSIDE)).sum())
        for when, vm in (("before", buses.vm_before), ("after", buses.vm))
    }
    content = {
        "status": result.status,
        "verdict": wording.verdict(result),
        "message": result.message,
        "figures": [
            *((label, new, f"before: {old}") for label, old, new in wording.comparison(result)),
            *wording.figures(result),
        ],
        "grids": wording.grids(result),
        "remedies": list(wording.remedies(result)),
        "buses": len(buses),
        "outside": outside,
        "voltage_profile": svg(plots.voltage_profile, result),
    }
    return content | (_of_dispatch(result) if result.status == "feasible" else {})


def _of_dispatch(result: Result) -> dict[str, Any]:
    units, branches = result.generators, result.branches
    limited = units[units.q_max - units.q_min < math.inf]
    return {
        "move_count": wording.move_count(result),
        "moves": [move[:-1] for move in wording.moves(result)],
        "branches": len(branches),
        "rated": int(branches.loading_percent.count()),
        "branch_loading": svg(plots.branch_loading, result, _height(len(branches), MOST_BARS)),
        "generators": len(units),
        "unlimited": len(units) - len(limited),
        "reserve_up": f"{limited.q_reserve_up.sum():,.1f}",
        "reserve_down": f"{limited.q_reserve_down.sum():,.1f}",
        "reactive_reserves": svg(plots.reactive_reserves, result, _height(len(units), MOST_BARS)),
    }


def _of_study(study: Study) -> dict[str, Any]:
    solved = study.table[study.table.status == "feasible"]
    taps = study.tap_positions.shape[1]
    spellings = study_wording.spellings(study)
    cells = [
        ["" if math.isnan(value) else spell(value) for value in solved[column]]
        for column, (_, spell) in spellings.items()
    ]
    return {
        "status": "feasible" if set(study.counts) == {"feasible"} else "mixed",
        "verdict": study_wording.tally(study),
        "figures": list(study_wording.figures(study)),
        "troubles": study_wording.troubles(study),
        "headings": ["Scenario", *(label.capitalize() for label, _ in spellings.values())],
        "solved": list(zip(solved.index, *cells, strict=True)),
        "objectives": len(solved) and svg(plots.objectives, study),
        "gaps": len(solved) and svg(plots.gaps, study, _LOW_PLOT),
        "tap_positions": taps and svg(plots.tap_positions, study, _height(taps, MOST_TAPS)),
    }


def _height(rows: int, most: int) -> float:
    """Of a plot with a name for each row, in inches."""
    return _FRAME + _ROW * min(rows, most)
