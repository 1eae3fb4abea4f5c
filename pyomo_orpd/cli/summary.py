"""A result, a schedule or a study in a few lines of text."""

from collections.abc import Iterable, Iterator, Sequence

from pyomo_orpd.cli.terminal import columns
from pyomo_orpd.reports import study_wording
from pyomo_orpd.results import schedule_wording, wording
from pyomo_orpd.results.result import Result
from pyomo_orpd.results.schedule_figures import ScheduleFigures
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
    return "\n".join([*lines, *_listed(wording.lists(result))])


def schedule_summary(schedule: ScheduleFigures) -> str:
    lines = [schedule_wording.headline(schedule)]
    if compared := schedule_wording.comparison(schedule):
        lines += [*columns([("", "before", "after"), *compared]), ""]
    lines += [*columns(list(schedule_wording.figures(schedule))), *schedule_wording.notes(schedule)]
    if schedule.objective is not None:
        rows = [
            (*what, old, "->", new, to) for *what, old, new, to in schedule_wording.orders(schedule)
        ]
        lines += ["The settings and set-points of each period are in --output and --json."]
        lines += ["", schedule_wording.order_count(schedule), *_shortened(columns(rows))]
    return "\n".join([*lines, *_listed(schedule_wording.lists(schedule))])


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


def _listed(lists: Iterable[tuple[str, list[str]]]) -> Iterator[str]:
    for title, found in lists:
        yield from ["", f"{title}:", *_shortened([f"  {each}" for each in found])]


def _shortened(lines: Sequence[str]) -> list[str]:
    rest = len(lines) - MOST_LISTED
    return [*lines[:MOST_LISTED], *[f"  and {rest} more: --json lists them all"] * (rest > 0)]
