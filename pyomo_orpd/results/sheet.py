"""The switching sheet of a result: its orders in sections, and as one table."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from pyomo_orpd.results.advice_orders import advice_orders
from pyomo_orpd.results.dispatch_orders import IN_THE_DISPATCH, DispatchOrders
from pyomo_orpd.results.figures import Figures
from pyomo_orpd.results.orders import Order, Orders

if TYPE_CHECKING:
    from pandas import DataFrame

AnyResult = TypeVar("AnyResult", bound=Figures)

LEAVE_IT = "Leave it as it is."
_UNCHECKED = (
    "These orders are in no checked sequence: only the state after all of them is checked, and "
    "limits may be broken on the way. For a short list in a safe order, use advise."
)
_CHECKED = "Carry out the steps in this order. A power flow has checked the state after each."
_RESTORING = "Carry out the steps in this order. No state is checked until a power flow exists."
_BY_HAND = "The checks assume that no regulator moves a tap or a bank by itself meanwhile."
_INTACT = "What a step leaves is given for the grid with no outage."
_COUNTS = "step", "limits_broken"
_TEXTS = "station", "order", "reason", "effect", "kind", "name", "bus", "unit"


class Section(NamedTuple):
    title: str
    orders: list[Order]

    @property
    def is_numbered(self) -> bool:
        return self.orders[0].step is not None


class Sheet(NamedTuple):
    """The orders for one grid."""

    grid: str  # its name, if the model has several
    preface: str  # how far the sequence can be trusted, or that there is nothing to do
    sections: list[Section]

    @property
    def title(self) -> str:
        return "Switching sheet" + f" of {self.grid}" * bool(self.grid)


def by_grid(result: AnyResult) -> dict[str, AnyResult]:
    """Return the result as if each of its grids were the first. An only grid needs no name."""
    if len(result.grids) < 2:
        return {"": result} if result.grids else {}
    return {name: replace(result, **vars(grid)) for name, grid in result.grids.items()}


def sheets(result: Figures) -> Iterator[Sheet]:
    """Yield a sheet for each grid, or none if there is no dispatch."""
    for name, part in by_grid(result).items():
        if part._solution is None:
            continue
        words = Orders(part._known_case())
        listed: list[tuple[str, Iterable[Order | None]]]
        if part.actions is None:
            listed = _of_dispatch(part, DispatchOrders(part, part._solution, words), words)
        else:
            listed = [("Steps", advice_orders(part.actions, part._present is not None, words))]
        locks = (words.lock(each) for each in part.regulators if each["lock"])
        targets = (words.target(each) for each in part.regulators if each["mode"])
        listed = [("Regulators to lock", locks), *listed, ("New targets of regulators", targets)]
        found = (Section(title, [*filter(None, orders)]) for title, orders in listed)
        sections = [section for section in found if section.orders]
        preface = _preface(part) if sections else LEAVE_IT
        if kinds := words.case.network.other_kinds:
            preface = f"{preface * bool(sections)} The sheet has no orders for any {kinds}.".strip()
        yield Sheet(name, preface, sections)


def remarks(order: Order) -> list[str]:
    """Return an order's reason and effect, but no reason that every order of a dispatch has."""
    return [text for text in (order.reason, order.effect) if text not in ("", IN_THE_DISPATCH)]


def sheet_table(result: Figures) -> DataFrame:
    """Return the table that `Result.sheet` documents."""
    import pandas as pd

    rows = [
        (*order, order.step is not None and order.losses_mw is not None, sheet.grid)
        for sheet in sheets(result)
        for section in sheet.sections
        for order in section.orders
    ]
    kinds = dict.fromkeys(Order._fields, "float") | dict.fromkeys(_COUNTS, "Int64")
    kinds |= dict.fromkeys(_TEXTS, "object") | {"is_checked": "bool", "grid": "object"}
    table = pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
    return table if len(result.grids) > 1 else table.drop(columns="grid")


def _of_dispatch(
    result: Figures, orders: DispatchOrders, words: Orders
) -> list[tuple[str, Iterable[Order | None]]]:
    changes = (words.regulation(name, unit) for name, unit in result.set_points.items())
    return [
        ("Taps and banks", orders.moves()),
        ("Plants that must regulate in another way", changes),
        ("Voltage set-points", orders.voltages()),
        ("Reactive power", orders.reactive_powers()),
        ("Active power", orders.active_powers()),
        ("DC lines", orders.dc_lines()),
    ]


def _preface(result: Figures) -> str:
    if result.actions is None:
        return _UNCHECKED
    is_checked = all(action["losses_mw"] is not None for action in result.actions)
    has_regulators = bool(result._known_case().labels.regulators)
    preface = (_CHECKED if is_checked else _RESTORING) + f" {_BY_HAND}" * has_regulators
    return preface + f" {_INTACT}" * (result.security is not None)
