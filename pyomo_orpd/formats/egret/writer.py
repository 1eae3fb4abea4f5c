"""Write a solution into a copy of the Egret case that it is of."""

import math
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.formats.egret.elements import CaseFile, copied
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.controls import SAME
from pyomo_orpd.network.solution import Solution


def solved_case(
    case: Case, solution: Solution, objective: float | None, is_dispatch: bool = True
) -> ModelData:
    """The case with its voltages and flows; and for a dispatch, its settings and set-points."""
    network, base = case.network, case.network.base_mva
    data = CaseFile(copied(case.source.data), network.name)
    if objective is not None:
        data.data["system"]["total_cost"] = objective
    buses, generators, branches, dc_lines = (
        _by_name(data, kind) for kind in ("bus", "generator", "branch", "dc_branch")
    )
    for name, (vm, va, _, price) in solution.buses.items():
        buses[name].update(vm=vm, va=math.degrees(va))
        if price is not None:
            buses[name].update(lmp=price.real / base, qlmp=price.imag / base)
    for name, power in solution.generators.items():
        generators[name].update(pg=power.real * base, qg=power.imag * base)
        if is_dispatch:
            generators[name]["vg"] = solution.buses[network.generators[name].bus].vm
    for elements, solved in (branches, solution.branches), (dc_lines, solution.dc_lines):
        for name, flows in solved.items():
            elements[name].update({key: flow * base for key, flow in flows._asdict().items()})
    if is_dispatch:
        for name, state in solution.taps.items():
            branches[name]["transformer_tap_ratio"] = state.setting
        _write_shunts(case, solution, data)
        _write_changed_loads(case, solution, data)
    return data


def _by_name(data: ModelData, kind: str) -> dict[str, dict[str, Any]]:
    return {str(name): element for name, element in data.elements(kind)}


def _write_shunts(case: Case, solution: Solution, data: ModelData) -> None:
    """One that moves keeps its range too, or it would be lost to the next study once it is off."""
    base, shunts = case.network.base_mva, _by_name(data, "shunt")
    for name, bank in case.banks.items():
        if name not in shunts:
            shunts[name] = {"bus": bank.bus, "shunt_type": "fixed"}
            data.data["elements"].setdefault("shunt", {})[name] = shunts[name]
        setting = solution.shunts[name].setting
        if name not in case.network.shunts or abs(setting - bank.present) > SAME:
            now = bank.admittance(setting) * base
            shunts[name].update(bank.limits(base), gs=now.real, bs=now.imag)


def _write_changed_loads(case: Case, solution: Solution, data: ModelData) -> None:
    """Where a user has changed the load or injects power, a further load makes up for it."""
    for name, bus in case.network.buses.items():
        change = (solution.buses[name].load - complex(bus.pd, bus.qd)) * case.network.base_mva
        if change:
            loads = data.data["elements"].setdefault("load", {})
            load = loads.setdefault(f"load_change_{name}", {"bus": name, "p_load": 0, "q_load": 0})
            load.update(p_load=load["p_load"] + change.real, q_load=load["q_load"] + change.imag)
