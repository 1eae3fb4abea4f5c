"""The set-points that an Egret case holds."""

import sys
from collections.abc import Mapping

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import Element, Elements, bus_of, finite, label
from pyomo_orpd.formats.egret.labels import Q_PER_P
from pyomo_orpd.network.equipment import Bus, DCLine, Generator, Regulation, Schedule

_SAME_SET_POINT = 1e-4  # per unit: the last digit that files give
_PLAUSIBLE = 0.8, 1.2  # per unit, as in PowSyBl's load flow


def read_schedule(
    case: Elements,
    buses: Mapping[str, Bus],
    generators: Mapping[str, Generator],
    dc_lines: Mapping[str, DCLine],
    base_mva: float,
) -> Schedule:
    """As in MATPOWER, a generator at a PQ bus keeps its reactive power, and any other its `vg`.

    A STATCOM `holds_voltage` wherever it is.
    """
    regulating = [
        name
        for name, unit in generators.items()
        if _holds_voltage(case["generator"][name], case["bus"][unit.bus])
    ]
    stated = case.convert("generator", _set_point, regulating)
    at_bus = {generators[name].bus: vg for name, vg in stated.items() if vg}

    def voltage(name: str) -> float:
        """One without a set-point must not overrule a neighbour that has one."""
        bus = generators[name].bus
        return stated[name] or at_bus.get(bus) or buses[bus].vm or 1.0

    def regulation(unit: Element) -> Regulation | None:
        """One that names a bus which is out of service holds its own."""
        own = label(unit["bus"])
        bus = (
            own if unit.get("regulated_bus") is None else bus_of(unit, "regulated_bus", case["bus"])
        )
        if (share := finite(unit, "regulation_share", 1.0)) <= 0:
            raise CaseError(f"regulation_share must be positive, not {share:g}")
        found = Regulation(bus if bus in buses else own, share)
        return None if found == Regulation(own) else found

    remote = case.convert("generator", regulation, regulating)
    _warn_of_set_points(case, {name: vg for name, vg in stated.items() if vg}, at_bus)

    def dc_flows(line: Element) -> tuple[float, float, float]:
        pf, qf, qt = (finite(line, key, 0.0) / base_mva for key in ("pf", "qf", "qt"))
        return pf, qf, qt

    return Schedule(
        power={name: complex(unit.pg, unit.qg) for name, unit in generators.items()},
        voltage={name: voltage(name) for name in stated},
        dc_flows=case.convert("dc_branch", dc_flows, dc_lines),
        regulation={name: each for name, each in remote.items() if each is not None},
    )


def _holds_voltage(unit: Element, bus: Element) -> bool:
    is_at_pv_bus = bus.get("matpower_bustype") != "PQ" and Q_PER_P not in unit
    return is_at_pv_bus or unit.get("holds_voltage") is True


def _warn_of_set_points(
    case: Elements, stated: Mapping[str, float], at_bus: Mapping[str, float]
) -> None:
    """`at_bus` has the set-point that prevails at each bus, which is that of its last generator."""
    bus = {name: label(case["generator"][name]["bus"]) for name in stated}
    if overruled := [g for g, vg in stated.items() if abs(vg - at_bus[bus[g]]) > _SAME_SET_POINT]:
        case.warn(
            "a later generator at the same bus has another voltage set-point, so the state before "
            "does not use that of",
            overruled,
        )
    low, high = _PLAUSIBLE
    if implausible := [name for name, vg in stated.items() if not low <= vg <= high]:
        case.warn(
            f"a voltage set-point outside {low} to {high} p.u. is implausible, and some tools "
            "ignore it, but the state before uses that of",
            implausible,
        )


def _set_point(generator: Element) -> float:
    """0 if it has none that can be used: no error, as no optimum depends on it."""
    vg = generator.get("vg")
    return float(vg) if isinstance(vg, int | float) and 0 < vg <= sys.float_info.max else 0.0
