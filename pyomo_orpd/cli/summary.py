"""A result or a study in a few lines of text."""

from collections.abc import Sequence

from pyomo_orpd.cli.terminal import columns
from pyomo_orpd.reports import study_wording
from pyomo_orpd.results import wording
from pyomo_orpd.results.result import Result
from pyomo_orpd.results.wording import MOST_LISTED
from pyomo_orpd.studies.result import StudyResult


def summary(result: Result) -> str:
    lines = [wording.headline(result)]
    if compared := wording.comparison(result):
        lines += [*columns([("", "before", "after"), *compared]), ""]
    lines += [*columns(list(wording.figures(result))), *wording.notes(result)]
    if result._has_dispatch:
        moves = [(*what, old, "->", new, to) for *what, old, new, to in wording.moves(result)]
        units = [
            ("generator", name, bus, vg_old, "->", vg, pg_old, "->", pg)
            for name, bus, vg_old, vg, pg_old, pg in wording.set_points(result)
        ]
        lines += ["", wording.move_count(result), *_shortened(columns(moves))]
        lines += ["", wording.set_point_count(result), *_shortened(columns(units))]
    for title, found in *wording.remedies(result), *wording.broken_limits(result):
        lines += ["", f"{title}:", *_shortened([f"  {each}" for each in found])]
    return "\n".join(lines)


def study_summary(study: StudyResult) -> str:
    lines = [study_wording.headline(study)]
    if compared := study_wording.comparison(study):
        lines += [*columns([("", "before", "after"), *compared]), ""]
    lines += [*columns(list(study_wording.details(study))), *study_wording.notes(study)]
    if compared:
        lines += ["The settings and set-points of each scenario are in --output and --json."]
    for title, rows in study_wording.shortfalls(study):
        lines += ["", f"{title}:", *_shortened(columns(rows))]
    return "\n".join(lines)


def _shortened(lines: Sequence[str]) -> list[str]:
    rest = len(lines) - MOST_LISTED
    return [*lines[:MOST_LISTED], *[f"  and {rest} more: --json lists them all"] * (rest > 0)]
