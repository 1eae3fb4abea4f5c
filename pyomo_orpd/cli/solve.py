"""`pyomo-orpd solve` and `pyomo-orpd bound`."""

import argparse
from typing import Any

from pyomo_orpd.cli import options as shared
from pyomo_orpd.cli.outputs import add_outputs, run_and_show, show
from pyomo_orpd.cli.terminal import progress_line
from pyomo_orpd.problems import operating_point


def add_commands(commands: Any) -> None:
    solve = commands.add_parser("solve", help="find a dispatch, and a bound on the optimum")
    bound = commands.add_parser("bound", help="only solve the relaxation")
    for parser in solve, bound:
        shared.add_case(parser)
        shared.add_bounding(parser)
    shared.add_rounding(solve)
    shared.add_dispatching(solve)
    shared.add_action_budget(solve)
    shared.add_workers(solve)
    add_outputs(solve)
    solve.set_defaults(run=_solve)
    bound.set_defaults(run=_bound)


def _solve(options: argparse.Namespace) -> int:
    keywords = shared.solve_keywords(options)
    return run_and_show(
        options, lambda case, progress: operating_point.solve(case, progress=progress, **keywords)
    )


def _bound(options: argparse.Namespace) -> int:
    with progress_line() as progress:
        result = operating_point.bound(
            options.case, progress=progress, **shared.solve_keywords(options)
        )
    return show(result, options)
