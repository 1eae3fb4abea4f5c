"""How near `--gap` brings the bounds within a time limit, against SDR2 with the same dispatch."""

import sys
from functools import partial

from benchmarks.common import (
    LARGE,
    NO_CASES,
    header,
    in_parallel,
    instances,
    line,
    orpd,
    paper_parser,
    warm_up,
)

NOT_EXACT = "pglib_opf_case3_lmbd", "pglib_opf_case5_pjm"


def run(options, row):
    arguments = row["path"], "--objective", row["objective"]
    plain = (
        row.get("sdr2") or orpd("bound", *arguments, "--relaxation", "sdr2").result["lower_bound"]
    )
    limits = "--gap", options.gap, "--time-limit", options.time_limit
    return row, plain, orpd("solve", *arguments, *limits, threads=options.threads).result


def main():
    parser = paper_parser(__doc__)
    parser.add_argument("--gap", type=float, default=0.01, help="in percent")
    parser.add_argument("--time-limit", type=float, default=300)
    parser.add_argument("--threads", type=int, default=1, help="of each process")
    parser.add_argument("--large", action="store_true", help="the large cases, not the others")
    parser.add_argument("--objective", choices=["cost", "loss"], help="default: both")
    options = parser.parse_args()
    rows = instances(options, lambda row: (row["buses"] > LARGE) == options.large)
    if not options.large and not options.only:
        rows += [{"case": name, "path": name, "objective": "cost"} for name in NOT_EXACT]
    rows = [row for row in rows if options.objective in (None, row["objective"])]
    if not rows:
        sys.exit(NO_CASES)
    warm_up()

    header("Case", "Objective", "Dispatch", "SDR2 gap, %", "Certified gap, %", "Seconds")
    closed = 0
    for row, plain, result in in_parallel(partial(run, options), rows, options.jobs):
        assert result["certified"], result
        closed += result["gap_percent"] <= options.gap
        gaps = f"{100 * (1 - plain / result['objective']):.4f}", f"{result['gap_percent']:.4f}"
        line(
            row["case"],
            row["objective"],
            f"{result['objective']:.2f}",
            *gaps,
            f"{result['seconds']['total']:.0f}",
        )
    print(f"\nAt most {options.gap}%: {closed} of {len(rows)}")


if __name__ == "__main__":
    main()
