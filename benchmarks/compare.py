"""Compare two saved runs of `benchmarks.paper`: are the bounds the same, and no dispatch worse?

The exit status is 0 if so, 1 if not, and 2 if they could not be compared. A run of a few cases is
compared on those.
"""

import argparse
import json
import math
import sys
from pathlib import Path
from typing import NamedTuple

from benchmarks.figures import RELAXATIONS

TOLERANCE = 1e-6  # relative; about what the solvers' stopping rules leave open


class Outcome(NamedTuple):
    """Of one instance. None stands for a bound or a dispatch that was not found."""

    bounds: dict[str, float | None]
    certified: set[str]
    dispatch: float | None


class Incomparable(Exception):
    """A file is no saved run, or two runs have nothing in common."""


def load(path: Path) -> dict[str, Outcome]:
    try:
        return {
            f"{row['case']} {row['objective']}": Outcome(
                {name: results[name].get("lower_bound") for name in RELAXATIONS},
                {name for name in RELAXATIONS if results[name].get("certified")},
                results["dive"].get("objective"),
            )
            for row, results in json.loads(path.read_text(encoding="utf-8"))
        }
    except OSError as error:
        raise Incomparable(f"{path}: {error.strerror}") from None
    except (ValueError, TypeError, KeyError, AttributeError):
        raise Incomparable(f"{path} was not written by benchmarks.paper --save") from None


def increase(before: float | None, after: float | None) -> float:
    """Relative to the earlier value, and infinite if either is lacking."""
    if before == after:
        return 0.0
    if not before or after is None or not math.isfinite(after - before):
        return math.inf
    return (after - before) / abs(before)


def compare_bounds(pairs: dict[str, tuple[Outcome, Outcome]]) -> bool:
    changes, moved, uncertified = {}, [], []
    for instance, (before, after) in pairs.items():
        for name in RELAXATIONS:
            label, old, new = f"{instance} {name}", before.bounds[name], after.bounds[name]
            changes[label] = abs(increase(old, new))
            if changes[label] > TOLERANCE:
                moved.append(f"{label}: {old} to {new} ({changes[label]:.1e})")
            if name in before.certified - after.certified:
                uncertified.append(label)
    largest = max(changes, key=changes.get)
    where = f" ({largest})" if changes[largest] else ""
    print(f"Largest relative change of the {len(changes)} bounds: {changes[largest]:.1e}{where}")
    report(f"Bounds that changed by more than {TOLERANCE:.0e}", moved)
    report("Bounds that are no longer certified", uncertified)
    return not moved and not uncertified


def compare_dispatches(pairs: dict[str, tuple[Outcome, Outcome]]) -> bool:
    worse, better = [], []
    for instance, (before, after) in pairs.items():
        change = increase(before.dispatch, after.dispatch)
        if abs(change) > TOLERANCE:
            gained = before.dispatch is None or change < 0
            entry = f"{instance}: {before.dispatch} to {after.dispatch} ({abs(change):.1e})"
            (better if gained else worse).append(entry)
    report(f"Of the {len(pairs)} dispatches, worse by more than {TOLERANCE:.0e}", worse)
    report(f"Better by more than {TOLERANCE:.0e}", better)
    return not worse


def report(title: str, entries: list[str]) -> None:
    print(f"{title}: {len(entries)}", *entries, sep="\n  ")


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("before", type=Path)
    parser.add_argument("after", type=Path)
    options = parser.parse_args(arguments)
    try:
        before, after = load(options.before), load(options.after)
        pairs = {name: (before[name], after[name]) for name in before if name in after}
        if not pairs:
            raise Incomparable("the two runs have no instance in common")
    except Incomparable as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    if unpaired := before.keys() ^ after.keys():
        print(f"Instances in only one of the runs, and not compared: {len(unpaired)}")
    same_bounds, no_worse = compare_bounds(pairs), compare_dispatches(pairs)
    return 0 if same_bounds and no_worse else 1


if __name__ == "__main__":
    sys.exit(main())
