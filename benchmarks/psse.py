"""PSS/E files: which are read, how well they balance, and whether pypowsybl's power flow agrees.

With --solve, each is optimised and written, and the written file is solved again by both.
"""

import argparse
import collections
import tempfile
import warnings
from pathlib import Path

import pyomo_orpd as orpd
from benchmarks.common import header, line, number
from benchmarks.powsybl_flow import powsybl_flow
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.results.mismatch import worst_mismatches

AGREE = 1e-5  # per unit, of voltage


def difference(path, regulators=False):
    """Our losses, pypowsybl's, and the largest difference of a voltage; or why there is none."""
    ours = orpd.power_flow(path, reactive_limits=False)
    banks = orpd.read_case(path).elements("shunt", shunt_type="variable")
    theirs = powsybl_flow(path, {bank["bus"]: bank["bs"] for _, bank in banks}, regulators)
    if isinstance(theirs, str):
        return ours.losses_mw, None, theirs
    if not ours.converged:
        return None, theirs.losses_mw, "ours does not converge"
    apart = [abs(vm - theirs.vm[bus]) for bus, vm in ours.buses.vm.items() if bus in theirs.vm]
    return ours.losses_mw, theirs.losses_mw, max(apart, default="pypowsybl renames the buses")


def read(files, folder):
    counts = collections.Counter()
    header("File", "Buses", "Mismatch, MVA", "Losses, MW", "pypowsybl's", "Voltages differ by")
    for path in files:
        name = path.relative_to(folder)
        try:
            network = load_case(path).network
        except orpd.CaseError as error:
            counts["refused"] += 1
            line(name, "", "", "", "", str(error).partition(f"{path.name}: ")[2])
            continue
        ours, theirs, apart = difference(path)
        counts["read"] += 1
        if isinstance(apart, str) or apart > AGREE:
            mismatch = number((worst_mismatches(network)["mismatch"] or {}).get("mva"), ".3g")
            losses = number(ours, ".3f"), number(theirs, ".3f")
            line(name, len(network.buses), mismatch, *losses, _text(apart))
        else:
            counts[f"agree within {AGREE:g} p.u."] += 1
    print(f"\nOf {len(files)} files:", ", ".join(f"{n} {what}" for what, n in counts.items()))


def solve(files, time_limit):
    titles = "Before, MW", "Reported", "Ours again", "pypowsybl's", "Gap, % of losses", "Seconds"
    titles += "Voltages differ by", "With regulators"
    header("File", "Devices", "Status", *titles)
    for path in files:
        try:
            result = orpd.solve(path, time_limit=time_limit)
        except orpd.CaseError:
            continue
        losses, gap = [result.before["losses_mw"], result.losses_mw, None, None], None
        apart = ["", ""]
        if result.model_data is not None:
            with tempfile.TemporaryDirectory() as scratch:
                orpd.write_case(result.model_data, written := Path(scratch) / path.name)
                off, on = (difference(written, regulators) for regulators in (False, True))
                losses[2:], apart = (orpd.power_flow(written).losses_mw, off[1]), [off[2], on[2]]
            if result.certified and result.losses_mw > 1e-3:
                gap = 100 * result.gap_mw / result.losses_mw
        devices = len(result.tap_changers) + len(result.switched_shunts)
        figures = *(number(each, ".4f") for each in losses), number(gap, ".3f")
        seconds = f"{result.seconds['total']:.0f}"
        line(path.name, devices, result.status, *figures, seconds, *map(_text, apart))


def _text(value):
    return value if isinstance(value, str) else f"{value:.1e}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of .raw and .rawx files, with its subfolders")
    parser.add_argument("--match", default="*", help="a pattern for their names, such as go2*")
    parser.add_argument("--solve", action="store_true")
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for each file")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    files = sorted(p for p in options.folder.rglob(options.match) if p.suffix in (".raw", ".rawx"))
    if options.solve:
        solve(files, options.time_limit)
    else:
        read(files, options.folder)


if __name__ == "__main__":
    main()
