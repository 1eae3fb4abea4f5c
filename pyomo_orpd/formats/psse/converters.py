"""DC lines, FACTS devices and machines. Their voltage controls are modelled; the rest is held."""

import math
from collections.abc import Sequence

from pyomo_orpd.formats.psse.conversion import Attributes, Conversion, Origin, is_on
from pyomo_orpd.formats.psse.equipment import add_regulating, line_between, reactive_at
from pyomo_orpd.formats.psse.names import element_name
from pyomo_orpd.formats.psse.records import Record

_BLOCKED, _BY_POWER = 0, 1  # modes of a DC line; the third is by current
_HOLDS_DC_VOLTAGE, _HOLDS_AC_VOLTAGE = 1, 1  # a type and a mode of a VSC converter
_BYPASSED, _FIXED_IMPEDANCE = 2, 3  # modes of a FACTS device
_TYPICAL_FACTOR = 0.9  # the power factor of a loaded induction machine, or of a thyristor bridge
_PASSES = 20  # of a fixed point whose error falls by the share of the losses each time


def add_two_terminal(case: Conversion, record: Record) -> None:
    """In kV, kA and MW. VSCHD holds behind RCOMP, and a negative SETVL at the inverter."""
    name, mode = record.text("name"), record.whole("mdc")
    if mode == _BLOCKED or not case.has_buses(record, name, "ipr", "ipi"):
        return
    setting, voltage = record.number("setvl"), record.positive("vschd")
    ohms, behind = record.number("rdc"), record.number("rcomp")
    current = abs(setting) / 1000
    if mode == _BY_POWER:
        current = _current(record, "setvl", abs(setting), voltage, ohms * (setting > 0) - behind)
    at_inverter = voltage - behind * current
    sent = _bridge(record, "r", at_inverter + ohms * current, current)
    _add_held(case, record, name, ("ipr", "ipi"), sent, _bridge(record, "i", at_inverter, current))


def _current(record: Record, field: str, power: float, voltage: float, ohms: float) -> float:
    """That for which `power = current·(voltage + ohms·current)`."""
    if (square := voltage**2 + 4 * ohms * power) < 0:
        raise record.error(field, "is more than the line can carry at its scheduled voltage")
    return 2 * power / (voltage + math.sqrt(square))


def _bridge(record: Record, end: str, voltage: float, current: float) -> complex:
    """The power into a converter, whose own tap changer keeps it at its least angle.

    Its power factor is the mean of the cosines of the angles at which commutation begins and ends.
    """
    bridges, sign = max(record.number(f"nb{end}"), 1), 1 if end == "r" else -1
    ideal = voltage + sign * 2 * bridges * record.number(f"rc{end}") * current
    drop = 3 / math.pi * bridges * record.number(f"xc{end}") * current
    if not ideal > 0 <= drop:
        raise record.error("vschd", "leaves a converter no DC voltage")
    factor = math.cos(math.radians(record.number(f"anmn{end}"))) * ideal / (ideal + drop)
    return complex(sign * ideal * current, abs(reactive_at(ideal * current, factor)))


def add_vsc(case: Conversion, record: Record) -> None:
    """A converter that holds an AC voltage is also a generator of reactive power."""
    name, types = record.text("name"), {n: record.whole(f"type{n}") for n in "12"}
    if record.whole("mdc") == _BLOCKED or not case.has_buses(record, name, "ibus1", "ibus2"):
        return
    drawn = _vsc_powers(record, types) if all(types.values()) else dict.fromkeys(types, 0.0)
    powers = []
    for n, power in drawn.items():
        setting, holds = record.number(f"acset{n}"), record.whole(f"mode{n}") == _HOLDS_AC_VOLTAGE
        powers.append(complex(power, 0 if holds else -reactive_at(abs(power), setting)))
        if holds and types[n]:
            unit = _compensator(case, record, f"ibus{n}", setting, "VSC")
            unit |= {"q_min": record.number(f"minq{n}"), "q_max": record.number(f"maxq{n}")}
            origins, fields = {"vg": Origin(record, f"acset{n}")}, (f"vsreg{n}", f"rmpct{n}")
            add_regulating(case, f"{name} {n}", record, unit, origins, fields)
    _add_held(case, record, name, ("ibus1", "ibus2"), *powers)


def _vsc_powers(record: Record, types: dict[str, int]) -> dict[str, float]:
    """The MW into each converter. One holds the DC voltage, and the other gives out DCSET."""
    if len(set(types.values())) == 1:  # then nothing tells the losses
        return {
            n: 0.0 if types[n] == _HOLDS_DC_VOLTAGE else -record.number(f"dcset{n}") for n in types
        }
    near, far = sorted(types, key=lambda n: types[n] != _HOLDS_DC_VOLTAGE)
    voltage, ohms = abs(record.number(f"dcset{near}")), record.number("rdc")
    if not voltage:
        raise record.error(f"dcset{near}", "must give the DC voltage")
    output, current = record.number(f"dcset{far}"), 0.0

    def loss(n: str) -> float:
        kilowatts = record.number(f"aloss{n}") + record.number(f"bloss{n}") * 1000 * abs(current)
        return max(kilowatts, record.number(f"minloss{n}")) / 1000

    for _ in range(_PASSES):
        current = _current(record, f"dcset{far}", output + loss(far), voltage, -ohms)
    drawn = {near: voltage * current + loss(near), far: -output}
    return {n: drawn[n] for n in types}


def add_facts(case: Conversion, record: Record) -> None:
    """Its shunt part is a STATCOM. Its series part is a branch, or is held at PDES and QDES."""
    name, mode = record.text("name"), record.whole("mode")
    fields = ("ibus",) if record.bus("jbus") == "0" else ("ibus", "jbus")
    if mode == _BLOCKED or not case.has_buses(record, name, *fields):
        return
    if (most := record.number("shmx")) > 0:
        unit = _compensator(case, record, "ibus", record.number("vset"), "STATCOM")
        origins = {"vg": Origin(record, "vset")}
        add_regulating(
            case, name, record, unit | {"max_current": most}, origins, ("fcreg", "rmpct")
        )
    if len(fields) == 1:
        return
    if mode in (_BYPASSED, _FIXED_IMPEDANCE):
        impedance = 0j if mode == _BYPASSED else complex(*map(record.number, ("set1", "set2")))
        case.add("branch", name, record, line_between(case, record, impedance))
    else:
        power = complex(record.number("pdes"), record.number("qdes"))
        _add_held(case, record, name, fields, power, -power)


def add_multi_terminal(case: Conversion, line: Record, converters: Sequence[Record]) -> None:
    """As loads. Those that hold the DC voltage make up the balance, and nothing is lost."""
    name, mode = line.text("name"), line.whole("mdc")
    if mode == _BLOCKED or not all(case.has_buses(each, name, "ib") for each in converters):
        return
    holding = [c for c in converters if c.bus("ib") in (line.bus("vconv"), line.bus("vconvn"))]
    if not holding:
        raise line.error("vconv", "must be the bus of one of the line's converters")
    unit = 1.0 if mode == _BY_POWER else abs(holding[0].number("setvl")) / 1000
    powers = {each: unit * each.number("setvl") for each in converters}
    powers |= dict.fromkeys(holding, 0.0)
    powers |= dict.fromkeys(holding, -sum(powers.values()) / len(holding))
    for converter, power in powers.items():
        _add_load(case, converter, "ib", f"{name} {converter.bus('ib')}", power)
    case.note(f"multi-terminal DC lines are held as loads, at power factor {_TYPICAL_FACTOR}", name)


def add_induction_machine(case: Conversion, record: Record) -> None:
    name = element_name([record.bus("ibus")], record.text("imid")) + " machine"
    if is_on(record) and case.has_buses(record, name, "ibus"):
        _add_load(case, record, "ibus", name, record.number("pset"))
        case.note(f"induction machines are held as loads, at power factor {_TYPICAL_FACTOR}", name)


def add_gne(case: Conversion, record: Record) -> None:
    if is_on(record):
        case.note("GNE devices have their models elsewhere, and are left out", record.text("name"))


def _compensator(case: Conversion, record: Record, field: str, vg: float, kind: str) -> Attributes:
    unit = {"bus": case.bus(record, field), "in_service": True, "unit_type": kind, "vg": vg}
    return unit | {"p_min": 0.0, "p_max": 0.0, "holds_voltage": True}


def _add_load(case: Conversion, record: Record, field: str, name: str, power: float) -> None:
    load = {"bus": case.bus(record, field), "in_service": True, "p_load": power}
    case.add("load", name, record, load | {"q_load": reactive_at(abs(power), _TYPICAL_FACTOR)})


def _add_held(
    case: Conversion, record: Record, name: str, fields: Sequence[str], *powers: complex
) -> None:
    """A DC branch that takes these powers from its two buses. It runs from the one that sends."""
    ends = sorted(zip(powers, fields, strict=True), key=lambda end: -end[0].real)
    (sent, _), (received, _) = ends
    line: Attributes = {"in_service": True, "loss_constant": max(0.0, (sent + received).real)}
    line |= dict.fromkeys(["pf", "p_min", "p_max"], sent.real)
    for (power, field), side in zip(ends, ("from", "to"), strict=True):
        line |= {f"{side}_bus": case.bus(record, field), f"q{side[0]}": power.imag}
        line |= dict.fromkeys([f"q{side[0]}_min", f"q{side[0]}_max"], -power.imag)
    case.add("dc_branch", name, record, line)
    case.note("DC lines and series FACTS devices are held at their scheduled power", name)
