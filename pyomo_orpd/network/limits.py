"""How far a state of a network passes each of the limits that `rules` declares.

This one check gives the violations that `power_flow` reports, and decides whether an outage is
secured. It works on arrays, because screening reads every limit after thousands of outages.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.newton import Phasors, Voltages
from pyomo_orpd.network.power_flow import Flow
from pyomo_orpd.network.rules import Circle, Limit, Row, Rule, rules_of
from pyomo_orpd.network.solution import Solution
from pyomo_orpd.network.voltage_control import Reals

SYMBOLS = {  # of a state, by the table of a network whose elements have them
    "buses": ("vm", "va"),
    "generators": ("pg", "qg"),
    "branches": ("pf", "qf", "pt", "qt"),
    "injectors": ("p_injector", "q_injector"),
}


class GridState(NamedTuple):
    """A state of a network, in arrays that have the order of the network's elements."""

    vm: Reals
    va: Reals
    outputs: Phasors  # of the generators
    flows: tuple[Phasors, Phasors]  # into the from ends, and into the to ends
    injected: Phasors  # by the injectors
    is_open: NDArray[np.bool_] | None = None  # the angle across an open branch has no limit

    @classmethod
    def of(cls, network: Network, solution: Solution) -> "GridState":
        vm, va = np.array([solution.buses[name][:2] for name in network.buses]).T
        outputs = np.array([solution.generators[name] for name in network.generators], complex)
        flows = [solution.branches[name] for name in network.branches]
        pf, qf, pt, qt = np.array(flows, float).reshape(-1, 4).T
        injected = np.array([solution.injectors[name] for name in network.injectors], complex)
        return cls(vm, va, outputs, (pf + 1j * qf, pt + 1j * qt), injected)

    @classmethod
    def of_flow(cls, flow: Flow, state: Voltages) -> "GridState":
        """Make the state of a solved power flow, which may have branches open."""
        vm, power = np.abs(state.v), flow.outputs(state)
        power |= flow.control.outputs(vm, flow.needed(state), power)
        outputs = np.array([power[name] for name in flow.network.generators], complex)
        flows, is_open = flow.branch_powers(state.v), flow.ports[1] == 0
        injected = np.array([each.power for each in flow.network.injectors.values()], complex)
        return cls(vm, state.angle, outputs, flows, injected, is_open)

    def vector(self) -> Reals:
        """Return all values, in the order of `SYMBOLS`."""
        powers = self.outputs, *self.flows, self.injected
        parts = (part for power in powers for part in (power.real, power.imag))
        return np.concatenate([self.vm, self.va, *parts])


class Reading(NamedTuple):
    """One limit in one state. `value`, or its size if it is complex, may be at most `ceiling`."""

    row: Row
    sign: int  # by which the row's sum and its limit were multiplied
    value: Any
    ceiling: float

    @property
    def excess(self) -> float:
        return float(abs(self.value) if np.iscomplexobj(self.value) else self.value) - self.ceiling


class _Rows:
    """The rows of one rule, as a matrix on a state's vector."""

    def __init__(
        self, rule: Rule, rows: list[Row], places: Mapping[str, tuple[int, Mapping[str, int]]]
    ) -> None:
        """`places` has, for each symbol, where it starts in the vector and its elements' places."""
        self.rule, self.rows, self.is_circle = rule, rows, isinstance(rule, Circle)
        terms = [term for row in rows for term in row.terms]
        columns = [places[symbol][0] + places[symbol][1][name] for (symbol, name), _ in terms]
        slopes = np.array([slope for _, slope in terms], complex if self.is_circle else float)
        starts = np.cumsum([0, *(len(row.terms) for row in rows)])
        size = sum(len(names) for _, names in places.values())
        self._matrix = sparse.csr_array((slopes, columns, starts), shape=(len(rows), size))
        self.ceilings = {1: np.array([row.high for row in rows])}
        if not self.is_circle:
            self.ceilings[-1] = -np.array([row.low for row in rows])
        self._buses = np.array([places["vm"][1][r.bus] for r in rows if r.bus is not None], int)
        of_branches = rows if rule.kind == "branch" else ()
        self._branches = np.array([places["pf"][1][row.name] for row in of_branches], int)

    @cached_property
    def places(self) -> dict[str, list[int]]:
        """The rows of each element."""
        found = defaultdict(list)
        for place, row in enumerate(self.rows):
            found[row.name].append(place)
        return found

    def values(self, state: GridState, vector: Reals) -> NDArray[Any]:
        values = self._matrix @ vector
        if len(self._buses):
            values /= state.vm[self._buses]
        if len(self._branches) and state.is_open is not None and not self.is_circle:
            values = np.where(state.is_open[self._branches], self.within_limits(values), values)
        return values

    def excesses(self, values: NDArray[Any], sign: int) -> Reals:
        return (abs(values) if self.is_circle else sign * values) - self.ceilings[sign]

    def slopes(self, values: NDArray[Any], vm: Reals, sign: int) -> sparse.csr_array:
        """Return the slopes of the excesses by a state's vector, which begins with `vm`."""
        matrix, rows = self._matrix, np.arange(len(self._buses))
        if len(rows):  # the slopes of a quotient
            by_vm = sparse.csr_array((values, (rows, self._buses)), matrix.shape)
            matrix = sparse.diags_array(1 / vm[self._buses]) @ (matrix - by_vm)
        if not self.is_circle:
            return sign * matrix
        return (sparse.diags_array(np.exp(-1j * np.angle(values))) @ matrix).real

    def within_limits(self, values: NDArray[Any]) -> NDArray[Any]:
        if self.is_circle:
            return values * self.ceilings[1] / np.maximum(abs(values), self.ceilings[1])
        return np.clip(values, -self.ceilings[-1], self.ceilings[1])


class Limits:
    """All limits of one network.

    Attributes
    ----------
    places
        By symbol and by name, the place of each element in a state's arrays.
    starts, size
        Where each symbol starts in a state's vector, and the length of that vector.
    """

    def __init__(self, network: Network) -> None:
        self.places, in_vector, start = {}, {}, 0
        for table, symbols in SYMBOLS.items():
            places = {name: place for place, name in enumerate(getattr(network, table))}
            for symbol in symbols:
                self.places[symbol], in_vector[symbol] = places, (start, places)
                start += len(places)
        self.starts, self.size = {symbol: first for symbol, (first, _) in in_vector.items()}, start
        found = ((rule, list(rule.rows(network))) for rule in rules_of(network))
        self._tables = [_Rows(rule, rows, in_vector) for rule, rows in found if rows]

    @cached_property
    def sides(self) -> list[tuple[Rule, Limit]]:
        """Each side of each row with its rule, in the order of `Readings.excesses`."""
        return [
            (table.rule, table.rule.limit(row.name, sign))
            for table in self._tables
            for sign in table.ceilings
            for row in table.rows
        ]

    def read(self, state: GridState) -> "Readings":
        vector = state.vector()
        return Readings(self, {table: table.values(state, vector) for table in self._tables})


class Readings:
    """All limits of a network, in one state."""

    def __init__(self, limits: Limits, values: dict[_Rows, NDArray[Any]]) -> None:
        self.limits, self._values = limits, values

    def of(self, limit: Limit) -> Reading:
        """Read one limit. If it has several rows, as a capability curve does, read the tightest."""
        [table] = (t for t in self._values if t.rule.limit(limit.name, limit.sign) == limit)
        sign, values = 1 if table.is_circle else limit.sign, self._values[table]
        readings = (
            Reading(table.rows[k], sign, sign * values[k], float(table.ceilings[sign][k]))
            for k in table.places[limit.name]
        )
        return max(readings, key=lambda reading: reading.excess)

    def excesses(self) -> Reals:
        """Return by how much each of `Limits.sides` is passed. An absent side has −∞."""
        tables = self._values.items()
        return np.concatenate([t.excesses(own, sign) for t, own in tables for sign in t.ceilings])

    def slopes(self, vm: Reals) -> sparse.csr_array:
        """Return the slopes of the `excesses` by the vector of the state, which has these `vm`."""
        tables = self._values.items()
        parts = [t.slopes(own, vm, sign) for t, own in tables for sign in t.ceilings]
        return sparse.csr_array(sparse.vstack(parts))

    def stop_plants(self) -> None:
        """Take the generators to stop at their reactive limits, as they do in a power flow."""
        for table, values in self._values.items():
            if table.rule.limit("", 1).stops_a_plant:
                self._values[table] = table.within_limits(values)

    def broken(self, beyond: float) -> dict[Limit, float]:
        """Return the limits that are passed by more than `beyond`, with their excesses.

        The largest excess comes first. A quantity that is not a number counts as broken.
        """
        found = []
        for table, values in self._values.items():
            for sign in table.ceilings:
                excess = table.excesses(values, sign)
                for place in np.flatnonzero(~(excess <= beyond)).tolist():
                    limit = table.rule.limit(table.rows[place].name, sign)
                    found.append((limit, float(excess[place])))
        worst: dict[Limit, float] = {}
        for limit, size in sorted(found, key=lambda each: -each[1]):
            worst.setdefault(limit, size)
        return worst
