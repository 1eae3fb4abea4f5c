"""Secure dispatches: what they cost, how long they take, and whether PYPOWER agrees.

    python -m benchmarks.security --raw FOLDER    # which holds go1_500.raw and go1_500.con

One screening is `solve`'s power flow of every outage at the plain dispatch, on the same workers.
It needs two idle cores.
"""

import time
import warnings
from pathlib import Path

import pyomo_orpd as orpd
from benchmarks.common import cases_parser, find_cases, header, line, number
from benchmarks.field import applied, tables
from benchmarks.outage_flow import excess_after
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.network.outages.screening import Depth
from pyomo_orpd.problems.problem import Problem
from pyomo_orpd.problems.security.contingencies import Screener, contingencies_of
from pyomo_orpd.scenarios.outages import outage_list
from pyomo_orpd.workers.pools import Workers

VOLT_VAR = {"objective": "loss", "fixed_power": True}
JOBS = {"case_ACTIV_SG_200": VOLT_VAR, "case118": VOLT_VAR, "case2383wp": {}}
MOST_CONFIRMED = 200  # outages, evenly spread: on a large grid PYPOWER takes a second for each


def screening_seconds(plain, outages):
    case, started = plain._case, time.perf_counter()
    contingencies = contingencies_of(outage_list(outages, Elements(case.source)), case)
    problem = Problem((case,), plain.model.clone, contingencies=contingencies)
    with Workers().open(is_small_job=len(case.network.buses) <= 300) as pool:
        questions = dict.fromkeys(contingencies.possible)
        Screener(problem, pool, Deadline()).screen(
            lambda _: plain._solution, questions, Depth.EXACT
        )
    return time.perf_counter() - started


def confirmed(path, secure):
    """How many of the secured outages were tried in PYPOWER, and the worst excess."""
    case, names = applied(tables(path), secure.to_dict()), secure.security["secured"]
    names = names[:: -(-len(names) // MOST_CONFIRMED)]
    return f"{len(names)}: {max(excess_after(case, name) for name in names):.0e}"


def main():
    parser = cases_parser(__doc__)
    parser.add_argument("--raw", type=Path, metavar="FOLDER", help="of go1_500")
    parser.add_argument("--only", nargs="*", default=list(JOBS), choices=list(JOBS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", orpd.ORPDWarning)
    paths = find_cases(options.only, options.cases, required=False)
    jobs = [(path, "branches", JOBS[name]) for name, path in paths.items()]
    if options.raw:
        jobs.append(
            (options.raw / "go1_500.raw", options.raw / "go1_500.con", {"objective": "loss"})
        )
    orpd.bound("case14", solver="hermitian")  # compiles its kernels
    titles = "Secured", "Split", "Others", "Of those, proven", "Plain", "Secure", "Gap, %"
    header("Case", *titles, "In PYPOWER", "Plain, s", "Screening, s", "Secure, s", "Ratio")
    for path, outages, job in jobs:
        plain, secure = orpd.solve(path, **job), orpd.solve(path, secure=outages, **job)
        found, is_loss = secure.security, bool(job)
        split = sum(reason.startswith("it splits") for reason in found["unsecured"].values())
        counts = (
            len(found["secured"]),
            split,
            len(found["unsecured"]) - split,
            len(found["proven"]) - split,
        )
        values = [each.losses_mw if is_loss else each.objective for each in (plain, secure)]
        gap = 100 * secure.gap_mw / secure.losses_mw if is_loss else secure.gap_percent
        seconds = plain.seconds["total"], screening_seconds(plain, outages), secure.seconds["total"]
        line(
            path.stem,
            *counts,
            *(number(each, ",.2f") for each in (*values, gap)),
            confirmed(path, secure) if path.suffix == ".m" else "",
            *(number(each, ".1f") for each in (*seconds, seconds[2] / sum(seconds[:2]))),
        )


if __name__ == "__main__":
    main()
