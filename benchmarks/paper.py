"""Regenerate the tables of Bingane, Anjos and Le Digabel (2019), beside the published figures.

Each instance gets all four bounds and the default dispatch. With --nearest, each relaxation is
also rounded as in the paper. Every default dispatch goes through checker.py.
"""

import json
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.checker import faults
from benchmarks.common import (
    LARGE,
    NO_CASES,
    header,
    in_parallel,
    instances,
    line,
    number,
    orpd,
    paper_parser,
    warm_up,
)
from benchmarks.figures import RELAXATIONS
from benchmarks.plain_case import Unreadable, read_case


def run(options, row):
    arguments = row["path"], "--objective", row["objective"]
    with tempfile.TemporaryDirectory() as folder:
        solved = Path(folder) / "solved.m"
        dive = orpd("solve", *arguments, "--output", solved).result
        dive["checked"] = dive["status"] == "feasible" and passes(row, solved, dive["objective"])
    results = {"dive": dive, "tcr2": dive}
    for name in RELAXATIONS if options.nearest else RELAXATIONS[:-1]:
        command = ("solve", "--rounding", "nearest") if options.nearest else ("bound",)
        results[name] = orpd(*command, *arguments, "--relaxation", name).result
    print(row["case"], row["objective"], dive["status"], file=sys.stderr)
    return row, results


def passes(row, solved, reported):
    try:
        found = faults(read_case(row["path"]), read_case(solved), row["objective"], reported)
    except Unreadable as error:
        found = [error]
    for fault in found:
        print(row["case"], row["objective"], "fails the checker:", fault, file=sys.stderr)
    return not found


def gap(results, relaxation, upper="dive"):
    low, high = results[relaxation].get("lower_bound"), results[upper].get("objective")
    return 100 * (1 - low / high) if low and high else None


def beside(ours, published):
    rounded = None if ours is None else round(ours, 3) + 0.0  # without a sign on zero
    return f"{number(rounded, '.3f') or 'none'} ({number(published, '.2f') or 'none'})"


def gap_table(rows, upper):
    header("Case", "Dispatch", "Published", *(f"{name.upper()} gap, %" for name in RELAXATIONS))
    for row, results in rows:
        gaps = (
            beside(gap(results, name, upper or name), row[f"{name}_gap_percent"])
            for name in RELAXATIONS
        )
        line(
            row["case"],
            number(results["dive"].get("objective"), ".2f"),
            f"{row['best_upper']:.2f}",
            *gaps,
        )


def time_table(rows):
    header("Case", *(f"{name.upper()}, s" for name in RELAXATIONS))
    for row, results in rows:
        seconds = (
            f"{results[n]['seconds']['conic']:.1f} ({row[f'{n}_seconds']:.0f})" for n in RELAXATIONS
        )
        line(row["case"], *seconds)


def summary(rows):
    errors = [
        abs(results[name]["lower_bound"] / row[name] - 1)
        for row, results in rows
        for name in RELAXATIONS
        if number(row[name], "g")
    ]
    certified = [results[name]["certified"] for _, results in rows for name in RELAXATIONS]
    excess = [
        (results["dive"].get("objective") or float("inf")) / row["feasible"] - 1
        for row, results in rows
    ]
    print(f"\nCertified bounds: {sum(certified)} of {len(certified)}")
    print(f"Largest relative distance from the {len(errors)} converged values: {max(errors):.1e}")
    print(f"Dispatch against the best known, relative: {min(excess):.1e} to {max(excess):.1e}")
    print(
        f"Better than the best known by over 1e-6: {sum(e < -1e-6 for e in excess)} of {len(rows)}"
    )
    checked = sum(results["dive"]["checked"] for _, results in rows)
    print(f"Passed the independent checker: {checked} of {len(rows)}")


def main():
    parser = paper_parser(__doc__)
    parser.add_argument("--nearest", action="store_true", help="also the paper's rounding")
    parser.add_argument("--save", type=Path, metavar="FILE", help="all results, for compare.py")
    options = parser.parse_args()
    if options.save and (options.save.is_dir() or not options.save.parent.is_dir()):
        parser.error(f"--save needs the name of a file in an existing folder, not {options.save}")
    at_hand = instances(options)
    if not at_hand:
        sys.exit(NO_CASES)
    warm_up()
    rows = list(in_parallel(partial(run, options), at_hand, options.jobs))
    if options.save:
        options.save.write_text(json.dumps(rows, default=str))
    for objective in "cost", "loss":
        chosen = [pair for pair in rows if pair[0]["objective"] == objective]
        print(f"\n## {objective}\n\nPublished figures are in brackets.")
        gap_table(chosen, "dive")
        if options.nearest:
            print("\nWith the paper's rounding:")
            gap_table(chosen, None)
        if large := [pair for pair in chosen if pair[0]["buses"] > LARGE]:
            time_table(large)
            mean = statistics.mean(gap(results, "sdr2") for _, results in large)
            print(f"\nMean SDR2 gap on the large cases: {mean:.4f} %")
    summary(rows)


if __name__ == "__main__":
    main()
