"""A case and its solution as pandas tables, in MW, MVAr and degrees."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.own_positions import shunt_position, tap_position
from pyomo_orpd.network.regulation import regulation_for
from pyomo_orpd.network.solution import Solution
from pyomo_orpd.results.violations import loadings

if TYPE_CHECKING:
    from pandas import DataFrame


class Tables:
    """Each is new, and has the elements in service. Without a dispatch, solved values are NaN."""

    _case: Case | None
    _solution: Solution | None

    @property
    def buses(self) -> DataFrame:
        """A row for each bus.

        Returns
        -------
        pandas.DataFrame
            From the case: `base_kv`, `pd`, `qd`, `v_min`, `v_max`, `vm_before`. Solved: `vm`, `va`,
            and the prices `lmp` and `qlmp`, in the objective's unit per MW and per MVAr.

        Examples
        --------
        >>> print(orpd.solve("case9").buses.vm.round(2).max())
        1.1
        """
        network = self._known_case().network
        base = network.base_mva
        table = _frame("bus", network.as_named.buses, "base_kv pd qd v_min v_max vm")
        table = table.rename(columns={"vm": "vm_before"}).astype(float)
        table[["pd", "qd"]] *= base
        solved = {
            name: (
                vm,
                math.degrees(va),
                *(_UNSOLVED[:2] if price is None else _parts(price / base)),
            )
            for name, (vm, va, _, price) in network.by_own_names(self._solved("buses")).items()
        }
        return table.join(_frame("bus", solved, "vm va lmp qlmp").astype(float))

    @property
    def generators(self) -> DataFrame:
        """A row for each generator.

        Returns
        -------
        pandas.DataFrame
            From the case: `bus`, `p_min`, `p_max`, `q_min`, `q_max`, `pg_before`, `qg_before`.
            Solved: `pg`, `qg`, the voltage set-point `vg`, `q_reserve_up` and `q_reserve_down`.

        Examples
        --------
        >>> orpd.solve("case9").generators.pg.round().tolist()
        [90.0, 134.0, 94.0]
        """
        network, buses = self._known_case().network, self._solved("buses")
        units, base = network.as_named.generators, network.base_mva
        table = _frame("generator", units, "bus p_min p_max q_min q_max pg qg")
        table[table.columns[1:]] *= base
        table = table.rename(columns={"pg": "pg_before", "qg": "qg_before"})
        vg, solved = _set_points(network, self._solution) if self._solution else {}, {}
        for name, power in self._solved("generators").items():
            unit = network.generators[name]
            low, high = unit.reactive_range(power.real, buses[unit.bus].vm)
            up, down = (max(0.0, room) * base for room in (high - power.imag, power.imag - low))
            solved[name] = *_parts(power * base), vg[name], up, down
        columns = "pg qg vg q_reserve_up q_reserve_down"
        return table.join(_frame("generator", solved, columns).astype(float))

    @property
    def branches(self) -> DataFrame:
        """A row for each line and transformer.

        Returns
        -------
        pandas.DataFrame
            From the case: `from_bus`, `to_bus`, `rating`. Solved: `pf`, `qf`, `pt`, `qt`, `loss`;
            and `mva` and `loading_percent` at the more loaded end. A rating of current is in MVA at
            a voltage of 1, and `rating` is the lower of the two kinds.

        Examples
        --------
        >>> print(orpd.solve("case9").branches.loss.sum().round(1))
        3.3
        """
        network = self._known_case().network
        table = _frame("branch", network.as_named.branches, "from_bus to_bus rating current_rating")
        ratings = table.pop("current_rating").astype(float), table.rating.astype(float)
        table["rating"] = np.minimum(*ratings) * network.base_mva
        solved, buses = self._solved("branches"), self._solved("buses")
        table = table.join(_frame("branch", solved, "pf qf pt qt").astype(float) * network.base_mva)
        at_from, at_to = abs(table.pf + 1j * table.qf), abs(table.pt + 1j * table.qt)

        def loading(name: str) -> float:
            found = loadings(network.branches[name], solved[name], buses) if name in solved else ()
            return max((100 * each.size / each.rating for each in found), default=math.nan)

        return table.assign(
            loss=table.pf + table.pt,
            mva=at_from.where(at_from > at_to, at_to),
            loading_percent=np.array(list(map(loading, table.index))),
        )

    @property
    def tap_changers(self) -> DataFrame:
        """A row for each tap changer, by branch.

        Returns
        -------
        pandas.DataFrame
            From the case: `from_bus`, `to_bus`, `min_ratio`, `max_ratio`, `ratio_before`. Solved:
            `ratio` and `position`. Then `shift_before` and `shift`, in degrees.

        Examples
        --------
        >>> orpd.solve("case14").tap_changers.ratio_before.tolist()
        [0.978, 0.969, 0.932]
        """
        case, states, rows = self._known_case(), self._solved("taps"), {}
        for name, tap in case.tap_changers.items():
            position, setting, _ = states.get(name, _UNSOLVED)
            before, after = case.network.as_named.branches[name], case.branch_at(name, setting)
            ratios = [case.branch_at(name, each).ratio for each in tap.settings]
            shifts = map(math.degrees, (before.shift, after.shift if name in states else math.nan))
            ratio = after.ratio if name in states else math.nan
            rows[name] = (
                *before[:2],
                min(ratios),
                max(ratios),
                before.ratio,
                ratio,
                tap_position(case, name, setting, position),
                *shifts,
            )
        columns = (
            "from_bus to_bus min_ratio max_ratio ratio_before ratio position shift_before shift"
        )
        return _frame("branch", rows, columns)

    @property
    def switched_shunts(self) -> DataFrame:
        """A row for each switched shunt. Admittances are in MVAr and MW at a voltage of 1.

        Returns
        -------
        pandas.DataFrame
            From the case: `bus`, `bs_min`, `bs_max`, `bs_before` and `gs_before`. Solved: `bs`,
            `steps_on` and `gs`.

        Examples
        --------
        >>> orpd.solve("case14").switched_shunts.bs_max.tolist()
        [19.0]
        """
        case, states, rows = self._known_case(), self._solved("shunts"), {}
        for name, bank in case.banks.items():
            steps_on, setting, _ = states.get(name, _UNSOLVED)
            base = case.network.base_mva
            limits = bank.limits(base)
            before, after = (bank.admittance(s) * base for s in (bank.present, setting))
            rows[name] = (
                case.bus_of_bank(name),
                limits["bs_min"],
                limits["bs_max"],
                before.imag,
                after.imag,
                shunt_position(case, name, setting, steps_on),
                before.real,
                after.real,
            )
        return _frame("shunt", rows, "bus bs_min bs_max bs_before bs steps_on gs_before gs")

    def _known_case(self) -> Case:
        if self._case is None:
            raise ORPDError("this result has no tables, as it does not come from a solve")
        return self._case

    def _solved(self, table: str) -> Mapping[str, Any]:
        return {} if self._solution is None else getattr(self._solution, table)


_UNSOLVED = math.nan, math.nan, math.nan


def _parts(number: complex) -> tuple[float, float]:
    return number.real, number.imag


def _frame(index: str, rows: Mapping[str, Any], columns: str) -> DataFrame:
    """A row is its cells in order, or a record that has the columns among its fields."""
    import pandas as pd

    names = columns.split()
    cells = [
        [getattr(row, name) for name in names] if hasattr(row, "_fields") else row
        for row in rows.values()
    ]
    return pd.DataFrame(cells, pd.Index(list(rows), name=index, dtype=str), names)


def _set_points(network: Network, solution: Solution) -> dict[str, float]:
    held = regulation_for(network, solution)
    return {name: solution.set_point_of(name, bus) for name, (bus, _) in held.items()}
