"""`pyomo-orpd advise`."""

import argparse
from typing import Any

from pyomo_orpd.cli import options as shared
from pyomo_orpd.cli.outputs import add_outputs, run_and_show
from pyomo_orpd.problems.advice.advise import MARGIN, advise
from pyomo_orpd.problems.options import SETTINGS

_KEYWORDS = (
    "controls",
    "max_actions",
    "worth",
    "margin",
    "secure",
    "time_limit",
    "workers",
    "executor",
)


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("advise", help="list a few safe actions for a snapshot")
    shared.add_case(parser)
    add = parser.add_argument
    shared.add_action_budget(parser)
    worth = "what an action must save if it mends nothing, or inf to only mend"
    worth += f"; default: {100 * SETTINGS.advice.worth_share:g}%% of the losses"
    add("--worth", type=float, metavar="MW", help=worth)
    margin = "how far from the voltage limits those actions stay; default: %(default)s"
    add("--margin", type=float, metavar="PU", default=MARGIN, help=margin)
    outages = (
        "outages to check and mend too: 'branches', 'generators', or a CSV, .xlsx or .con file"
    )
    add("--secure", metavar="FILE", help=outages)
    add("--time-limit", type=float, metavar="SECONDS", help="then return what is confirmed so far")
    shared.add_workers(parser)
    add_outputs(parser)
    parser.set_defaults(run=_advise)


def _advise(options: argparse.Namespace) -> int:
    keywords = {name: getattr(options, name) for name in _KEYWORDS}
    return run_and_show(options, lambda case, progress: advise(case, progress=progress, **keywords))
