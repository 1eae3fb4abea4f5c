"""Speed and memory, each as a ratio to a yardstick that is measured in the same run."""

import statistics
import sys

from benchmarks.common import (
    LARGE,
    find_cases,
    header,
    instances,
    line,
    measure,
    orpd,
    paper_parser,
    warm_up,
)
from benchmarks.egret_yardstick import egret_acopf

IMPORTS = "import pyomo.environ, casadi, scipy.sparse, egret.data.model_data"


def solvers(options):
    """The Hermitian method against Clarabel. A run that is capped counts at the cap."""
    large = instances(options, lambda row: row["buses"] > LARGE and row["objective"] == "cost")
    if not large:
        print("The solvers are not compared: that needs a large case.", file=sys.stderr)
        return
    # Each process first loads Numba and the kernels, which is nearly all that case14 takes.
    loading = min(
        orpd("bound", "case14", "--solver", "hermitian").result["seconds"]["conic"]
        for _ in range(3)
    )
    for relaxation in options.relaxations:
        header(relaxation.upper(), "Hermitian, s", "MB", "Clarabel, s", "MB", "Ratio", "Paper, s")
        ratios, loaded = [], []
        for row in large:
            command = "bound", row["path"], "--relaxation", relaxation, "--solver"
            ours = orpd(*command, "hermitian")
            theirs = orpd(*command, "clarabel", "--time-limit", options.cap + 3)
            assert ours.result["status"] == "bounded" and ours.result["certified"]
            fast, slow = (
                min(run.result["seconds"]["conic"], options.cap) for run in (ours, theirs)
            )
            ratios.append(slow / fast)
            loaded.append(slow / (fast - loading))
            note = " (cap)" if theirs.result["stopped"] else " (failed)" if theirs.code else ""
            cells = (
                f"{fast:.1f}",
                f"{ours.megabytes:.0f}",
                f"{slow:.1f}{note}",
                f"{theirs.megabytes:.0f}",
            )
            line(row["case"], *cells, f"{ratios[-1]:.1f}", f"{row[f'{relaxation}_seconds']:.0f}")
        line("Geometric mean", "", "", "", "", f"{statistics.geometric_mean(ratios):.1f}", "")
        print(f"\nWithout the {loading:.1f} s of loading: {statistics.geometric_mean(loaded):.1f}")


def compare(title, ours, theirs, unit="s"):
    line(title, f"{ours:.1f} {unit}", f"{theirs:.1f} {unit}", f"{ours / theirs:.2f}")


def python(*arguments):
    run = measure([sys.executable, "-c", *arguments])
    assert run.code == 0, run.errors
    return run


def against_egret(case):
    seconds = orpd("bound", case).result["seconds"]
    writing = float(egret_acopf(case, "write").output.split()[-1])
    compare(
        "`bound` on case3120sp outside the solver; Egret's build and NL file",
        seconds["total"] - seconds["conic"],
        writing,
    )


def overheads(options):
    found = find_cases(["case3120sp"], options.cases, required=False)
    header("Measure", "Ours", "Yardstick", "Ratio")
    if found:
        against_egret(found["case3120sp"])
    pairs = [(orpd("solve", "case14").seconds, python(IMPORTS).seconds) for _ in range(3)]
    compare("`solve case14`; the bare imports", *map(statistics.median, zip(*pairs, strict=True)))
    runs = [orpd("bound", name) for name in ("case13659pegase", "case1354pegase")]
    for stage, title in ("total", "time"), ("conic", "time in the solver"):
        compare(
            f"TCR2 on case13659pegase; on case1354pegase: {title}",
            *(run.result["seconds"][stage] for run in runs),
        )
    compare("The same, peak memory", *(run.megabytes for run in runs), "MB")


def giants(options):
    header("Command", "Status", "Certified", "Solver", "Gap, %", "Seconds", "MB")
    for command in (
        "bound case9241pegase --relaxation sdr2",
        "solve case13659pegase",
        "bound case_ACTIVSg25k",
    ):
        run = orpd(*command.split())
        gap = run.result.get("gap_percent")
        facts = (run.result.get(key) for key in ("status", "certified", "solver"))
        line(
            f"`{command}`",
            *facts,
            f"{gap:.3f}" if gap else "",
            f"{run.seconds:.0f}",
            f"{run.megabytes:.0f}",
        )


def main():
    parts = {part.__name__: part for part in (solvers, overheads, giants)}
    parser = paper_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--cap", type=float, default=80, help="seconds for each run of Clarabel")
    parser.add_argument("--relaxations", nargs="+", default=["sdr2", "tcr2"])
    options = parser.parse_args()
    warm_up()
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
