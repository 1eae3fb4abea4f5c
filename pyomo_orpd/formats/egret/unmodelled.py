"""What a case may hold that changes the problem and is not modelled. Each kind is named once."""

from collections.abc import Callable, Collection, Mapping
from math import inf
from typing import Any

from pyomo_orpd.formats.egret.coordinates import BUS_COORDINATES
from pyomo_orpd.formats.egret.elements import (
    CELL_ARRAY,
    FURTHER_NOTES,
    READING_NOTES,
    TERMINALS,
    Element,
    Elements,
    is_time_series,
    limit,
    time_series_error,
)
from pyomo_orpd.formats.egret.iron_losses import IRON_LOSSES
from pyomo_orpd.formats.egret.labels import REGULATOR_SOURCE
from pyomo_orpd.formats.egret.records import absent_limits, is_switch, voltage_band
from pyomo_orpd.network.conventions import DEFAULT_V_MAX, DEFAULT_V_MIN

_GROUPINGS = ("area", "zone")  # they constrain nothing, unless they require reserves
_UNDERSTOOD = ("areas", IRON_LOSSES, BUS_COORDINATES)  # of the further fields of a MATPOWER case

_MATPOWER_EXTENSIONS = {
    "interface limits": ("if",),
    "reserve requirements": ("reserves",),
    "soft limits": ("softlims",),
    "user constraints": ("A", "l", "u", "user_constraints"),
    "user costs": ("N", "H", "Cw", "fparm"),
    "user variables": ("z0", "zl", "zu"),
    "callbacks": ("userfcn",),
    "storage": ("storage",),
    "switches": ("switch",),
    "DC grids": ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"),
    "three-phase parts": ("bus3p", "buslink", "gen3p", "line3p", "load3p", "shunt3p", "xfmr3p"),
}


def refuse_time_series(element: Element) -> None:
    for key, value in element.items():
        if type(value) is dict and is_time_series(value):
            raise time_series_error(key)


def other_kinds(case: Elements) -> dict[str, list[str]]:
    """The elements in service of each kind that is not part of the network."""
    found = {
        kind: [name for name, element in table.items() if element.get("in_service", True)]
        for kind, table in case.tables.items()
        if kind not in TERMINALS and kind not in _GROUPINGS
    }
    return {kind: names for kind, names in found.items() if names}


def warn_of_unmodelled(case: Elements, live: Mapping[str, Collection[str]]) -> None:
    """`live` has the names of the elements in service, by kind."""
    for kind, names in other_kinds(case).items():
        case.warn(f"{kind} elements are not modelled, and are left out", names)
    for kind, applies, message in _ATTRIBUTE_CHECKS:
        found = case.convert(kind, applies, live[kind])
        if names := [name for name, affected in found.items() if affected]:
            case.warn(message, names)
    _warn_of_notes(case)
    _warn_of_reserves(case)
    _warn_of_matpower_fields(case)


def _warn_of_notes(case: Elements) -> None:
    """A controller that has been read as a device's regulator needs no warning."""
    devices = (*case["branch"].values(), *case["shunt"].values())
    regulators = [each[REGULATOR_SOURCE] for each in devices if REGULATOR_SOURCE in each]
    for notes in case.system.get(READING_NOTES), case.system.get(FURTHER_NOTES):
        for message, names in notes.items() if isinstance(notes, dict) else ():
            listed = names if isinstance(names, list) else []
            if (left := [name for name in listed if name not in regulators]) or not listed:
                case.warn(message, left)


def _warn_of_reserves(case: Elements) -> None:
    holders = [case.system, *(group for kind in _GROUPINGS for group in case[kind].values())]
    keys = {key for holder in holders for key in holder if str(key).endswith("_requirement")}
    if keys:
        case.warn("reserve requirements are not modelled", sorted(keys))


def _warn_of_matpower_fields(case: Elements) -> None:
    fields = case.system.get("matpower_fields")
    if not isinstance(fields, dict):
        return
    unused = [name for name, value in fields.items() if value != [] and name not in _UNDERSTOOD]
    for meaning, known in _MATPOWER_EXTENSIONS.items():
        if names := [name for name in unused if name in known]:
            case.warn(f"the model leaves out {meaning}, found in the fields", names)
            unused = [name for name in unused if name not in known]
    if tables := [name for name in unused if _holds_a_table(fields[name])]:
        case.warn("these fields are not part of MATPOWER's format, and have no effect", tables)


def _holds_a_table(value: Any) -> bool:
    """Notes, names and single numbers describe a case; a matrix may be meant to change it."""
    if isinstance(value, dict):
        return CELL_ARRAY not in value and any(map(_holds_a_table, value.values()))
    return value is None or isinstance(value, list)


def _with_defaults(bus: Element) -> tuple[float, ...]:
    usual, absent = {"v_min": DEFAULT_V_MIN, "v_max": DEFAULT_V_MAX}, absent_limits(bus)
    return tuple(value if key in absent else limit(bus, key, value) for key, value in usual.items())


def _is_rated_switch(branch: Element) -> bool:
    ratings = (limit(branch, f"{kind}rating_long_term", 0.0) for kind in ("", "current_"))
    return is_switch(branch) and any(0 < rating < inf for rating in ratings)


def _is_line_with_transformer(branch: Element) -> bool:
    return branch.get("branch_type") == "line" and (
        branch.get("transformer_tap_ratio") not in (None, 0, 1)
        or branch.get("transformer_phase_shift") not in (None, 0)
    )


_ATTRIBUTE_CHECKS: list[tuple[str, Callable[[Element], bool], str]] = [
    (
        "bus",
        lambda bus: bool(absent_limits(bus)),
        f"a missing v_min is taken as {DEFAULT_V_MIN} and v_max as {DEFAULT_V_MAX}, or as the "
        "emergency limit if that is narrower, at buses",
    ),
    (
        "bus",
        lambda bus: absent_limits(bus) != () and voltage_band(bus) != _with_defaults(bus),
        "the one voltage limit that is given rules out the usual other one, so the band is taken "
        f"to be {DEFAULT_V_MAX - DEFAULT_V_MIN:g} wide at buses",
    ),
    (
        "branch",
        _is_rated_switch,
        "closed switches and lines without impedance merge their buses, so no rating holds on",
    ),
    (
        "generator",
        lambda unit: unit.get("fixed_commitment") == 0 or unit.get("commitment") == 0,
        "commitment is not modelled; set in_service to false to switch off generators",
    ),
    (
        "load",
        lambda load: load.get("p_price") is not None or load.get("q_price") is not None,
        "price-responsive demand is not modelled; these loads are served in full",
    ),
    (
        "branch",
        lambda branch: branch.get("violation_penalty") is not None,
        "soft limits (violation_penalty) are not modelled; the rating is firm on branches",
    ),
    (
        "branch",
        _is_line_with_transformer,
        "a ratio or phase shift has no effect on branches whose branch_type is 'line'",
    ),
]
