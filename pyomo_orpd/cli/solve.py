"""`pyomo-orpd solve` and `pyomo-orpd bound`."""

import argparse
import sys
from typing import Any

from pyomo_orpd.cli import options as shared
from pyomo_orpd.cli.exit_codes import exit_code
from pyomo_orpd.cli.summary import summary
from pyomo_orpd.cli.terminal import progress_line, say, say_json
from pyomo_orpd.formats.cases import (
    check_encodable,
    check_writable,
    one_of,
    read_case,
    writable_suffixes,
    write_case,
)
from pyomo_orpd.problems import operating_point
from pyomo_orpd.reports.page import write_report
from pyomo_orpd.results.result import Result


def add_commands(commands: Any) -> None:
    solve = commands.add_parser("solve", help="find a dispatch, and a bound on the optimum")
    bound = commands.add_parser("bound", help="only solve the relaxation")
    for parser in solve, bound:
        shared.add_case(parser)
        shared.add_bounding(parser)
    shared.add_rounding(solve)
    shared.add_dispatching(solve)
    shared.add_workers(solve)
    suffixes = one_of(writable_suffixes())
    solve.add_argument("--output", metavar="FILE", help=f"the solved case: {suffixes}")
    solve.add_argument("--report", metavar="FILE.html", help="one self-contained page")
    solve.set_defaults(run=_solve)
    bound.set_defaults(run=_bound)


def _solve(options: argparse.Namespace) -> int:
    shared.check_outputs(options, options.output, options.report)
    case = options.case
    if options.output:
        check_writable(options.output)
        check_encodable(case := read_case(case), options.output)
    with progress_line() as progress:
        result = operating_point.solve(case, progress=progress, **shared.solve_keywords(options))
    try:
        _write(result, options)
    finally:  # a full disk must not lose the answer too
        code = _show(result, options)
    return code


def _bound(options: argparse.Namespace) -> int:
    with progress_line() as progress:
        result = operating_point.bound(
            options.case, progress=progress, **shared.solve_keywords(options)
        )
    return _show(result, options)


def _write(result: Result, options: argparse.Namespace) -> None:
    if options.output and result.model_data is not None:
        write_case(result.model_data, options.output)
    elif options.output:
        say(f"pyomo-orpd: {options.output} is not written, as there is no dispatch", sys.stderr)
    if options.report:
        write_report(result, options.report)


def _show(result: Result, options: argparse.Namespace) -> int:
    if options.json:
        say_json(result.to_dict())
    else:
        say(summary(result))
    return exit_code(result.status, result.stopped)
