"""SDR3: its bound on the large cases against SDR2's, and the default gaps of Volt/VAR control."""

import statistics
from functools import partial

from benchmarks.common import (
    LARGE,
    header,
    in_parallel,
    instances,
    line,
    number,
    orpd,
    paper_parser,
    warm_up,
)

VOLT_VAR = {"relaxation": ["--relaxation", "tcr2"], "default": []}


def both_bounds(row):
    arguments = "bound", row["path"], "--objective", row["objective"], "--relaxation"
    return row, orpd(*arguments, "sdr2"), orpd(*arguments, "sdr3")


def bounds(options):
    """Gaps are against the best known dispatch of `reference/best_known.csv`."""
    header("Case", "Objective", "SDR2 gap, %", "SDR3 gap, %", "SDR2, s", "SDR3, s", "Ratio", "MB")
    gaps, ratios = {"cost": [], "loss": []}, []
    rows = instances(options, lambda row: row["buses"] > LARGE)
    for row, *runs in in_parallel(both_bounds, rows, options.jobs):
        assert all(run.result["certified"] for run in runs), runs
        pair = [100 * (1 - run.result["lower_bound"] / row["feasible"]) for run in runs]
        seconds = [run.result["seconds"]["total"] for run in runs]
        gaps[row["objective"]].append(pair)
        ratios.append(seconds[1] / seconds[0])
        figures = *(f"{gap:.4f}" for gap in pair), *(f"{each:.0f}" for each in seconds)
        line(
            row["case"], row["objective"], *figures, f"{ratios[-1]:.1f}", f"{runs[1].megabytes:.0f}"
        )
    print()
    for objective, pairs in gaps.items():
        means = (f"{statistics.mean(column):.4f}%" for column in zip(*pairs, strict=True))
        print(f"Mean gaps for {objective}:", *means)
    print(f"Ratio of the times: mean {statistics.mean(ratios):.1f}, most {max(ratios):.1f}")


def share(objective, path, given):
    """The gap in percent: of the real losses, or of the objective `voltage`."""
    result = orpd("solve", path, "--fixed-power", "--objective", objective, *given).result
    if result["status"] != "feasible":
        return result["status"]
    assert result["certified"], result
    is_loss = objective == "loss"
    gap = 100 * result["gap_mw"] / result["losses_mw"] if is_loss else result["gap_percent"]
    return f"{number(gap, '.3f')} ({result['seconds']['total']:.0f} s)"


def fixed_power(options):
    titles = (f"{name}, {how}" for name in ("loss", "voltage") for how in ("TCR2", "default"))
    header("Case", *titles)
    rows = instances(options, lambda row: row["buses"] <= LARGE and row["objective"] == "loss")

    def shares(row):
        return [
            gap
            for objective in ("loss", "voltage")
            for gap in map(partial(share, objective, row["path"]), VOLT_VAR.values())
        ]

    for row, found in zip(rows, in_parallel(shares, rows, options.jobs), strict=True):
        line(row["case"], *found)


def main():
    parts = {"bounds": bounds, "fixed-power": fixed_power}
    parser = paper_parser(__doc__)
    parser.add_argument("--part", choices=parts, help="default: both")
    options = parser.parse_args()
    warm_up()
    for name, part in parts.items():
        if options.part in (None, name):
            part(options)


if __name__ == "__main__":
    main()
