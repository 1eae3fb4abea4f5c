"""Write a solution into a copy of the Egret case that it is of."""

import math
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import UNWRITTEN, CaseFile, copied
from pyomo_orpd.formats.egret.labels import HIGH, LOW, MOST_Q_PER_P, Q_PER_P, STORED_OUTPUT
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.controls import SAME
from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.own_positions import own_position
from pyomo_orpd.network.regulation import named_regulation
from pyomo_orpd.network.solution import Flows, Solution
from pyomo_orpd.network.targets import targets

_ByName = dict[str, dict[str, Any]]


def solved_case(
    case: Case, solution: Solution, objective: float | None, is_dispatch: bool = True
) -> ModelData:
    """The case with its voltages and flows; and for a dispatch, its settings and set-points."""
    network, base = case.network, case.network.base_mva
    data = CaseFile(copied(case.source.data), network.name)
    if objective is not None:
        data.data["system"]["total_cost"] = objective
    kinds = {network.other_kinds, *(each.kind for each in network.injectors.values())} - {""}
    if kinds:
        data.data["system"][UNWRITTEN] = " and ".join(sorted(kinds))
    buses, generators, branches, dc_lines = (
        _by_name(data, kind) for kind in ("bus", "generator", "branch", "dc_branch")
    )
    for name, (vm, va, _, price) in network.by_own_names(solution.buses).items():
        buses[name].update(vm=vm, va=math.degrees(va))
        if price is not None:
            buses[name].update(lmp=price.real / base, qlmp=price.imag / base)
    for name, power in solution.generators.items():
        _write_output(generators[name], power * base)
    for elements, solved in (branches, _as_written(case, solution)), (dc_lines, solution.dc_lines):
        for name, flows in solved.items():
            elements[name].update({key: flow * base for key, flow in flows._asdict().items()})
    if is_dispatch:
        _write_set_points(network, solution, generators)
        for name, state in solution.taps.items():
            _write_tap(case, name, state.setting, branches[name])
            _write_position(branches[name], state.setting)
        _write_shunts(case, solution, data)
        _write_changed_loads(case, solution, data)
        devices = {"branch": branches, "shunt": _by_name(data, "shunt")}
        for kind, name, before, after in targets(case, solution):
            if not before.why_lock:
                devices[kind][name] |= {LOW: after.low, HIGH: after.high}
    return data


def check_whole_solution(data: ModelData) -> None:
    """Raise `CaseError` if a solved case lacks the set-points of some of its elements."""
    if kinds := data.data.get("system", {}).get(UNWRITTEN):
        raise CaseError(
            f"the set-points of elements of the kind {kinds} cannot be written, and the other "
            "settings do not hold without them: read the solution from the result's model"
        )


def _by_name(data: ModelData, kind: str) -> _ByName:
    return {str(name): element for name, element in data.elements(kind)}


def _as_written(case: Case, solution: Solution) -> dict[str, Flows]:
    """The flows, from the end that the case has first."""
    branches = case.network.branches
    return {
        name: Flows(*flows[2:], *flows[:2]) if branches[name].is_reversed else flows
        for name, flows in solution.branches.items()
    }


def _write_output(unit: dict[str, Any], power: complex) -> None:
    """Reactive limits that a power factor gives go with the active power."""
    unit.update(pg=power.real, qg=power.imag)
    unit.pop(STORED_OUTPUT, None)
    if Q_PER_P in unit:
        unit |= dict.fromkeys(["q_min", "q_max"], unit[Q_PER_P] * power.real)
    elif MOST_Q_PER_P in unit:
        most = abs(unit[MOST_Q_PER_P] * power.real)
        unit.update(q_min=-most, q_max=most)


def _write_set_points(network: Network, solution: Solution, generators: _ByName) -> None:
    for name, (bus, share) in named_regulation(network, solution).items():
        generators[name]["vg"] = solution.set_point_of(name, network.bus_of(bus))
        if name in network.schedule.regulation:
            generators[name]["regulated_bus"] = bus
        if share < 1:
            generators[name]["regulation_share"] = share


def _write_tap(case: Case, name: str, setting: float, element: dict[str, Any]) -> None:
    """A case holds each branch as it now is, so all that a step changes is written."""
    before, after = case.network.branches[name], case.branch_at(name, setting)
    if after.is_reversed:
        before, after = before.reversed(), after.reversed()
    element["transformer_tap_ratio"] = after.ratio
    if after.shift != before.shift:
        element["transformer_phase_shift"] = math.degrees(after.shift)
    if after.admittance != before.admittance:
        impedance = 1 / after.admittance
        element.update(resistance=impedance.real, reactance=impedance.imag)
    if after.charging != before.charging:
        element["charging_susceptance"] = after.charging.real
    for end, was, now in (
        ("from", before.from_shunt, after.from_shunt),
        ("to", before.to_shunt, after.to_shunt),
    ):
        if change := (now - was) * case.network.base_mva:
            for key, part in (f"{end}_gs", change.real), (f"{end}_bs", change.imag):
                element[key] = (element.get(key) or 0.0) + part
    if more := (before.charging - after.charging).imag * case.network.base_mva / 2:
        # The iron losses are listed elsewhere, so their change goes to the shunts at the buses.
        for key, conductance in ("from_gs", more / after.ratio**2), ("to_gs", more):
            element[key] = (element.get(key) or 0.0) + conductance


def _write_shunts(case: Case, solution: Solution, data: ModelData) -> None:
    """One that moves keeps its range too, or it would be lost to the next study once it is off."""
    base, shunts = case.network.base_mva, _by_name(data, "shunt")
    for name, bank in case.banks.items():
        if name not in shunts:
            shunts[name] = {"bus": case.bus_of_bank(name), "shunt_type": "fixed"}
            data.data["elements"].setdefault("shunt", {})[name] = shunts[name]
        setting = solution.shunts[name].setting
        before, after = case.network.shunts.get(name), bank.admittance(setting)
        # A continuous shunt can have another conductance even at its present setting.
        has_other_losses = before is None or abs((after - before.admittance).real) > SAME
        if has_other_losses or abs(setting - bank.present) > SAME:
            now = after * base
            shunts[name].update(bank.limits(base), gs=now.real, bs=now.imag)
            _write_position(shunts[name], now.imag, now.real)


def _write_position(element: dict[str, Any], setting: float, gs: float = 0.0) -> None:
    if "position_table" in element:
        element["position"] = own_position(element["position_table"], setting, gs)


def _write_changed_loads(case: Case, solution: Solution, data: ModelData) -> None:
    """Where a user has changed the load or injects power, a further load makes up for it."""
    for name, bus in case.network.buses.items():
        state = solution.buses[name]
        change = (state.load - bus.load_at(state.vm)) * case.network.base_mva
        if change:
            loads = data.data["elements"].setdefault("load", {})
            load = loads.setdefault(f"load_change_{name}", {"bus": name, "p_load": 0, "q_load": 0})
            load.update(p_load=load["p_load"] + change.real, q_load=load["q_load"] + change.imag)
