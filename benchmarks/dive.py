"""The dive against one plain IPOPT solve of the same grid, and against Bonmin at equal time.

The plain solve starts cold from the file, with integrality dropped. No time counts building the
derivatives, which all three share. The dive's counts all its solves, the first and the one with
unchanged devices included.
"""

import math
import multiprocessing
import os
import statistics
import sys
import time

import casadi
import numpy as np
from common import LARGE, NO_CASES, header, instances, line, paper_parser

import pyomo_orpd as orpd
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.search.bounding import Relaxed
from pyomo_orpd.search.dispatch import Dispatcher

FEWEST_BUSES = 100  # a plain solve of a smaller grid is too short to time


def timed(function, *arguments):
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def bonmin(program, start, seconds, pipe):
    """Runs in a child process, as Bonmin prints at will and may overrun its limit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(1, 2)
    options = {
        "discrete": np.isin(np.arange(len(start)), program.integers).tolist(),
        "bonmin": {"time_limit": seconds, "mumps_pivot_order": 0},
    }
    solver = casadi.nlpsol(
        "bonmin", "bonmin", {"x": program.x, "f": program.f, "g": program.g}, options
    )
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


def main():
    options = paper_parser(__doc__).parse_args()
    rows = instances(
        options, lambda row: row["objective"] == "cost" and row["buses"] >= FEWEST_BUSES
    )
    if not rows:
        sys.exit(NO_CASES)
    header("Case", "Plain, s", "Dive, s", "Ratio", "Dive", "Bonmin")
    ratios = []
    for row in rows:
        model = orpd.create_model(row["path"])
        relaxed = Relaxed(model.clone(), "tcr2", False)
        relaxed.solve("auto", Deadline())
        dispatcher = Dispatcher(model, Deadline(), lambda value: None)
        program, start = dispatcher.program, dispatcher.program.start()
        plain = timed(dispatcher.search.ipopt.solve, program.low, program.high, start)
        dive = timed(dispatcher.dive, relaxed.model)
        ratios += [dive / plain] * (row["buses"] > LARGE)
        rival = bonmin_value(program, start, dive)
        values = f"{dispatcher.search.value:.2f}", f"{rival:.2f}" if 0 < rival < 1e30 else "none"
        line(row["case"], f"{plain:.2f}", f"{dive:.1f}", f"{dive / plain:.1f}", *values)
    if ratios:
        print(f"\nMedian ratio on the large cases: {statistics.median(ratios):.1f}")


if __name__ == "__main__":
    main()
