"""The dive against one plain IPOPT solve of the same grid, and against Bonmin at equal time.

The plain solve starts cold from the file, with integrality dropped. Its time leaves out building
the derivatives. The dive's counts that, and all its solves: the first, and the one with unchanged
devices too.
"""

import math
import multiprocessing
import os
import statistics
import sys
import time

import casadi
import numpy as np

import pyomo_orpd as orpd
from benchmarks.common import LARGE, NO_CASES, header, instances, line, paper_parser
from benchmarks.dispatch import PGLIB
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.search.bounding import Relaxed
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.solvers.nlp.ipopt import Ipopt
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.solvers.nlp.rescaling import Rescaling

FEWEST_BUSES = 100  # a plain solve of a smaller grid is too short to time


def timed(function, *arguments):
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def bonmin(program, start, seconds, pipe):
    """Runs in a child process, as Bonmin prints at will and may overrun its limit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(1, 2)
    problem, derivatives = Rescaling(program).for_casadi()
    options = {
        "discrete": np.isin(np.arange(len(start)), program.integers).tolist(),
        "bonmin": {"time_limit": seconds, "mumps_pivot_order": 0},
    }
    solver = casadi.nlpsol("bonmin", "bonmin", problem, options | derivatives)
    pipe.send("started")
    answer = solver(
        x0=start, lbx=program.low, ubx=program.high, lbg=program.g_low, ubg=program.g_high
    )
    pipe.send(float(answer["f"]))


def bonmin_value(program, start, seconds):
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(
        target=bonmin, args=(program, start, seconds, theirs)
    )
    child.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(1.5 * seconds + 2) else math.inf
    except EOFError:
        return math.inf
    finally:
        child.kill()
        child.join()


def dive(model):
    """As `solve` makes it. Returns the dispatcher, and the seconds."""
    dispatcher = Dispatcher(model, Deadline(), lambda value: None)
    if len(model.grid.buses) >= LARGE:
        return dispatcher, timed(dispatcher.try_present) + timed(dispatcher.dive, None)
    relaxed = Relaxed(model.clone(), "tcr2", False)
    relaxed.solve("auto", Deadline())
    return dispatcher, timed(dispatcher.dive, relaxed.model)


def main():
    parser = paper_parser(__doc__)
    parser.add_argument("--no-bonmin", action="store_true")
    options = parser.parse_args()
    rows = instances(
        options, lambda row: row["objective"] == "cost" and row["buses"] >= FEWEST_BUSES
    )
    if not rows:
        sys.exit(NO_CASES)
    rows += [] if options.only else [{"case": name, "path": name, "buses": 0} for name in PGLIB]
    header("Case", "Plain, s", "Dive, s", "Ratio", "Dive", "Bonmin")
    ratios = []
    for row in rows:
        model = orpd.create_model(row["path"])
        program = Program(model)
        start, rescaling = program.start(), Rescaling(program)
        rescaling.for_casadi()
        plain = timed(Ipopt(rescaling).solve, program.low, program.high, start)
        dispatcher, seconds = dive(model)
        ratios += [seconds / plain] * (row["buses"] > LARGE)
        rival = ""
        if not options.no_bonmin:
            value = bonmin_value(program, start, seconds)
            rival = f"{value:.2f}" if 0 < value < 1e30 else "none"
        times = f"{plain:.2f}", f"{seconds:.1f}", f"{seconds / plain:.1f}"
        line(
            row["case"].removeprefix("pglib_opf_"), *times, f"{dispatcher.search.value:.2f}", rival
        )
    if ratios:
        print(f"\nMedian ratio on the paper's large cases: {statistics.median(ratios):.1f}")


if __name__ == "__main__":
    main()
