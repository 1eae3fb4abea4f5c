"""A result, a schedule or a study in a few lines of text."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

from pyomo_orpd.cli.terminal import columns
from pyomo_orpd.reports import study_wording
from pyomo_orpd.results import overview, schedule_wording, wording
from pyomo_orpd.results.result import Result
from pyomo_orpd.results.schedule_figures import ScheduleFigures
from pyomo_orpd.results.sheet import Sheet, remarks, sheets
from pyomo_orpd.results.wording import MOST_LISTED
from pyomo_orpd.studies.result import StudyResult

_MOST_ORDERS = MOST_LISTED // 2  # of one kind, as each takes two lines; steps are never cut
_MOST_BESIDE_STEPS = 5  # rows of any other list, so that advice fits on a screen
_NARROWEST = 40  # columns, below which wrapping would leave a word on each line


def summary(result: Result, width: int | None = None) -> str:
    """Put a result into text. With a `width`, its sentences are wrapped to that many columns."""
    lines = [overview.headline(result)]
    most = MOST_LISTED if result.advice is None else _MOST_BESIDE_STEPS
    if compared := overview.before_and_after(result):
        lines += columns([("", "before", "after"), *compared])
    if secured := list(wording.security(result)):
        lines += ["", *columns(secured)]
    if notes := wording.notes(result):
        lines += ["", *(line for note in notes for line in _wrapped("", note, width))]
    lines += _listed(wording.still_broken(result), most)
    for sheet in sheets(result):
        lines += _sheet(sheet, width)
    lines += _listed(wording.lists(result), most)
    if worth := overview.worth_of_a_mvar(result):
        lines += ["", f"{overview.WORTH}:", *columns(worth)]
    if figures := list(wording.figures(result)):
        lines += ["", f"{wording.FIGURES}:", *columns(figures)]
    return "\n".join(lines)


def _sheet(sheet: Sheet, width: int | None) -> Iterator[str]:
    yield from ["", f"{sheet.title}:", *_wrapped("  ", sheet.preface, width)]
    for section in sheet.sections:
        orders = section.orders if section.is_numbered else section.orders[:_MOST_ORDERS]
        yield ""
        if len(sheet.sections) > 1 or not section.is_numbered:
            yield f"  {section.title} ({len(section.orders):,}):"
        for order in orders:
            mark = f"{order.step:3}. " if order.step else "   - "
            yield from _wrapped(mark, order.order, width)
            for remark in remarks(order):
                yield from _wrapped(" " * (len(mark) + 2), remark, width)
        if rest := len(section.orders) - len(orders):
            yield f"     and {rest:,} more: --sheet and --report list them all"


def _wrapped(start: str, text: str, width: int | None) -> list[str]:
    if width is None:
        return [start + text]
    return textwrap.wrap(
        text,
        max(width, _NARROWEST),
        initial_indent=start,
        subsequent_indent=" " * len(start),
        break_long_words=False,
        break_on_hyphens=False,
    )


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


def _listed(lists: Iterable[tuple[str, list[str]]], most: int = MOST_LISTED) -> Iterator[str]:
    for title, found in lists:
        yield from ["", f"{title}:", *_shortened([f"  {each}" for each in found], most)]


def _shortened(lines: Sequence[str], most: int = MOST_LISTED) -> list[str]:
    rest = len(lines) - most
    return [*lines[:most], *[f"  and {rest} more: --json lists them all"] * (rest > 0)]
