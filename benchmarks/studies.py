"""How a study gains from a second worker, and how its driver's memory grows with its length.

    python -m benchmarks.studies                  # 96 load levels of case118, then 960
    python -m benchmarks.studies --scenarios 8

Each study has a fresh driver, and its time includes starting the workers, saving, and making the
table. The memory is the peak of the driver alone. It needs two idle cores, and Linux or macOS.
"""

import argparse
import math
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import pyomo_orpd as orpd

LONGER = 10
RSS_PER_MIB = 2**20 if sys.platform == "darwin" else 2**10


class Run(NamedTuple):
    scenarios: int
    workers: int
    feasible: int
    seconds: float
    mebibytes: float


def measure(case: str, scenarios: int, workers: int) -> Run:
    day = [0.85 - 0.15 * math.cos(2 * math.pi * step / scenarios) for step in range(scenarios)]
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        study = orpd.study(case, loads=day, workers=workers, save=Path(folder, "day.jsonl"))
        feasible = int((study.table.status == "feasible").sum())
        seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / RSS_PER_MIB
    return Run(scenarios, workers, feasible, seconds, peak)


def in_fresh_driver(case: str, scenarios: int, workers: int) -> Run:
    with ProcessPoolExecutor(1, get_context("spawn")) as driver:
        return driver.submit(measure, case, scenarios, workers).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenarios", type=int, default=96, help="default: %(default)s")
    parser.add_argument("--case", default="case118", help="default: %(default)s")
    parser.add_argument("--speed-only", action="store_true", help="without the long study")
    options = parser.parse_args()
    count = options.scenarios
    plans = [(count, 1), (count, 2)] + [(LONGER * count, 2)] * (not options.speed_only)
    alone, paired, *longer = runs = [in_fresh_driver(options.case, *plan) for plan in plans]

    print("| Scenarios | Workers | Feasible | Time (s) | Driver's peak memory (MiB) |")
    print("| ---: | ---: | ---: | ---: | ---: |")
    for run in runs:
        print("| {} | {} | {} | {:.1f} | {:.1f} |".format(*run))
    print("\n| Ratio | Measured | Target |\n| --- | ---: | ---: |")
    print(f"| Speed, two workers to one | {alone.seconds / paired.seconds:.2f} | 1.7 or more |")
    for long in longer:
        growth = long.mebibytes / paired.mebibytes
        print(f"| Driver's memory, {long.scenarios} scenarios to {count} | {growth:.2f} | near 1 |")


if __name__ == "__main__":
    main()
