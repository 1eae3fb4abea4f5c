"""The tables of a pypowsybl network, as plain rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

Row: TypeAlias = dict[str, Any]

SIDES = {"ONE": "1", "TWO": "2", "THREE": "3"}  # as the names of columns have them
_UNLIMITED = 1e30  # PowSyBl gives the largest float or double for a limit that is not there

# These tables have deprecated columns, and pypowsybl warns whoever asks for all their columns. We
# therefore name the columns that we read. The module `versions` adds the columns of regulation.
_TERMINAL = "voltage_level_id", "bus_id", "bus_breaker_bus_id", "connected"
_REGULATED = "regulated_bus_id", "regulated_bus_breaker_bus_id"
_BAND = "regulating_bus_id", "target_deadband"
_UNIT = *_TERMINAL, "min_q", "max_q"
_COLUMNS = {
    "generators": (*_UNIT, *_REGULATED, "target_p", "min_p", "max_p", "condenser", "fictitious"),
    "batteries": (*_UNIT, "target_p"),
    "vsc_converter_stations": (*_UNIT, *_REGULATED, "loss_factor"),
    "static_var_compensators": (*_TERMINAL, *_REGULATED, "b_min", "b_max", "q"),
    "shunt_compensators": (*_TERMINAL, "section_count", "max_section_count", *_BAND),
    "ratio_tap_changers": ("side", "tap", "oltc", "regulated_side", *_BAND),
    "tie_lines": ("boundary_line1_id", "boundary_line2_id"),
    "voltage_source_converters": ("name",),
}


@contextmanager
def in_physical_units(network: Any) -> Iterator[None]:
    """`per_unit` changes only what the tables show, and is put back."""
    per_unit, network.per_unit = network.per_unit, False
    try:
        yield
    finally:
        network.per_unit = per_unit


def rows(network: Any, table: str, *more_columns: str) -> list[Row]:
    read = getattr(network, f"get_{table}")
    if table in _COLUMNS:
        return _records(read(attributes=[*_COLUMNS[table], *more_columns]))
    return _records(read(all_attributes=True))


def named_rows(network: Any, table: str, *columns: str) -> list[Row]:
    """Return the rows of a table with their IDs and these columns alone."""
    return _records(getattr(network, f"get_{table}")(attributes=list(columns)))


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
