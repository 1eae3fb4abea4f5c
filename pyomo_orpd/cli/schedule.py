"""`pyomo-orpd schedule`."""

import argparse
import sys
from typing import Any

from pyomo_orpd.cli import options as shared
from pyomo_orpd.cli.exit_codes import exit_code
from pyomo_orpd.cli.summary import schedule_summary
from pyomo_orpd.cli.terminal import progress_line, say, say_json
from pyomo_orpd.problems.scheduling.result import ScheduleResult
from pyomo_orpd.problems.scheduling.schedule import schedule
from pyomo_orpd.reports.page import write_report

_OWN_KEYWORDS = "loads", "periods", "max_moves", "max_steps", "move_price"


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "schedule",
        help="solve a row of periods, with limits on moves",
        description="Choose settings and set-points for each period of --loads, or of the case's "
        "own time series or profiles. The first starts from the present settings.",
    )
    shared.add_case(parser)
    shared.add_bounding(parser)
    add = parser.add_argument
    add("--loads", metavar="FILE", help="load factors or bus loads, in CSV or .xlsx")
    add("--periods", metavar="WHICH", help="only some: such as 97-192, or how their names begin")
    add("--max-moves", type=int, metavar="N", help="of each device, in all periods together")
    add("--max-steps", type=int, metavar="N", help="of a device, from one period to the next")
    add("--move-price", type=float, metavar="PRICE", help="of each move, in the objective's unit")
    shared.add_dispatching(parser)
    shared.add_workers(parser)
    add("--output", metavar="FILE", help="the table: a workbook if it ends in .xlsx, or else CSV")
    add("--orders", metavar="FILE", help="the switching orders, likewise")
    add("--report", metavar="FILE.html", help="one self-contained page")
    parser.set_defaults(run=_schedule)


def _schedule(options: argparse.Namespace) -> int:
    shared.check_outputs(options, options.output, options.orders, options.report)
    keywords = {name: getattr(options, name) for name in _OWN_KEYWORDS}
    with progress_line() as progress:
        result = schedule(
            options.case, progress=progress, **keywords, **shared.solve_keywords(options)
        )
    try:
        _write(result, options)
    finally:  # a full disk must not lose the answer too
        if options.json:
            say_json(result.to_dict())
        else:
            say(schedule_summary(result))
    return exit_code(result.status, result.stopped)


def _write(result: ScheduleResult, options: argparse.Namespace) -> None:
    for path, orders in (options.output, False), (options.orders, True):
        if path and result.objective is not None:
            result.to_csv(path, orders)
        elif path:
            say(f"pyomo-orpd: {path} is not written, as there is no schedule", sys.stderr)
    if options.report:
        write_report(result, options.report)
