"""`pyomo-orpd info`: what a case holds, and a controls file to start from."""

import argparse
import os
from collections.abc import Iterator
from typing import Any

from pyomo_orpd.cli import options as shared
from pyomo_orpd.cli.terminal import columns, say, say_json
from pyomo_orpd.errors import ORPDError
from pyomo_orpd.formats.controls_file import write_controls
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.controls import Device
from pyomo_orpd.results.mismatch import worst_mismatches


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
        write_controls(case, options.write_controls)
    if options.json:
        say_json(facts)
    else:
        say("\n".join(_text(facts)))
    return 0


def _facts(case: Case) -> dict[str, Any]:
    network = case.network
    return {
        "case": network.name,
        "buses": len(network.as_named.buses),
        "branches": len(network.as_named.branches),
        "generators": len(network.generators),
        "tap_changers": len(case.tap_changers),
        "switched_shunts": len(case.banks),
        "dc_lines": len(network.dc_lines),
        "islands": len(network.references),
        "closed_switches": len(network.as_named.switches),
        **worst_mismatches(network, case.labels.stored_outputs),
        "taps": {name: _tap(case, name) for name in case.tap_changers},
        "shunts": {name: _shunt(case, name) for name in case.banks},
        "assumptions": [assumption._asdict() for assumption in network.assumptions],
    }


def _tap(case: Case, name: str) -> dict[str, Any]:
    branch, tap = case.network.as_named.branches[name], case.tap_changers[name]
    where = {"from_bus": branch.from_bus, "to_bus": branch.to_bus}
    what = "shift" if case.is_phase_shifter(name) else "ratio"
    settings = {what: tap.present, f"min_{what}": tap.settings[0], f"max_{what}": tap.settings[-1]}
    return where | settings | _positions(tap, "tap", name)


def _shunt(case: Case, name: str) -> dict[str, Any]:
    bank, base = case.banks[name], case.network.base_mva
    limits = bank.limits(base)
    where = {"bus": case.bus_of_bank(name), "bs": bank.admittance(bank.present).imag * base}
    susceptances = {key: limits[key] for key in ("bs_min", "bs_max")}
    return where | susceptances | _positions(bank, "shunt", name)


def _positions(device: Device, kind: str, name: str) -> dict[str, Any]:
    leader = device.control.name.removeprefix(f"{kind} ")  # a control is named after its leader
    return {
        "positions": None if device.control.continuous else len(device.settings),
        "present_allowed": not device.offset(),
        "range_assumed": device.is_assumed,
        "follows": None if leader == name else leader,
    }


def _text(facts: dict[str, Any]) -> Iterator[str]:
    yield facts["case"]
    yield from columns(
        [(key.replace("_", " "), str(n)) for key, n in facts.items() if isinstance(n, int)]
    )
    for key, where in (
        ("mismatch", "at the stored voltages"),
        ("converter_mismatch", "at a converter"),
    ):
        if worst := facts[key]:
            size = "beyond measure" if worst["mva"] is None else f"{worst['mva']:.3g} MVA"
            yield f"The worst mismatch {where} is {size}, at bus {worst['bus']}."
    lists = {
        "tap": {name: tap for name, tap in facts["taps"].items() if "ratio" in tap},
        "phase shifter": {name: tap for name, tap in facts["taps"].items() if "shift" in tap},
        "shunt": facts["shunts"],
    }
    for kind, devices in lists.items():
        if devices:
            yield from ("", *_device_list(kind, devices))
    if assumed := list(_assumed(facts)):
        yield from ("", *assumed)


def _assumed(facts: dict[str, Any]) -> Iterator[str]:
    devices = [*facts["taps"].values(), *facts["shunts"].values()]
    if count := sum(device["range_assumed"] for device in devices):
        yield f"Assumed: the default range, for {count:,} of {len(devices):,} devices."
    for assumption in facts["assumptions"]:
        yield f"Assumed: {assumption['statement']}; {assumption['cure']}."


def _device_list(kind: str, devices: dict[str, dict[str, Any]]) -> list[str]:
    keys = [key for key in next(iter(devices.values())) if key != "range_assumed"]
    if all(device["follows"] is None for device in devices.values()):
        keys.remove("follows")
    rows = [[name, *(_cell(key, device[key]) for key in keys)] for name, device in devices.items()]
    return columns([[kind, *keys], *rows])


def _cell(key: str, value: Any) -> str:
    if value is None:
        return "continuous" if key == "positions" else ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
