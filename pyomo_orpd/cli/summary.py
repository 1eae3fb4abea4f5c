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
    lines += [result.message] if result.message else []
    lines += columns(list(wording.figures(result)))
    if result.status == "feasible":
        moves = [(kind, name, old, "->", new) for kind, name, old, new in wording.moves(result)]
        lines += ["", wording.move_count(result), *_shortened(columns(moves))]
    for title, found in wording.remedies(result):
        lines += ["", f"{title}:", *_shortened([f"  {each}" for each in found])]
    return "\n".join(lines)


def study_summary(study: StudyResult) -> str:
    lines = [study_wording.headline(study), *columns(list(study_wording.figures(study)))]
    if troubles := study_wording.troubles(study):
        lines += ["", "Without a dispatch:", *_shortened(columns(troubles))]
    return "\n".join(lines)


def _shortened(lines: Sequence[str]) -> list[str]:
    rest = len(lines) - MOST_LISTED
    return [*lines[:MOST_LISTED], *[f"  and {rest} more: --json lists them all"] * (rest > 0)]
