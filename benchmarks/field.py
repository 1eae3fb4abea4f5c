"""Send an answer to the field: apply what `--json` says to the input, in PYPOWER's power flow.

With --files, solve and write each file. Then let pandapower or pypowsybl solve the written file,
with its regulators off and on, and compare its voltages with the result's.
"""

import collections
import copy
import tempfile
import warnings
from pathlib import Path

from pypower import api as pypower

import pyomo_orpd
from benchmarks.common import header, instances, line, orpd, paper_parser
from benchmarks.plain_case import read_case

AGREE = 1e-4  # per unit, of voltage
SUFFIXES = ".raw", ".rawx", ".json", ".xiidm", ".uct", ".zip"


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


def other_voltages(path, case, regulators, reactive_limits=False):
    """Return the voltages that the other tool finds in a solved case's file, or why it has none."""
    if path.suffix == ".json":
        return _pandapower_voltages(path, regulators, reactive_limits)
    from benchmarks.powsybl_flow import network_flow, powsybl_flow, pypowsybl

    if path.suffix in (".raw", ".rawx"):
        banks = {k["bus"]: k["bs"] for _, k in case.elements("shunt", shunt_type="variable")}
        flow = powsybl_flow(path, banks, regulators, dict(case.elements("branch")), reactive_limits)
    else:
        slacks = [name for name, _ in case.elements("bus", matpower_bustype="ref")]
        flow = network_flow(pypowsybl.network.load(str(path)), regulators, slacks, reactive_limits)
    return flow if isinstance(flow, str) else flow.vm


def _pandapower_voltages(path, regulators, reactive_limits):
    import pandapower

    net = pandapower.from_json(str(path))
    try:
        pandapower.runpp(net, run_control=regulators, enforce_q_lims=reactive_limits, numba=False)
    except pandapower.ppException:
        return "pandapower does not converge"
    return net.res_bus.vm_pu.dropna().rename(str).to_dict()


def difference(path, case, regulators):
    """Return by how much the other tool's voltages differ from a solved case's, or why not."""
    if isinstance(theirs := other_voltages(path, case, regulators), str):
        return theirs
    buses = ((name, bus) for name, bus in case.elements("bus") if bus.get("in_service", True))
    apart = [abs(bus["vm"] - theirs[name]) for name, bus in buses if name in theirs]
    return max(apart, default="no bus has our name")


def compare_files(sources, time_limit):
    found = (path for each in sources for path in (each, *sorted(each.rglob("*"))))
    counts = collections.Counter()
    header("File", "Status", "Regulators", "Voltages differ by", "With regulators on", "Seconds")
    for path in (path for path in found if path.suffix in SUFFIXES):
        name = f"{path.parent.name}/{path.name}"
        try:
            result = pyomo_orpd.solve(path, relaxation="tcr2", time_limit=time_limit)
        except pyomo_orpd.CaseError:
            counts["are refused"] += 1
            line(name, "refused", *[""] * 4)
            continue
        apart, outcome = ["", ""], "get no dispatch"
        if result.model_data is not None:
            with tempfile.TemporaryDirectory() as folder:
                pyomo_orpd.write_case(result.model_data, written := Path(folder) / path.name)
                apart = [difference(written, result.model_data, on) for on in (False, True)]
            agrees = all(not isinstance(each, str) and each <= AGREE for each in apart)
            outcome = f"agree within {AGREE:g} p.u." if agrees else "get a dispatch but no match"
        counts[outcome] += 1
        cells = (each if isinstance(each, str) else f"{each:.1e}" for each in apart)
        line(name, result.status, len(result.regulators), *cells, f"{result.seconds['total']:.0f}")
    print(f"\nOf {counts.total()} files:", ", ".join(f"{n} {what}" for what, n in counts.items()))


def main():
    parser = paper_parser(__doc__)
    parser.add_argument("--fixed-power", action="store_true", help="for loss, with soft limits")
    parser.add_argument("--files", type=Path, nargs="+", help="files or folders of other tools")
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for each of those")
    options = parser.parse_args()
    if options.files:
        warnings.simplefilter("ignore")
        compare_files(options.files, options.time_limit)
        return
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
