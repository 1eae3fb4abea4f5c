"""What `solve` and `advise` do with a result: write its files, and show it."""

import argparse
import shutil
import sys
from collections.abc import Callable
from typing import Any

from pyomo_orpd.cli.exit_codes import exit_code
from pyomo_orpd.cli.options import check_outputs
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
from pyomo_orpd.reports.page import write_report
from pyomo_orpd.reports.sheet_file import check_sheet_name, write_sheet
from pyomo_orpd.results.result import Result


def add_outputs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--output", metavar="FILE", help=f"the solved case: {one_of(writable_suffixes())}")
    add("--sheet", metavar="FILE", help="the switching sheet: .csv or .xlsx")
    add("--report", metavar="FILE.html", help="one self-contained page")


def run_and_show(options: argparse.Namespace, job: Callable[[Any, Any], Result]) -> int:
    """Run `job(case, progress)`, write and show its result, and return the exit code."""
    check_outputs(options, options.output, options.sheet, options.report)
    if options.sheet:
        check_sheet_name(options.sheet)
    case = options.case
    if options.output:
        check_writable(options.output)
        check_encodable(case := read_case(case), options.output)
    with progress_line() as progress:
        result = job(case, progress)
    try:
        _write(result, options)
    finally:  # a full disk must not lose the answer too
        code = show(result, options)
    return code


def show(result: Result, options: argparse.Namespace) -> int:
    """Print a result as JSON or as text, and return the exit code."""
    if options.json:
        say_json(result.to_dict())
    else:
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
        say(summary(result, width))
    return exit_code(result.status, result.stopped)


def _write(result: Result, options: argparse.Namespace) -> None:
    if result.model_data is None:
        for path in filter(None, (options.output, options.sheet)):
            say(f"pyomo-orpd: {path} is not written, as there is no dispatch", sys.stderr)
    else:
        if options.output:
            write_case(result.model_data, options.output)
        if options.sheet:
            write_sheet(result, options.sheet)
    if options.report:
        write_report(result, options.report)
