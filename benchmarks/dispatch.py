"""How fast a dispatch is found on large grids, and whether a time limit is kept.

Times are those of whole processes, one at a time.
"""

import compileall
import io
import statistics
import subprocess
import tarfile
import tempfile
from pathlib import Path

from benchmarks.common import (
    LARGE,
    find_cases,
    header,
    instances,
    line,
    number,
    orpd,
    paper_parser,
    warm_up,
)
from benchmarks.egret_yardstick import egret_acopf

ROOT = Path(__file__).resolve().parents[1]
PGLIB = "pglib_opf_case4661_sdet", "pglib_opf_case6495_rte", "pglib_opf_case10000_goc"
LOCKED = "[taps]\nlocked = true\n[shunts]\nlocked = true\n"
TCR2 = "--relaxation", "tcr2"


def cost(run):
    return f"{run.seconds:.1f}", f"{run.megabytes:.0f}"


def export(commit, folder):
    """Put the package of another commit into a folder, with its bytecode and its kernels."""
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "pyomo_orpd"])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    compileall.compile_dir(folder, quiet=1)
    warm_up(folder)


def earlier(options):
    """`solve --relaxation tcr2`, against that of an earlier commit."""
    large = instances(options, lambda row: row["buses"] > LARGE and row["objective"] == "cost")
    cases = {row["case"]: row["path"] for row in large}
    cases |= {} if options.only else {name.removeprefix("pglib_opf_"): name for name in PGLIB}
    header("Case", "Seconds", "MB", f"{options.commit}, s", "MB", "Ratio", "Objective, ppm")
    ratios = []
    for name, case in cases.items():
        ours = orpd("solve", case, *TCR2, threads=options.cores)
        theirs = orpd("solve", case, *TCR2, threads=options.cores, folder=options.folder)
        ratios.append(theirs.seconds / ours.seconds)
        change = 1e6 * (ours.result["objective"] / theirs.result["objective"] - 1)
        line(name, *cost(ours), *cost(theirs), f"{ratios[-1]:.1f}", f"{change:+.1f}")
    line("Geometric mean", "", "", "", "", f"{statistics.geometric_mean(ratios):.1f}", "")


def egret(options):
    """The median of three rounds. Egret's model is solved by the `orpd.ipopt` of either commit."""
    for case in find_cases(["case3120sp"], options.cases, required=False).values():
        jobs = {
            f"Egret's ACOPF, through {options.commit}": (
                egret_acopf,
                (case, "solve", options.folder),
                {},
            ),
            "Egret's ACOPF": (egret_acopf, (case, "solve"), {}),
            "`solve --relaxation tcr2`": (orpd, ("solve", case, *TCR2), {"threads": options.cores}),
            "The same on one core": (orpd, ("solve", case, *TCR2), {}),
            "`solve`": (orpd, ("solve", case), {"threads": options.cores}),
        }
        rounds = [[job(*a, **k) for job, a, k in jobs.values()] for _ in range(3)]
        runs = [sorted(each, key=lambda run: run.seconds)[1] for each in zip(*rounds, strict=True)]
        header("case3120sp", "Seconds", "MB", "To the first", "To the second")
        for title, run in zip(jobs, runs, strict=True):
            line(title, *cost(run), *(f"{run.seconds / each.seconds:.2f}" for each in runs[:2]))


def giant(options):
    """The default `solve`, with the devices free and locked."""
    (controls := options.folder / "locked.toml").write_text(LOCKED)
    header(options.giant, "Status", "Objective", "Certified", "Gap, %", "Seconds", "MB")
    for title, more in ("Free", []), ("Locked", ["--controls", controls]):
        run = orpd("solve", options.giant, *more, threads=options.cores)
        result = run.result
        objective, gap = (
            number(result.get("objective"), ".0f"),
            number(result.get("gap_percent"), ".2f"),
        )
        line(title, result["status"], objective, result.get("certified"), gap, *cost(run))


def limits(options):
    """The run's own time, and that of the process with its imports and its output."""
    header(options.giant + ": limit, s", "Run, s", "Process, s", "Dispatch", "Bound")
    for limit in options.limits:
        run = orpd("solve", options.giant, "--time-limit", limit, threads=options.cores)
        found = (number(run.result[key], ".0f") for key in ("objective", "lower_bound"))
        line(f"{limit:g}", f"{run.result['seconds']['total']:.1f}", f"{run.seconds:.1f}", *found)


def main():
    parts = {part.__name__: part for part in (earlier, egret, giant, limits)}
    parser = paper_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--commit", default="dbc2800", help="to compare with")
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--giant", default="case_ACTIVSg25k", help="of `giant` and `limits`")
    parser.add_argument("--limits", type=float, nargs="+", default=[2, 5, 20, 45, 80])
    options = parser.parse_args()
    compileall.compile_dir(ROOT / "pyomo_orpd", quiet=1)
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        options.folder = Path(folder)
        if {"earlier", "egret"} & set(options.parts):
            export(options.commit, options.folder)
        for name in options.parts:
            parts[name](options)


if __name__ == "__main__":
    main()
