"""`pyomo-orpd info`: what a case holds, and a controls file to start from."""

import argparse
import json
import os
from collections.abc import Iterator
from typing import Any

from pyomo_orpd.cli import options as shared
from pyomo_orpd.cli.terminal import columns, say, say_json
from pyomo_orpd.errors import ORPDError
from pyomo_orpd.formats.atomic import write_atomically
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.controls import Device

_HINTS = """\
# Devices and controls. As written, this file changes nothing.

# [moves]
# budget = 5     # devices that may leave their present setting
# price = 0.1    # of each move, in the objective's unit

# [active_power]
# fixed = true
# slack = "reference"    # or "distributed", or a generator's name

# [buses]        # likewise [level."230"] and [bus."14"]
# v_min = 0.95
# v_max = 1.05

# Any device also takes: locked = true, continuous = true, max_steps = 2, move_price = 0.1
"""


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("info", help="count a case's elements, and list its devices")
    shared.add_case(parser)
    parser.add_argument("--write-controls", metavar="FILE", help="a new controls file to edit")
    parser.set_defaults(run=_info)


def _info(options: argparse.Namespace) -> int:
    shared.check_outputs(options, options.write_controls)
    if options.write_controls and os.path.isfile(options.write_controls):
        raise ORPDError(
            f"cannot write {options.write_controls}: it exists, and may hold your edits"
        )
    case = load_case(options.case, options.controls)
    facts = _facts(case)
    if options.write_controls:
        write_atomically(options.write_controls, _HINTS + "".join(_toml(case)))
    if options.json:
        say_json(facts)
    else:
        say("\n".join(_text(facts)))
    return 0


def _facts(case: Case) -> dict[str, Any]:
    network = case.network
    return {
        "case": network.name,
        "buses": len(network.buses),
        "branches": len(network.branches),
        "generators": len(network.generators),
        "tap_changers": len(case.taps),
        "switched_shunts": len(case.banks),
        "dc_lines": len(network.dc_lines),
        "islands": len(network.references),
        "taps": {name: _tap(case, name) for name in case.taps},
        "shunts": {name: _shunt(case, name) for name in case.banks},
    }


def _tap(case: Case, name: str) -> dict[str, Any]:
    branch, tap = case.network.branches[name], case.taps[name]
    where = {"from_bus": branch.from_bus, "to_bus": branch.to_bus}
    limits = {"min_ratio": tap.settings[0], "max_ratio": tap.settings[-1]}
    return where | {"ratio": tap.present} | limits | _positions(tap)


def _shunt(case: Case, name: str) -> dict[str, Any]:
    bank, base = case.banks[name], case.network.base_mva
    limits = bank.limits(base)
    where = {"bus": bank.bus, "bs": bank.admittance(bank.present).imag * base}
    return where | {key: limits[key] for key in ("bs_min", "bs_max")} | _positions(bank)


def _positions(device: Device) -> dict[str, Any]:
    return {
        "positions": None if device.control.continuous else len(device.settings),
        "present_allowed": not device.offset(),
    }


def _text(facts: dict[str, Any]) -> Iterator[str]:
    yield facts["case"]
    yield from columns(
        [(key.replace("_", " "), str(n)) for key, n in facts.items() if isinstance(n, int)]
    )
    for kind in "taps", "shunts":
        if devices := facts[kind]:
            header = [kind[:-1], *next(iter(devices.values()))]
            yield ""
            yield from columns(
                [header, *([name, *map(_cell, row.values())] for name, row in devices.items())]
            )


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return (
        f"{value:.6g}"
        if isinstance(value, float)
        else "continuous"
        if value is None
        else str(value)
    )


def _toml(case: Case) -> Iterator[str]:
    """What is set already; and for each device, in comments, what there is to set."""
    notes = dict(_device_notes(case))
    for path in dict.fromkeys([*case.controls.tables, *notes]):
        table, (note, hints) = case.controls.get(path), notes.get(path, ("", {}))
        header = ".".join([path[0], *map(_toml_value, path[1:])])
        yield f"\n[{header}]" + (f"  # {_toml_value(note)[1:-1]}\n" if note else "\n")
        for prefix, entries in ("", table), ("# ", {k: hints[k] for k in hints if k not in table}):
            yield from (f"{prefix}{key} = {_toml_value(value)}\n" for key, value in entries.items())


def _device_notes(case: Case) -> Iterator[tuple[tuple[str, ...], tuple[str, dict[str, Any]]]]:
    for name in case.taps:
        tap = _tap(case, name)
        note = f"bus {tap['from_bus']} to {tap['to_bus']}, now {tap['ratio']:g}"
        yield ("tap", name), (note, {key: tap[key] for key in ("min_ratio", "max_ratio")})
    for name, bank in case.banks.items():
        shunt = _shunt(case, name)
        hints = {key: round(shunt[key], 9) for key in ("bs_min", "bs_max")}
        hints["steps"] = len(bank.settings) - 1
        yield ("shunt", name), (f"bus {shunt['bus']}, now {shunt['bs']:g} MVAr", hints)


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{" + ", ".join(f"{_toml_value(k)} = {_toml_value(v)}" for k, v in value.items()) + "}"
        )
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
