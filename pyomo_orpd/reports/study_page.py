"""What the page of a study holds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from pyomo_orpd.reports import plots, study_wording
from pyomo_orpd.reports.charts import chart, height_of_rows
from pyomo_orpd.reports.drawing import MOST_TAPS
from pyomo_orpd.reports.study_wording import Study

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_COLUMNS = 6  # of figures, that fit side by side on a page
_LOW_PLOT = 2.4  # inches, for one that has a single line


def study_content(study: Study) -> dict[str, Any]:
    solved, taps = study_wording.dispatched(study), study.tap_positions.shape[1]
    return {
        "tone": "good" if set(study.counts) == {"feasible"} else "mixed",
        "verdict": study_wording.tally(study),
        "comparison": study_wording.comparison(study),
        "figures": list(study_wording.details(study)),
        "notes": study_wording.notes(study),
        "troubles": [
            ({"name": name, "remark": status}, reason)
            for name, status, reason in study_wording.troubles(study)
        ],
        "broken": [(name, reason) for name, _, reason in study_wording.still_broken(study)],
        "solved": len(solved) and list(_tables(study, solved)),
        "objectives": len(solved) and chart(plots.objectives, study),
        "gaps": len(solved) and chart(plots.gaps, study, _LOW_PLOT),
        "tap_positions": taps
        and chart(plots.tap_positions, study, height_of_rows(taps, MOST_TAPS)),
    }


def _tables(study: Study, solved: DataFrame) -> Iterator[tuple[list[str], list[tuple[Any, ...]]]]:
    """The headings and rows of as many tables as the figures of the scenarios need."""
    names = [
        {"name": name, "alert": "breaks limits"} if status == "least_violation" else name
        for name, status in solved.status.items()
    ]
    headings, columns = [], []
    for column, (label, spell) in study_wording.spellings(study).items():
        headings.append(label[0].upper() + label[1:])
        columns.append(
            ["" if math.isnan(value) else spell(value) for value in solved[column].astype(float)]
        )
    for start in range(0, len(columns), _MOST_COLUMNS):
        some = slice(start, start + _MOST_COLUMNS)
        yield ["Scenario", *headings[some]], list(zip(names, *columns[some], strict=True))
