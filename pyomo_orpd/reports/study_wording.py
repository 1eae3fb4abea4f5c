"""A study in words: what the terminal, the notebook and the report all say of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from pyomo_orpd.results.wording import NOT_KNOWN, SAVING, amount, megawatts, quantity

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_BEFORE = {
    "objective": "objective_before",
    "losses_mw": "losses_before_mw",
    "broken": "broken_before",
}
_WORST_IF_LOW = "vm_min", "q_reserve_up", "q_reserve_down", "secured"
_IN_WORDS = {"least_violation": "with broken limits"}


@runtime_checkable
class Study(Protocol):
    """What is shown of an `orpd.StudyResult`, which belongs to a later layer."""

    @property
    def case(self) -> str: ...
    @property
    def objective_name(self) -> str: ...
    @property
    def counts(self) -> dict[str, int]: ...
    @property
    def assumptions(self) -> list[str]: ...
    @property
    def table(self) -> DataFrame: ...
    @property
    def tap_positions(self) -> DataFrame: ...


def tally(study: Study) -> str:
    total = sum(study.counts.values())
    counts = ", ".join(
        f"{n:,} {_IN_WORDS.get(status, status)}" for status, n in study.counts.items()
    )
    return f"{total:,} scenario{'s' * (total != 1)}: {counts}"


def headline(study: Study) -> str:
    return f"{study.case}, {tally(study)}"


def spellings(study: Study) -> dict[str, tuple[str, Callable[[float], str]]]:
    """The columns that are shown, each with its label and the way to write a value."""
    in_unit = partial(amount, objective_name=study.objective_name)
    objective = quantity(study.objective_name)
    gap = gap_column(study)
    return {
        "objective_before": (f"{objective} before", in_unit),
        "objective": (objective, in_unit),
        "losses_before_mw": ("losses before", megawatts),
        "losses_mw": ("losses", megawatts),
        "redispatch_mw": ("redispatch", "{:,.1f} MW".format),
        "saving": ("taps and shunts", in_unit),
        gap: ("gap", ("{:.4f} %" if gap == "gap_percent" else "{:.2f} % of the losses").format),
        "vm_min": ("lowest voltage", "{:.4f} p.u.".format),
        "vm_max": ("highest voltage", "{:.4f} p.u.".format),
        "max_loading_percent": ("worst loading", "{:.1f} %".format),
        "q_reserve_up": ("reactive reserve up", "{:,.1f} MVAr".format),
        "q_reserve_down": ("reactive reserve down", "{:,.1f} MVAr".format),
        "secured": ("outages secured", "{:,.0f}".format),
        "unsecured": ("outages not secured", "{:,.0f}".format),
        "security_price": ("price of security", in_unit),
    }


def comparison(study: Study) -> list[tuple[str, str, str]]:
    """The label of each main figure, its range as the scenarios stand, and that with their
    dispatches. Scenarios without a dispatch are in neither range."""
    if (table := dispatched(study)).empty:
        return []
    labels = spellings(study) | {"broken": ("limits broken", "{:.0f}".format)}
    return [
        (label, _span(table[before], spell), _span(table[after], spell))
        for after, before in _BEFORE.items()
        for label, spell in [labels[after]]
    ]


def details(study: Study) -> Iterator[tuple[str, str, str]]:
    """The label, range and remark of each figure that is known, beyond those that are compared."""
    table = dispatched(study)
    for column, (label, spell) in spellings(study).items():
        known = table[column].dropna()
        if known.empty or column in (*_BEFORE, *_BEFORE.values()):
            continue
        is_low = column in _WORST_IF_LOW
        end, name = ("lowest", known.idxmin()) if is_low else ("highest", known.idxmax())
        remark = SAVING if column == "saving" else f"{end} in scenario {name}"
        yield label, _span(known, spell), remark


def notes(study: Study) -> list[str]:
    """Sentences on what is missing from the comparison, and on what was assumed."""
    table = dispatched(study)
    unknown = int(table.losses_before_mw.isna().sum())
    missing = (
        f"The state before is not known in {unknown:,} of {len(table):,} scenarios with a "
        "dispatch: the power flow does not converge, or an earlier release saved them."
    )
    return [missing] * bool(unknown) + [f"Assumed: {each}." for each in study.assumptions]


def troubles(study: Study) -> list[tuple[str, str, str]]:
    """The name, status and reason of each scenario that has no dispatch."""
    table = study.table[study.table.objective.isna()]
    return list(zip(table.index, table.status, table.reason, strict=True))


def still_broken(study: Study) -> list[tuple[str, str, str]]:
    """The name, status and reason of each scenario whose dispatch breaks limits."""
    table = study.table[study.table.status == "least_violation"]
    return list(zip(table.index, table.status, table.reason, strict=True))


def shortfalls(study: Study) -> list[tuple[str, list[tuple[str, str, str]]]]:
    """A title for each way in which some scenarios are not feasible, and those scenarios."""
    lists = ("Without a dispatch", troubles(study)), ("Still breaking limits", still_broken(study))
    return [(title, rows) for title, rows in lists if rows]


def dispatched(study: Study) -> DataFrame:
    return study.table[study.table.objective.notna()]


def gap_column(study: Study) -> str:
    """Losses are minimised by way of the total generation, beside which any gap looks small."""
    return "gap_losses_percent" if study.table.gap_losses_percent.notna().any() else "gap_percent"


def _span(values: Series, spell: Callable[[float], str]) -> str:
    if (known := values.dropna()).empty:
        return NOT_KNOWN
    low, high = spell(known.min()), spell(known.max())
    return high if low == high else f"{low.partition(' ')[0]} to {high}"  # with the unit once
