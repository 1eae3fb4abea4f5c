"""The part of a result that is about one grid."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.network.case import Case
from pyomo_orpd.network.controls import Bank, Device
from pyomo_orpd.network.own_positions import shunt_position, tap_position
from pyomo_orpd.network.regulation import named_regulation, present_regulation
from pyomo_orpd.network.solution import Solution, State
from pyomo_orpd.results.power_flow_result import present_state
from pyomo_orpd.results.regulation import regulators
from pyomo_orpd.results.tables import Tables
from pyomo_orpd.results.violations import objective_value

MOVED = 1e-6  # a setting that changes by less is where it was: continuous ones are solved no finer
NOT_IN_JSON = {"json": False}


@dataclass
class GridResult(Tables):
    """The dispatch of one grid of a model. `Result.grids` has one for each.

    It has the same tables as a `Result`, and the plots of a result take it too.

    Attributes
    ----------
    case
        The name of its case.
    losses_mw
        Generation and injections less load, so with what shunts and DC lines consume.
    taps
        By branch: `position` and `ratio`; and `shift` in degrees, where a table may turn the angle.
        Positions and steps of a pandapower or PowSyBl network are that tool's own.
    shunts
        By shunt: `steps_on`.
    moves
        For each device that moves: `kind` and `name`; `before` and `after`, which are the ratio of
        a `"tap"`, the degrees of a `"phase shifter"`, or the MVAr of a `"shunt"`; `position`, and
        `position_before`, which is fractional if it was between two. A shunt has `bus`, and `gs`,
        its new conductance in MW. The others have `from_bus` and `to_bus`.
    set_points
        By generator: `bus`; `vg` per unit, `pg` in MW and `qg` in MVAr; and each of these three as
        `vg_before` and so on, in the power flow or, if that does not converge, in the case. With
        remote or shared regulation, also `regulated_bus`, where `vg` holds, and `regulation_share`,
        each with its `_before`.
    regulators
        For each tap or bank on automatic control: `kind` and `name`; its `mode`, and the bus or the
        branch that it watches, `at`; and the `target` that holds the device, with the band from
        `low` to `high`, in `unit`. Each of those three has its `_before`. Where no target can hold
        the device, `lock` says why.
    injectors
        By element of a kind that a developer has added: `kind` and `bus`; `p`
        in MW and `q` in MVAr; and `q_before`. The JSON has this key only if there are any.
    redispatch_mw
        The active power that is shifted from some generators to others.
    before
        The power flow of the case as it stands: `converged` and `message`, `losses_mw`, `objective`
        (None for a model's own), and `violations`, as dictionaries.
    model_data
        The solved case, for `write_case`. Its `total_cost` is the objective of the whole model, and
        its prices are in the objective's unit per MW or MVAr, with the devices fixed.

    Examples
    --------
    >>> m = pyo.ConcreteModel()
    >>> m.area = orpd.GridBlock(["case9", "case14"], data=lambda name: name)
    >>> m.objective = pyo.Objective(expr=sum(grid.objective() for grid in m.area.values()))
    >>> {name: round(grid.losses_mw) for name, grid in orpd.solve(m).grids.items()}
    {'area[case9]': 3, 'area[case14]': 9}
    """

    case: str = ""
    losses_mw: float | None = None
    taps: dict[str, dict[str, float]] = field(default_factory=dict)
    shunts: dict[str, dict[str, float]] = field(default_factory=dict)
    moves: list[dict[str, Any]] = field(default_factory=list)
    set_points: dict[str, dict[str, Any]] = field(default_factory=dict)
    redispatch_mw: float | None = None
    before: dict[str, Any] | None = None
    model_data: ModelData | None = field(default=None, repr=False, metadata=NOT_IN_JSON)
    regulators: list[dict[str, Any]] = field(default_factory=list, kw_only=True)
    injectors: dict[str, dict[str, Any]] = field(
        default_factory=dict, kw_only=True, metadata=NOT_IN_JSON
    )
    _case: Case | None = field(default=None, repr=False, metadata=NOT_IN_JSON)
    _solution: Solution | None = field(default=None, repr=False, metadata=NOT_IN_JSON)
    _present: Solution | None = field(default=None, repr=False, metadata=NOT_IN_JSON)


def as_it_stands(case: Case, weights: Mapping[str, float] | None) -> GridResult:
    """With the state before, and no dispatch yet. `weights` are those of a named objective."""
    flow = present_state(case)
    state = flow._solution
    before = {
        "converged": flow.converged,
        "message": flow.message,
        "losses_mw": flow.losses_mw,
        "objective": objective_value(case, state, weights) if state and weights else None,
        "violations": [finding._asdict() for finding in flow.violations],
    }
    return GridResult(case.network.name, before=before, _case=case, _present=state)


def without_power_flow(case: Case) -> GridResult:
    """As `as_it_stands`, if there was no time for that."""
    before: dict[str, Any] = {"converged": False, "message": "Time ran out before its power flow."}
    before |= {"losses_mw": None, "objective": None, "violations": []}
    return GridResult(case.network.name, before=before, _case=case)


def with_dispatch(grid: GridResult, solution: Solution, model_data: ModelData) -> GridResult:
    case = grid._known_case()
    set_points = dict(_set_points(case, grid._present, solution))
    changes = [each["pg"] - each["pg_before"] for each in set_points.values()]
    raised, lowered = (sum(max(0.0, sign * change) for change in changes) for sign in (1, -1))
    return replace(
        grid,
        losses_mw=solution.losses * case.network.base_mva,
        taps={name: _tap(case, name, state) for name, state in solution.taps.items()},
        shunts={
            name: {"steps_on": shunt_position(case, name, state.setting, state.position)}
            for name, state in solution.shunts.items()
        },
        moves=list(_moves(case, solution)),
        set_points=set_points,
        regulators=list(regulators(case, solution)),
        injectors=dict(_injectors(case, solution)),
        redispatch_mw=min(raised, lowered),  # the rest is the change of the losses
        model_data=model_data,
        _solution=solution,
    )


def json_fields(result: Any) -> dict[str, Any]:
    names = [each.name for each in fields(result) if each.metadata.get("json", True)]
    names += ["injectors"] if getattr(result, "injectors", None) else []
    return {name: getattr(result, name) for name in names}


def _tap(case: Case, name: str, state: State) -> dict[str, float]:
    branch = case.branch_at(name, state.setting)
    shift = {"shift": math.degrees(branch.shift)} if name in case.tap_tables else {}
    position = tap_position(case, name, state.setting, state.position)
    return {"position": position, "ratio": float(branch.ratio)} | shift


def _set_points(
    case: Case, present: Solution | None, solution: Solution
) -> Iterator[tuple[str, dict[str, Any]]]:
    network, base = case.network, case.network.base_mva
    held, held_before = named_regulation(network, solution), present_regulation(network)
    for name, unit in network.as_named.generators.items():
        power = solution.generators[name]
        was = (present.generators if present else network.schedule.power)[name]
        voltage = (present.buses if present else network.buses)[network.bus_of(unit.bus)].vm
        set_points = {
            "bus": unit.bus,
            "vg": solution.set_point_of(name, network.bus_of(held[name].bus)),
            "pg": base * power.real,
            "qg": base * power.imag,
            "vg_before": network.schedule.voltage.get(name, voltage),
            "pg_before": base * was.real,
            "qg_before": base * was.imag,
        }
        if name in network.schedule.regulation or held[name].share < 1:
            for ending, (bus, share) in ("", held[name]), ("_before", held_before[name]):
                set_points |= {f"regulated_bus{ending}": bus, f"regulation_share{ending}": share}
        yield name, set_points


def _injectors(case: Case, solution: Solution) -> Iterator[tuple[str, dict[str, Any]]]:
    base = case.network.base_mva
    for name, each in case.network.as_named.injectors.items():
        power = base * solution.injectors[name]
        powers = {"p": power.real, "q": power.imag, "q_before": base * each.power.imag}
        yield name, {"kind": each.kind, "bus": each.bus} | powers


def moves_between(
    case: Case,
    taps: Mapping[str, State],
    shunts: Mapping[str, State],
    solution: Solution,
    continuous_too: bool = False,
) -> Iterator[dict[str, Any]]:
    """Those of the discrete devices, from some earlier states or else from the present ones."""

    def since(devices: Mapping[str, Any], states: Mapping[str, State]) -> dict[str, Any]:
        return {
            name: _at(device, states[name]) if name in states else device
            for name, device in devices.items()
            if continuous_too or not device.control.continuous
        }

    earlier = replace(
        case, tap_changers=since(case.tap_changers, taps), banks=since(case.banks, shunts)
    )
    return _moves(earlier, solution)


def _at(device: Device, state: State) -> Device:
    return replace(
        device, present=state.setting, control=replace(device.control, home=state.position)
    )


def _moves(case: Case, solution: Solution) -> Iterator[dict[str, Any]]:
    base = case.network.base_mva

    def positions(name: str, device: Device, state: State) -> dict[str, float]:
        is_on_one = not device.offset()
        before = device.control.home if is_on_one else device.position(device.present)
        own = partial(shunt_position if isinstance(device, Bank) else tap_position, case, name)
        after = own(state.setting, state.position)
        return {"position_before": own(device.present, before), "position": after}

    for name, tap in case.tap_changers.items():
        state, branch = solution.taps[name], case.network.as_named.branches[name]
        if abs(state.setting - tap.present) > MOVED:
            kind = "phase shifter" if case.is_phase_shifter(name) else "tap"
            move = {
                "kind": kind,
                "name": name,
                "before": tap.present,
                "after": float(state.setting),
            }
            ends = {"from_bus": branch.from_bus, "to_bus": branch.to_bus}
            yield move | ends | positions(name, tap, state)
    for name, bank in case.banks.items():
        state = solution.shunts[name]
        if abs(state.setting - bank.present) > MOVED:
            before, after = (base * bank.admittance(s) for s in (bank.present, state.setting))
            move = {"kind": "shunt", "name": name, "before": before.imag, "after": after.imag}
            yield (
                move
                | {"bus": case.bus_of_bank(name), "gs": after.real}
                | positions(name, bank, state)
            )
