"""From the records of a PSS/E file to an Egret case."""

from collections.abc import Callable
from functools import partial

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.psse import converters, equipment
from pyomo_orpd.formats.psse.conversion import Conversion
from pyomo_orpd.formats.psse.load_buses import settle_machines_at_load_buses
from pyomo_orpd.formats.psse.records import Document, Record
from pyomo_orpd.formats.psse.substations import apply_substations
from pyomo_orpd.formats.psse.transformers import add_transformer, correction_tables


def convert(document: Document) -> Conversion:
    """Areas, zones, owners, transfers and groupings of lines change no equation."""
    if not document["bus"]:
        raise CaseError("the file has no bus data")
    case = Conversion(document)
    if document.header.whole("ic"):
        cause = "IC is not 0, as in a file of changes to another case, but it is taken as whole"
        case.note(cause, f"line {document.header.line}")
    for record in document["bus"]:
        equipment.add_bus(case, record)
    apply_substations(case)

    meanings: dict[str, Callable[[Conversion, Record], None]] = {
        "load": equipment.add_load,
        "fixshunt": equipment.add_fixed_shunt,
        "swshunt": equipment.add_switched_shunt,
        "generator": equipment.add_generator,
        "acline": equipment.add_line,
        "sysswd": equipment.add_line,
        "transformer": partial(add_transformer, tables=correction_tables(case)),
        "twotermdc": converters.add_two_terminal,
        "vscdc": converters.add_vsc,
        "facts": converters.add_facts,
        "indmach": converters.add_induction_machine,
        "gne": converters.add_gne,
    }
    for section, add in meanings.items():
        for record in document[section]:
            add(case, record)
    by_line: dict[str, list[Record]] = {}
    for record in document["ntermdcconv"]:
        by_line.setdefault(record.text("name"), []).append(record)
    for line in document["ntermdc"]:
        converters.add_multi_terminal(case, line, by_line.get(line.text("name"), []))

    equipment.add_places(case)

    swing = [each for each in document["bus"] if equipment.BUS_TYPES[each.whole("ide")] == "ref"]
    if swing:
        case.system["reference_bus"] = swing[0].bus("ibus")
    origins = {name: case.origins["generator", name] for name in case.elements["generator"]}
    settle_machines_at_load_buses(case, [name for name, own in origins.items() if "pg" in own])
    if not any(unit["in_service"] for unit in case.elements["generator"].values()):
        for record in swing:
            equipment.add_source(case, record)
    case.system[ATTRIBUTE] = {"taps": {"phase_shifters": False}}
    return case
