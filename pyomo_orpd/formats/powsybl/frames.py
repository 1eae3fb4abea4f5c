"""The tables of a pypowsybl network, as plain rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

Row: TypeAlias = dict[str, Any]

SIDES = {"ONE": "1", "TWO": "2", "THREE": "3"}  # as the names of columns have them
_UNLIMITED = 1e30  # PowSyBl gives the largest float or double for a limit that is not there


@contextmanager
def in_physical_units(network: Any) -> Iterator[None]:
    """`per_unit` changes only what the tables show, and is put back."""
    per_unit, network.per_unit = network.per_unit, False
    try:
        yield
    finally:
        network.per_unit = per_unit


def rows(network: Any, table: str) -> list[Row]:
    return _records(getattr(network, f"get_{table}")(all_attributes=True))


def extensions(network: Any, name: str) -> list[Row]:
    return _records(network.get_extensions(name))


def grouped(found: list[Row], *columns: str) -> dict[tuple[str, ...], list[Row]]:
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in found:
        groups.setdefault(tuple(row[column] for column in columns), []).append(row)
    return groups


def is_given(value: float) -> bool:
    """Neither NaN nor PowSyBl's stand-in for infinity."""
    return abs(value) < _UNLIMITED


def given(**values: float) -> dict[str, float]:
    return {key: value for key, value in values.items() if is_given(value)}


def _records(frame: Any) -> list[Row]:
    return list(frame.reset_index().to_dict("records"))
