"""A study in words: what the terminal, the notebook and the report all say of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from pyomo_orpd.results.wording import amount

if TYPE_CHECKING:
    from pandas import DataFrame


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
    def table(self) -> DataFrame: ...
    @property
    def tap_positions(self) -> DataFrame: ...


def tally(study: Study) -> str:
    total = sum(study.counts.values())
    counts = ", ".join(f"{count:,} {status}" for status, count in study.counts.items())
    return f"{total:,} scenario{'s' * (total != 1)}: {counts}"


def headline(study: Study) -> str:
    return f"{study.case}, {tally(study)}"


def spellings(study: Study) -> dict[str, tuple[str, Callable[[float], str]]]:
    """The columns that are shown, each with its label and the way to write a value."""
    return {
        "objective": ("objective", lambda value: amount(value, study.objective_name)),
        "gap_percent": ("gap", "{:.4f} %".format),
        "saving": ("saving", lambda value: amount(value, study.objective_name)),
        "losses_mw": ("losses", "{:,.3f} MW".format),
    }


def figures(study: Study) -> Iterator[tuple[str, str, str]]:
    """The label, range and remark of each figure that is known."""
    for column, (label, spell) in spellings(study).items():
        if not (known := study.table[column].dropna()).empty:
            span = dict.fromkeys([spell(known.min()), spell(known.max())])
            yield label, " to ".join(span), f"highest in scenario {known.idxmax()}"


def troubles(study: Study) -> list[tuple[str, str, str]]:
    """The name, status and reason of each scenario that has no dispatch."""
    table = study.table[study.table.status != "feasible"]
    return list(zip(table.index, table.status, table.reason, strict=True))
