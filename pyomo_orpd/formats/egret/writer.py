"""Write the values of a solved grid block into a copy of its case."""

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from egret.data.model_data import ModelData

from pyomo_orpd.blocks.grid import FLOWS, GridBlockData
from pyomo_orpd.formats.egret.elements import CaseFile, copied
from pyomo_orpd.network.controls import SAME

Settings = dict[str, dict[str, float]]
MOVED = 1e-6


def describe_devices(grid: GridBlockData) -> tuple[Settings, Settings, list[dict[str, Any]]]:
    """The settings of the taps and of the shunts, and the moves that lead to them."""
    taps, shunts, moves = {}, {}, []
    for name, tap in grid.tap.items():
        ratio = float(tap.ratio.value)
        taps[name] = {"position": tap.chosen().position, "ratio": ratio}
        if abs(ratio - tap.dial.present) > MOVED:
            moves.append({"kind": "tap", "name": name, "before": tap.dial.present, "after": ratio})
    for name, shunt in grid.shunt.items():
        bank, state = grid.case.banks[name], shunt.chosen()
        shunts[name] = {"steps_on": state.position}
        if abs(state.setting - bank.present) > MOVED:
            base = grid.case.network.base_mva
            before, after = (bank.admittance(s).imag * base for s in (bank.present, state.setting))
            moves.append({"kind": "shunt", "name": name, "before": before, "after": after})
    return taps, shunts, moves


def losses_mw(grid: GridBlockData) -> float:
    """Generation and injections, less the load."""
    generation = sum(pg.value for pg in grid.pg.values())
    load = sum(_net_load(grid, bus).real for bus in grid.case.network.buses)
    return (generation - load) * grid.case.network.base_mva


def _net_load(grid: GridBlockData, bus: str) -> complex:
    return complex(grid.pl[bus].value, grid.ql[bus].value) - grid.added_power(bus)


def solved_case(grid: GridBlockData, objective: float, prices: Mapping[Any, float]) -> ModelData:
    """`prices` are the objective's rates of change with each constraint's right-hand side."""
    network = grid.case.network
    base = network.base_mva
    data = CaseFile(copied(grid.case.source.data), network.name)
    data.data["system"]["total_cost"] = objective
    elements = {
        kind: {str(name): element for name, element in data.elements(kind)}
        for kind in ("bus", "generator", "branch", "dc_branch")
    }
    for name in network.buses:
        bus = elements["bus"][name]
        bus.update(vm=grid.vm[name].value, va=math.degrees(grid.va[name].value))
        for key, balance in ("lmp", "p_balance"), ("qlmp", "q_balance"):
            bus[key] = prices.get(grid.member(balance, name), 0.0) / base
    for name, unit in network.generators.items():
        power = {"pg": grid.pg[name].value * base, "qg": grid.qg[name].value * base}
        elements["generator"][name].update(power, vg=grid.vm[unit.bus].value)
    for kind, prefix, names in (
        ("branch", "", network.branches),
        ("dc_branch", "dc_", network.dc_lines),
    ):
        for symbol in FLOWS:
            flow = grid.component(prefix + symbol)
            for name in names:
                elements[kind][name][symbol] = pyo.value(flow[name]) * base
    for name, tap in grid.tap.items():
        elements["branch"][name]["transformer_tap_ratio"] = tap.ratio.value
    _write_shunts(grid, data)
    _write_changed_loads(grid, data)
    return data


def _write_shunts(grid: GridBlockData, data: ModelData) -> None:
    """One that moves keeps its range too, or it would be lost to the next study once it is off."""
    base = grid.case.network.base_mva
    shunts = {str(name): element for name, element in data.elements("shunt")}
    for name, bank in grid.case.banks.items():
        if name not in shunts:
            shunts[name] = {"bus": bank.bus, "shunt_type": "fixed"}
            data.data["elements"].setdefault("shunt", {})[name] = shunts[name]
        setting = grid.shunt[name].chosen().setting
        if name not in grid.case.network.shunts or abs(setting - bank.present) > SAME:
            now = bank.admittance(setting) * base
            shunts[name].update(bank.limits(base), gs=now.real, bs=now.imag)


def _write_changed_loads(grid: GridBlockData, data: ModelData) -> None:
    """Where an author has changed the load or injects power, a further load makes up for it."""
    network = grid.case.network
    for name, bus in network.buses.items():
        change = (_net_load(grid, name) - complex(bus.pd, bus.qd)) * network.base_mva
        if change:
            loads = data.data["elements"].setdefault("load", {})
            load = loads.setdefault(f"load_change_{name}", {"bus": name, "p_load": 0, "q_load": 0})
            load.update(p_load=load["p_load"] + change.real, q_load=load["q_load"] + change.imag)
