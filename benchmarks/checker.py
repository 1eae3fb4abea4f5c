"""Check a solved MATPOWER case against the case it came from, with no code of pyomo_orpd.

The devices are the paper's. The exit status is 0 if the solution passes, 1 if it has faults, and
2 if it could not be checked. Needs PYPOWER, for the admittances.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pypower import idx_brch as br
from pypower import idx_bus as bs
from pypower import idx_cost as co
from pypower import idx_gen as gn
from pypower.makeYbus import makeYbus

from benchmarks.plain_case import Case, Unreadable, read_case

TOLERANCE = 1e-6  # per unit or radians: what the manual promises of a dispatch
ROUNDING = 1e-9  # for values that differ only by arithmetic; far below a step of any device
RATIOS = np.linspace(0.9, 1.1, 17)  # the paper's tap positions

# MATPOWER keeps flows, prices and multipliers from these columns on.
FIRST_RESULT = {"bus": bs.LAM_P, "gen": gn.MU_PMAX, "branch": br.PF}
# The columns before those that a solution decides.
DECIDED = {"bus": [bs.GS, bs.BS, bs.VM, bs.VA], "gen": [gn.PG, gn.QG, gn.VG], "branch": [br.TAP]}


def faults(
    original: Case, solved: Case, objective: str = "cost", reported: float | None = None
) -> list[str]:
    """What is wrong with a solution and with its reported objective. Empty if nothing is."""
    _refuse_other_models(original)
    if changes := list(_changes(original, solved)):
        return changes  # it solves another problem, so its physics tells nothing
    point = OperatingPoint(solved)
    found = [*_settings(original, point), *_physics(point), *_limits(point)]
    value = point.objective(objective)
    if reported is not None and not np.isclose(reported, value, rtol=ROUNDING, atol=0):
        found.append(f"objective: the {objective} is {value:.12g}, not {reported:.12g}")
    return found


class OperatingPoint:
    """A case's voltages and generation, and the flows that follow, in per unit."""

    def __init__(self, case: Case) -> None:
        self.base = case["baseMVA"].item()
        self.bus, self.gen, self.branch = case["bus"], case["gen"], case["branch"]
        self.gencost = case["gencost"]
        self.gen_bus = self._rows(self.gen[:, gn.GEN_BUS])
        self.start, self.end = (self._rows(self.branch[:, end]) for end in (br.F_BUS, br.T_BUS))

        self.bus_on = self.bus[:, bs.BUS_TYPE] != bs.NONE
        self.gen_on = (self.gen[:, gn.GEN_STATUS] > 0) & self.bus_on[self.gen_bus]
        ends_on = self.bus_on[self.start] & self.bus_on[self.end]
        self.branch_on = (self.branch[:, br.BR_STATUS] > 0) & ends_on

        voltage = self.bus[:, bs.VM] * np.exp(1j * np.radians(self.bus[:, bs.VA]))
        y_bus, y_from, y_to = self._admittances()
        self.injected = voltage * (y_bus @ voltage).conj()
        self.from_flow = voltage[self.start] * (y_from @ voltage).conj()
        self.to_flow = voltage[self.end] * (y_to @ voltage).conj()

    def _rows(self, bus_numbers: np.ndarray) -> np.ndarray:
        row_of = {number: row for row, number in enumerate(self.bus[:, bs.BUS_I])}
        if unknown := set(bus_numbers) - set(row_of):
            raise Unreadable(f"the case has no bus {min(unknown):g}")
        return np.array([row_of[number] for number in bus_numbers])

    def _admittances(self) -> tuple:
        """PYPOWER wants buses numbered by their rows."""
        bus, branch = self.bus.copy(), self.branch.copy()
        bus[:, bs.BUS_I] = np.arange(len(bus))
        branch[:, br.F_BUS], branch[:, br.T_BUS] = self.start, self.end
        branch[:, br.BR_STATUS] = self.branch_on
        branch[~self.branch_on, br.BR_X] = 1  # it divides by the impedance of these too
        return makeYbus(self.base, bus, branch)

    def power(self, table: np.ndarray, active: int, reactive: int) -> np.ndarray:
        """Two columns, in MW and MVAr, as complex power in per unit."""
        return (table[:, active] + 1j * table[:, reactive]) / self.base

    def objective(self, name: str) -> float:
        """The cost in $/h, or for `loss` the total generation in MW."""
        megawatts = self.gen[self.gen_on, gn.PG]
        if name == "loss":
            return megawatts.sum()
        curves = (row[co.COST : co.COST + int(row[co.NCOST])] for row in self.gencost[self.gen_on])
        return sum(map(np.polyval, curves, megawatts))


def _refuse_other_models(case: Case) -> None:
    """A verdict that left out a part of the case would be worthless."""
    gen, gencost = case["gen"], case["gencost"]
    beyond = {
        "DC lines": "dcline" in case,
        "capability curves": gen[:, gn.PC1 : gn.QC2MAX + 1].any(),
        "costs that are not one for each generator": len(gencost) != len(gen),
        "costs that are not polynomials": (gencost[:, co.MODEL] != co.POLYNOMIAL).any(),
    }
    for feature, present in beyond.items():
        if present:
            raise Unreadable(f"the case has {feature}, which the paper's model has not")


def _changes(original: Case, solved: Case) -> Iterator[str]:
    for name in sorted(original.keys() ^ solved.keys()):
        yield f"changed data: only one of the cases has mpc.{name}"
    for name in sorted(original.keys() & solved.keys()):
        before, after = _given(original, name), _given(solved, name)
        if before.shape != after.shape:
            yield f"changed data: mpc.{name} has another size"
        elif len(places := np.argwhere(before != after)):
            yield f"changed data: mpc.{name}({', '.join(map(str, places[0] + 1))})"


def _given(case: Case, name: str) -> np.ndarray:
    """A field, without what a solution may write."""
    if name == "gencost":
        return _without_padding(case[name])
    if name not in DECIDED:
        return case[name]
    table = case[name][:, : FIRST_RESULT[name]].copy()
    table[:, DECIDED[name]] = 0
    if name == "branch":
        table[:, [br.ANGMIN, br.ANGMAX]] = _angle_limits(table)
    return table


def _without_padding(gencost: np.ndarray) -> np.ndarray:
    """What follows a row's own coefficients only fills out the table, and may be anything."""
    used = np.arange(gencost.shape[1]) < co.COST + gencost[:, [co.NCOST]]
    return np.where(used, gencost, 0)[:, used.any(axis=0)]


def _angle_limits(branch: np.ndarray) -> np.ndarray:
    """In degrees. MATPOWER spells "no limit" as a whole turn, or as 0 for both limits."""
    limits = branch[:, [br.ANGMIN, br.ANGMAX]]
    absent = (abs(limits) >= 360) | ~limits.any(axis=1, keepdims=True)
    return np.where(absent, [-np.inf, np.inf], limits)


def _settings(original: Case, point: OperatingPoint) -> Iterator[str]:
    before, ratio = original["branch"][:, br.TAP], point.branch[:, br.TAP]
    changer = point.branch_on & (before != 0) & (point.branch[:, br.SHIFT] == 0)
    to_position = abs(ratio[:, None] - RATIOS).min(axis=1)
    yield from _worst("tap position", "branch", to_position, changer, ROUNDING)
    yield from _worst("fixed ratio", "branch", abs(ratio - before), ~changer, ROUNDING)

    whole, shunt = (point.power(bus, bs.GS, bs.BS) for bus in (original["bus"], point.bus))
    to_on_or_off = np.minimum(abs(shunt - whole), abs(shunt))
    yield from _worst("shunt setting", "bus", to_on_or_off, point.bus_on, ROUNDING)
    yield from _worst("fixed shunt", "bus", abs(shunt - whole), ~point.bus_on, ROUNDING)


def _physics(point: OperatingPoint) -> Iterator[str]:
    surplus = -point.injected - point.power(point.bus, bs.PD, bs.QD)
    generation = point.power(point.gen, gn.PG, gn.QG)
    np.add.at(surplus, point.gen_bus[point.gen_on], generation[point.gen_on])
    yield from _worst("active balance", "bus", abs(surplus.real), point.bus_on)
    yield from _worst("reactive balance", "bus", abs(surplus.imag), point.bus_on)

    off_set_point = abs(point.gen[:, gn.VG] - point.bus[point.gen_bus, bs.VM])
    yield from _worst("voltage set point", "gen", off_set_point, point.gen_on)
    if point.branch.shape[1] > br.QT:
        from_error = abs(point.power(point.branch, br.PF, br.QF) - point.from_flow)
        to_error = abs(point.power(point.branch, br.PT, br.QT) - point.to_flow)
        yield from _worst("written flow", "branch", from_error + to_error, point.branch_on)


def _limits(point: OperatingPoint) -> Iterator[str]:
    voltage = _outside(*point.bus[:, [bs.VMIN, bs.VM, bs.VMAX]].T)
    yield from _worst("voltage limit", "bus", voltage, point.bus_on)
    active = _outside(*point.gen[:, [gn.PMIN, gn.PG, gn.PMAX]].T) / point.base
    yield from _worst("active limit", "gen", active, point.gen_on)
    reactive = _outside(*point.gen[:, [gn.QMIN, gn.QG, gn.QMAX]].T) / point.base
    yield from _worst("reactive limit", "gen", reactive, point.gen_on)

    rating = point.branch[:, br.RATE_A] / point.base  # 0 is no limit
    overload = np.maximum(abs(point.from_flow), abs(point.to_flow)) - rating
    yield from _worst("rating", "branch", overload, point.branch_on & (rating != 0))
    low, high = _angle_limits(point.branch).T
    difference = point.bus[point.start, bs.VA] - point.bus[point.end, bs.VA]
    angle = np.radians(_outside(low, difference, high))
    yield from _worst("angle limit", "branch", angle, point.branch_on)


def _outside(low: np.ndarray, value: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.maximum(low - value, value - high)


def _worst(
    rule: str, table: str, excess: np.ndarray, applies: np.ndarray, tolerance: float = TOLERANCE
) -> Iterator[str]:
    """The row that breaks a rule most, if any does. A NaN breaks every rule."""
    broken = applies & ~(excess <= tolerance)
    if broken.any():
        row = np.where(broken, excess, 0).argmax()
        yield f"{rule}: off by {excess[row]:.1e} in row {row + 1} of mpc.{table}"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("original", type=Path)
    parser.add_argument("solved", type=Path)
    parser.add_argument("--objective", choices=["cost", "loss"], default="cost")
    parser.add_argument("--expect", type=float, help="the reported objective, in full")
    options = parser.parse_args(arguments)
    try:
        original, solved = read_case(options.original), read_case(options.solved)
        found = faults(original, solved, options.objective, options.expect)
    except Unreadable as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    if found:
        print(*found, sep="\n")
        return 1
    value = OperatingPoint(solved).objective(options.objective)
    print(f"Passed. The {options.objective} is {value:.12g}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
