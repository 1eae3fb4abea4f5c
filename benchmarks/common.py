"""What the benchmarks share: running the command line, reference tables, and printing."""

import argparse
import csv
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

COMMAND = [sys.executable, "-m", "pyomo_orpd"]
LARGE = 1000  # buses


class Run(NamedTuple):
    output: str
    errors: str
    code: int
    seconds: float
    megabytes: float  # at the peak

    @property
    def result(self) -> dict[str, Any]:
        if self.code not in (0, 3, 4):
            return {"status": "crash", "message": self.errors.strip().splitlines()[-1:]}
        return json.loads(self.output)


def measure(command: Sequence[object]) -> Run:
    """Run a command in a process of its own, on one thread."""
    environment = os.environ | {
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "RAYON_NUM_THREADS": "1",
    }
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        child = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=errors, env=environment
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        unit = 2**20 if sys.platform == "darwin" else 2**10
        return Run(output.read(), errors.read(), child.returncode, seconds, usage.ru_maxrss / unit)


def orpd(*arguments: object) -> Run:
    return measure([*COMMAND, *arguments, "--json"])


def warm_up() -> None:
    """Have Numba compile its kernels, which it does once for an installation."""
    orpd("bound", "case14", "--solver", "hermitian")


def in_parallel(function: Callable[[Any], Any], items: Iterable[Any], jobs: int) -> Iterator[Any]:
    with ThreadPoolExecutor(jobs) as pool:
        yield from pool.map(function, items)


def paper_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", type=Path, help="the folder of the paper's cases")
    parser.add_argument("reference", type=Path, help="with published.csv and best_known.csv")
    parser.add_argument("--only", nargs="+", metavar="CASE", help="just these cases")
    parser.add_argument("--jobs", type=int, default=1, help="processes at a time")
    return parser


def instances(options: argparse.Namespace) -> list[dict[str, Any]]:
    """A row for each case and objective: its path, and the figures of both reference tables."""
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    for name in "published.csv", "best_known.csv":
        with open(options.reference / name, newline="") as table:
            for row in csv.DictReader(table):
                case, objective = row.pop("case"), row.pop("objective")
                known = {"case": case, "objective": objective, "path": options.cases / f"{case}.m"}
                figures = {key: float(value or "nan") for key, value in row.items()}
                rows.setdefault((case, objective), known).update(figures)
    return [row for row in rows.values() if not options.only or row["case"] in options.only]


def header(*titles: str) -> None:
    print()
    line(*titles)
    line(*["---"] * len(titles))


def line(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def number(value: float | None, form: str) -> str:
    return "" if value is None or math.isnan(value) else format(value, form)
