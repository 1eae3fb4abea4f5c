"""Send an answer to the field: apply what `--json` says to the input, in PYPOWER's power flow."""

import copy
import tempfile
from pathlib import Path

from pypower import api as pypower

from benchmarks.common import header, instances, line, orpd, paper_parser
from benchmarks.plain_case import read_case


def pypower_flow(case):
    options = pypower.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-9, PF_MAX_IT=20)
    solved, converged = pypower.runpf(copy.deepcopy(case), options)
    assert converged
    return solved


def losses(solved):
    """Generation less load, in MW."""
    running = solved["gen"][:, 7] > 0
    return solved["gen"][running, 1].sum() - solved["bus"][:, 2].sum()


def tables(path):
    found = read_case(path)
    case = {name: found[name] for name in ("bus", "gen", "branch")}
    return case | {"version": "2", "baseMVA": found["baseMVA"].item()}


def applied(case, answer):
    """The case with an answer's set-points and moves, and nothing else of it."""
    case = copy.deepcopy(case)
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    for name, unit in answer["set_points"].items():
        gen[int(name) - 1, [1, 5]] = unit["pg"], unit["vg"]
        if bus[bus[:, 0] == int(unit["bus"]), 1] == 1:  # at a PQ bus, it holds no voltage
            gen[int(name) - 1, 2] = unit["qg"]
    for move in answer["moves"]:
        if move["kind"] == "tap":
            row = branch[int(move["name"]) - 1]
            assert row[:2].tolist() == [int(move["from_bus"]), int(move["to_bus"])]
            row[8] = move["after"]
        else:
            bus[bus[:, 0] == int(move["bus"]), 4:6] = move["gs"], move["after"]
    return case


def main():
    parser = paper_parser(__doc__)
    parser.add_argument("--fixed-power", action="store_true", help="for loss, with soft limits")
    options = parser.parse_args()
    objective = "loss" if options.fixed_power else "cost"
    flags = ["--fixed-power", "--soft-limits"] if options.fixed_power else []
    losses_in = "Losses before, MW", "Reported", "In PYPOWER"
    header("Case", "Status", *losses_in, "Largest voltage error, p.u.", "Seconds")
    for row in (row for row in instances(options) if row["objective"] == objective):
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder) / "solved.m"
            command = "solve", row["path"], "--objective", objective, *flags, "--output", output
            answer = orpd(*command).result
            reported = read_case(output)["bus"][:, 7]
        solved = pypower_flow(applied(tables(row["path"]), answer))
        figures = answer["before"]["losses_mw"], answer["losses_mw"], losses(solved)
        error = abs(solved["bus"][:, 7] - reported).max()
        cells = *(f"{each:.4f}" for each in figures), f"{error:.0e}"
        line(row["case"], answer["status"], *cells, f"{answer['seconds']['total']:.0f}")


if __name__ == "__main__":
    main()
