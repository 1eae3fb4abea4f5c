"""Controls files, in TOML.

tomlkit writes them. It does not read them, as `tomllib` does that some twenty times faster.
"""

import os
import re
import sys
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from pyomo_orpd.errors import CaseError, ControlsError
from pyomo_orpd.formats.atomic import reason, write_atomically
from pyomo_orpd.formats.reading.decoding import read_text
from pyomo_orpd.formats.reading.limits import MAX_KEY_PARTS, MAX_TOML_BYTES
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.control_tables import ControlTables, Table

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

ControlsSource: TypeAlias = Mapping[str, Any] | str | os.PathLike[str] | None

# `tomllib` takes time and memory by the square of the parts of a dotted key.
_PART = r"""(?:[\w-]+|'[^'\n]*'|"(?:[^"\\\n]|\\.)*")"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*{_PART}[ \t]*){{{MAX_KEY_PARTS}}}")
_MVAR_DIGITS = 9  # so that 19 MVAr, back from per unit, is not 19.000000000000004

_PREAMBLE = """\
# Devices and controls. As written, this file changes nothing.

# [moves]
# budget = 5     # devices that may leave their present setting
# price = 0.1    # of each move, in the objective's unit
# max_moves = 4  # of each device, in a schedule

# [active_power]
# fixed = true
# slack = "reference"    # or "distributed", or a generator's name

# [buses]        # likewise [level."230"] and [bus."14"]
# v_min = 0.95
# v_max = 1.05
# margin = 0.01

# [generators]       # likewise [generator."2"]
# q_reserve = 0.1    # the share of the reactive range to keep free at each end

# [area."2"]         # likewise [zone."2"]
# locked = true
# monitored = false

# [interface.export]
# areas = ["1", "2"]    # or branches, zones or generators
# q_max = 50            # likewise q_min, p_min and p_max

# Any device also takes: locked = true, continuous = true, max_steps = 2, move_price = 0.1
# To share the position of another tap, or of another shunt, name that one: follows = "8"
"""


class ReadControls(dict[str, Any]):
    """Checked tables, which still know their file."""

    origin = "controls"


def read_controls(source: ControlsSource) -> ReadControls:
    """For a job of many cases: a worker may not see the file, and the file may change meanwhile."""
    nested = ReadControls()
    add_controls(given := ControlTables(), source)
    for path, table in given.tables.items():
        nested.setdefault(path[0], {}).update({path[1]: table} if len(path) > 1 else table)
    nested.origin = given.origin
    return nested


def add_controls(tables: ControlTables, source: ControlsSource) -> None:
    """Lay a file, or a dictionary of the same shape, over some tables."""
    if isinstance(source, str | os.PathLike):
        tables.add(_read_toml(Path(source).expanduser()), Path(source).name)
    elif source is not None:
        tables.add(source, source.origin if isinstance(source, ReadControls) else "controls")


def write_controls(case: Case, path: str | os.PathLike[str]) -> None:
    """Write what is set already; and for each device, in comments, what there is to set."""
    write_atomically(path, _PREAMBLE + "".join(_tables_as_text(case)))


def _tables_as_text(case: Case) -> Iterator[str]:
    from tomlkit import dumps

    hints = {place: (note, entries) for place, note, entries in _device_hints(case)}
    for place in dict.fromkeys([*case.controls.tables, *hints]):
        table, (note, entries) = case.controls.get(place), hints.get(place, ("", {}))
        text = dumps({place[0]: {place[1]: table} if place[1:] else table})
        if note:  # beside the header; a line break in a bus's name must not end the comment
            text = text.replace("\n", f"  # {repr(note)[1:-1]}\n", 1)
        unset = {key: value for key, value in entries.items() if key not in table}
        yield "\n" + text + textwrap.indent(dumps(unset), "# ")


def _device_hints(case: Case) -> Iterator[tuple[tuple[str, ...], str, Table]]:
    """The place of each device's table, where the device is, and its range as entries."""
    for name, tap in case.tap_changers.items():
        branch = case.network.as_named.branches[name]
        note = f"bus {branch.from_bus} to {branch.to_bus}, now {tap.present:g}"
        what = "shift" if case.is_phase_shifter(name) else "ratio"
        entries: Table = {f"min_{what}": tap.settings[0], f"max_{what}": tap.settings[-1]}
        if f"{what}s" in case.controls.get(("taps",), ("tap", name)):
            entries = {f"{what}s": list(tap.settings)}
        yield ("tap", name), note, entries
    base = case.network.base_mva
    for name, bank in case.banks.items():
        note = (
            f"bus {case.bus_of_bank(name)}, now {bank.admittance(bank.present).imag * base:g} MVAr"
        )
        entries = {key: round(bank.limits(base)[key], _MVAR_DIGITS) for key in ("bs_min", "bs_max")}
        has_levels = {"blocks", "admittances"} & case.controls.get(
            ("shunts",), ("shunt", name)
        ).keys()
        yield (
            ("shunt", name),
            note,
            {} if has_levels else entries | {"steps": len(bank.settings) - 1},
        )


def _is_empty_file(path: Path) -> bool:
    """That sets nothing. A pipe has no size, and an empty one more likely means a failure."""
    return (path.is_file() and not path.stat().st_size) or os.path.realpath(path) == os.devnull


def _read_toml(path: Path) -> Table:
    try:
        if _is_empty_file(path):
            return {}
        text = read_text(path, MAX_TOML_BYTES)
        if deep := _DEEP_KEY.search(text):
            line = text.count("\n", 0, deep.start()) + 1
            raise CaseError(f"line {line}: a key has more parts than the limit of {MAX_KEY_PARTS}")
        return tomllib.loads(text)
    except (OSError, CaseError, RecursionError) as error:
        raise ControlsError(f"{path}: {reason(error)}") from None
    except ValueError as error:
        raise ControlsError(f"{path}: not valid TOML: {error}") from None
