"""A grid after an outage. Its devices keep their settings, and it is tied to the intact one by

    takes_share      pg = pg before + share·imbalance, at the slacks
    keeps_power      all else that is scheduled stays as it was before
    holds_voltage    a plant's voltage is at its set-point, or falls short if it is `at_limit`
    reaches_limit    its reactive power is then at that limit

These count as a user's own constraints. They are linear, so every relaxation keeps them.

A user may go on editing the intact grid. So its loads, and the bounds that these constraints rest
on, are read whenever the model is solved. An edit that cannot be followed is refused.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from pyomo_orpd.blocks.elements import buses
from pyomo_orpd.blocks.elements.branches import FLOWS
from pyomo_orpd.blocks.elements.kind import Injection, indexed
from pyomo_orpd.blocks.elements.regulating import SIDES, holds_voltage, reaches_limit
from pyomo_orpd.blocks.elements.set_points import held_voltages
from pyomo_orpd.blocks.grid import GridData
from pyomo_orpd.blocks.power_unit import mark_as_powers
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import Expr, LiveValue, bounds, follow
from pyomo_orpd.network.active_power import slack_shares
from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.outages.remains import Contingency, case_after, reference_yields
from pyomo_orpd.network.regulation import Plant, plants

PRODUCTS = "cross_real", "cross_imag", "vm_squared", "xi"


class OutageData(GridData):
    def follow(self, intact: GridData, contingency: Contingency, source: Any) -> None:
        """Build the model. `source` is the data that a solution is written into."""
        check_equations(intact)
        self.assemble(replace(case_after(intact.case, contingency), source=source), shares=intact)
        object.__setattr__(self, "_intact", intact)  # a reference, and no component of this block
        intact._outages.append(self)
        self._follow_loads(intact)
        self._follow_free_ratios(intact)
        network, held = self.case.network, plants(self.case.network)
        self.shares = shares = slack_shares(network, self.case.controls)
        island = {g: network.reference_of[network.generators[g].bus] for g in shares}
        self.imbalance = pyo.Var(list(dict.fromkeys(island.values())), initialize=0.0)
        mark_as_powers(network, self.imbalance)
        taken = {g: intact.pg[g] + shares[g] * self.imbalance[island[g]] for g in shares}
        self.takes_share = indexed(pyo.Constraint, {g: self.pg[g] == taken[g] for g in shares})

        regulating = {name for plant in held.values() for name in plant.generators}
        kept = [("pg", g) for g in self.pg if g not in shares]
        kept += [("qg", g) for g in self.qg if g not in regulating]
        kept += [(name, d) for name in ("dc_pf", "dc_qf", "dc_qt") for d in self.dc_lines]
        kept += [(name, k) for name in ("p_injector", "q_injector") for k in network.injectors]
        pairs = {key: (self.member(*key), intact.member(*key)) for key in kept}
        for after, before in pairs.values():
            after.bounds = LiveValue.pair(bounds, before)
        self.keeps_power = indexed(pyo.Constraint, {k: a == b for k, (a, b) in pairs.items()})
        self._add_voltage_control(
            intact, dict(_plain_plants(intact.case.network, network, contingency))
        )
        for name in "vm", "va", "pg", "qg":
            for index, var in self.component(name).items():
                own = intact.case.network.bus_of(index) if name in ("vm", "va") else index
                if not var.fixed:
                    var.set_value(intact.member(name, own).value, skip_validation=True)

    def check_whole(self) -> None:
        """Also raise `ModelError` if the intact grid has changed in a way that was not followed."""
        super().check_whole()
        intact, own_edits = self._intact, set(_edited_equations(self))
        for name, index in _edited_equations(intact):
            if self.member(name, index) is not None and (name, index) not in own_edits:
                raise _edit_error(intact, name, index)
        for name, tap in self.tap.items():
            if tap.follows_position and not intact.tap[name].follows_position:
                raise ModelError(
                    f"the selection of {intact.tap[name].name!r} was edited after {self.name!r} "
                    "was built, which cannot follow that: edit it first"
                )
        injected = Counter(each.bus for each in self.injected)
        for bus in Counter(each.bus for each in self._intact_injections()) - injected:
            raise ModelError(
                f"power was injected at bus {bus} of {intact.name!r} while {self.name!r} was no "
                "part of the model: build that block again"
            )

    def _follow_loads(self, intact: GridData) -> None:
        """A user's changes of the loads, and injections, stay as they are before the outage."""
        parts = defaultdict(list)  # usually one bus, but an outage may give a merged bus a new name
        for name in intact.buses:
            if (bus := self.bus_for(name)) is not None:
                parts[bus].append(name)
        for bus, names in parts.items():
            for symbol, field in ("pl", "pd"), ("ql", "qd"):
                load = self.member(symbol, bus)
                in_case = sum(getattr(intact.case.network.buses[name], field) for name in names)
                loads = (intact.member(symbol, name) for name in names)
                follow(load, LiveValue(_changed_load, load.value, in_case, *loads))
        for injection in self._intact_injections():
            buses.inject(self, injection)

    def _intact_injections(self) -> Iterator[Injection]:
        """Yield the injections of the intact grid that remain, at the buses of this grid."""
        for injection in self._intact.injected:
            if (bus := self.bus_for(injection.bus)) is not None:
                yield injection._replace(bus=bus)

    def _follow_free_ratios(self, intact: GridData) -> None:
        """Where a user has parted a ratio from its position, it is the ratio that stays."""
        for name, tap in self.tap.items():
            if not (before := intact.tap[name]).follows_position:
                tap.selection.set_value(tap.ratio == before.ratio)
                tap.ratio.bounds = LiveValue.pair(bounds, before.ratio)

    def _add_voltage_control(self, intact: GridData, held: dict[str, Plant]) -> None:
        network, holds, reaches = self.case.network, {}, {}
        self.at_limit = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary, initialize=0)
        set_points = held_voltages(intact)
        for bus, (names, (target, _), _) in held.items():
            same = intact.case.network.bus_of(target)
            after, before = self.vm[target], set_points.get(same, intact.vm[same])
            units = [network.generators[name] for name in names]
            low, high = sum(unit.q_min for unit in units), sum(unit.q_max for unit in units)
            is_rigid = bus in network.references and not reference_yields(self.case.controls)
            if is_rigid or (low, high) == (-math.inf, math.inf):
                holds[bus, "both"] = after == before
            elif 0 < high - low < math.inf and all(unit.has_box_limits for unit in units):
                power = sum(self.qg[name] for name in names)
                for side, sign in SIDES.items():
                    at_limit, limit = self.at_limit[bus, side], high if sign > 0 else low
                    holds[bus, side] = holds_voltage(at_limit, sign, before, after)
                    reaches[bus, side] = reaches_limit(at_limit, sign * (limit - power), high - low)
        self.holds_voltage = indexed(pyo.Constraint, holds)
        self.reaches_limit = indexed(pyo.Constraint, reaches)


def check_equations(grid: GridData) -> None:
    """Raise `ModelError` unless the power flow of the grid's case is that of its model."""
    grid.check_whole()
    if kinds := grid.case.network.other_kinds:
        raise ModelError(
            f"{grid.case.network.name}: it is not known what elements of the kind {kinds} do after "
            "an outage: solve without outages, or add their power with inject"
        )
    products = ((name, index) for name in PRODUCTS for index in grid.edited(name))
    for name, index in (*_edited_equations(grid), *products):
        raise _edit_error(grid, name, index)


def _edited_equations(grid: GridData) -> Iterator[tuple[str, Hashable]]:
    """Yield the name and index of each balance or flow that was edited, other than by `inject`."""
    for name in buses.BALANCES:
        for bus in grid.edited(name):
            if not (buses.is_as_injected(grid, name, bus) and grid.member(name, bus).active):
                yield name, bus
    for name in (f"{symbol}_flow" for symbol in FLOWS):
        yield from ((name, index) for index in grid.edited(name))


def _edit_error(grid: GridData, name: str, index: Hashable) -> ModelError:
    return ModelError(
        f"'{grid.name}.{name}[{index}]' was edited or deleted, so it is not known what holds "
        "after an outage: leave it as it was, and add power with inject"
    )


def _changed_load(own: float, in_case: float, *intact: Expr) -> float:
    """Add to a bus's `own` load as much as the `intact` loads differ from those in the case."""
    return own + (sum(map(pyo.value, intact)) - in_case)


def _plain_plants(
    before: Network, after: Network, contingency: Contingency
) -> Iterator[tuple[str, Plant]]:
    """Yield the plants that hold a voltage alone. Shares in a voltage depend on the dispatch."""
    shared = set()
    for network in before, after:
        counts = Counter(plant.regulation.bus for plant in plants(network).values())
        shared |= {before.bus_of(bus) for bus, count in counts.items() if count > 1}
    for bus, plant in plants(after).items():
        may_change = plant.regulation.bus != bus and (shared or contingency.bus)
        if not (may_change or before.bus_of(plant.regulation.bus) in shared):
            yield bus, plant
