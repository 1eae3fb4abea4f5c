"""Run the tests' checks on many more random grids with random edits of their models.

Each seed is one instance. Needs the extra `test`.
"""

import argparse
import logging
import sys
import traceback
from collections import Counter

from benchmarks.common import header, line
from tests.edits.checks import CHECKS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, help="instances for each check")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", nargs="+", choices=[check.__name__ for check in CHECKS])
    options = parser.parse_args()
    logging.getLogger("pyomo").setLevel(logging.ERROR)  # edits leave start values out of bounds

    header("Check", "Instances", "Failed", "Outcomes")
    failures = 0
    for check in (c for c in CHECKS if not options.only or c.__name__ in options.only):
        tally, failed = Counter(), 0
        for seed in range(options.first, options.first + options.count):
            try:
                tally[check(seed)] += 1
            except Exception:
                failed += 1
                print(f"{check.__name__}({seed})", traceback.format_exc(-2), file=sys.stderr)
        outcomes = "; ".join(f"{count} {outcome}" for outcome, count in tally.most_common())
        line(check.__name__, options.count, failed, outcomes)
        failures += failed
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
