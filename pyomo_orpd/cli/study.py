"""`pyomo-orpd study`."""

import argparse
import os
import sys
from typing import Any

from pyomo_orpd.cli import options as shared
from pyomo_orpd.cli.exit_codes import exit_code
from pyomo_orpd.cli.summary import study_summary
from pyomo_orpd.cli.terminal import say, say_json
from pyomo_orpd.errors import ORPDError
from pyomo_orpd.reports.page import write_report
from pyomo_orpd.scenarios.sources import Folder, is_folder
from pyomo_orpd.studies.result import StudyResult
from pyomo_orpd.studies.run import study

_WORST_FIRST = "unsolved", "infeasible", "least_violation", "feasible"


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "study",
        help="solve many scenarios",
        description="Solve a case under --loads and --outages, each period of a case with time "
        "series, or each case of a folder. The same command resumes a study that was stopped.",
    )
    shared.add_case(parser)
    shared.add_bounding(parser)
    shared.add_rounding(parser)
    shared.add_dispatching(parser)
    add = parser.add_argument
    add("--loads", metavar="FILE", help="load factors or bus loads, in CSV or .xlsx")
    add("--outages", metavar="FILE", help="likewise, or .con; or 'branches' or 'generators'")
    shared.add_workers(parser)
    add("--save", metavar="FILE.jsonl", help="keep the results here, and resume from here")
    add("--output", metavar="FILE", help="the table: a workbook if it ends in .xlsx, or else CSV")
    add("--report", metavar="FILE.html", help="one self-contained page")
    parser.set_defaults(run=_study)


def _study(options: argparse.Namespace) -> int:
    save = options.save or _unfinished_file(options.case)
    _check_outputs(options, save, options.output, options.report)
    try:
        result = study(
            options.case,
            loads=options.loads,
            outages=options.outages,
            save=save,
            **shared.solve_keywords(options),
        )
    except KeyboardInterrupt:
        if save and os.path.isfile(save):
            say(f"pyomo-orpd: the same command resumes from {save}", sys.stderr)
        raise
    try:
        _write(result, options)
    finally:  # a full disk must not lose the answer too
        _show(result, options)
    if save and not options.save:
        result._store.delete_file()
    statuses = {status if status in _WORST_FIRST else "unsolved" for status in result.counts}
    return exit_code(min(statuses, key=_WORST_FIRST.index))


def _unfinished_file(case: str) -> str | None:
    """Where results wait until the study ends, so that forgetting --save loses nothing."""
    name = os.path.basename(os.path.abspath(case))
    return f"{name}.unfinished.jsonl" if os.access(".", os.W_OK) else None


def _check_outputs(options: argparse.Namespace, *outputs: str | None) -> None:
    shared.check_outputs(options, *outputs)
    cases = Folder(options.case).files if is_folder(options.case) else []
    inputs = {shared.real_path(path) for path in cases}
    for output in filter(None, outputs):
        if shared.real_path(output) in inputs:
            raise ORPDError(f"cannot write {output}: this run reads that file")


def _write(result: StudyResult, options: argparse.Namespace) -> None:
    if options.output:
        result.to_csv(options.output)
    if options.report:
        write_report(result, options.report)


def _show(result: StudyResult, options: argparse.Namespace) -> None:
    if options.json:
        say_json(result.to_dict())
    else:
        say(study_summary(result))
