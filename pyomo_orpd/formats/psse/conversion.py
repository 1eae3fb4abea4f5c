"""An Egret case in the making, and the field that each setting of it came from."""

from typing import Any, NamedTuple

from pyomo_orpd.formats.egret import labels
from pyomo_orpd.formats.egret.elements import FURTHER_NOTES, READING_NOTES, SOURCE_LINE
from pyomo_orpd.formats.egret.labels import HIGH, LOW
from pyomo_orpd.formats.psse.records import Document, Record

Attributes = dict[str, Any]


class Origin(NamedTuple):
    """`field = scale·attribute`."""

    record: Record
    field: str
    scale: float = 1.0


class Conversion:
    def __init__(self, document: Document) -> None:
        self.document, self.base_mva = document, document.header.positive("sbase")
        self.system: Attributes = {"baseMVA": self.base_mva, READING_NOTES: {}}
        kinds = "bus", "load", "shunt", "generator", "branch"
        self.elements: dict[str, dict[str, Attributes]] = {kind: {} for kind in kinds}
        self.origins: dict[tuple[str, str], dict[str, Origin]] = {}  # by kind and name
        # Where open switches have parted a terminal from its bus: by record and field, its own.
        self.moved: dict[tuple[Record, str], str] = {}
        self._repeats: dict[tuple[str, str], int] = {}

    def add(
        self, kind: str, name: str, record: Record, attributes: Attributes, **origins: Origin
    ) -> str:
        """Returns its name, which gets a number if another element has it."""
        table = self.elements.setdefault(kind, {})
        while name in table:
            self._repeats[kind, name] = count = self._repeats.get((kind, name), 1) + 1
            name = f"{name} ({count})"
            self.note("an element has the buses and the ID of another, and is renamed", name)
        table[name] = attributes | {SOURCE_LINE: record.line}
        self.origins[kind, name] = origins
        return name

    def bus(self, record: Record, field: str) -> str:
        """The one that a terminal is at."""
        if (name := record.bus(field)) not in self.elements["bus"]:
            raise record.error(field, f"names bus {name}, which the bus data lack")
        return self.moved.get((record, field), name)

    def has_buses(self, record: Record, name: str, *fields: str) -> bool:
        """For what is only held as it is: that is not worth refusing a case for."""
        is_there = all(record.bus(field) in self.elements["bus"] for field in fields)
        if not is_there:
            self.note("converters and machines at buses that the file lacks are left out", name)
        return is_there

    def note(self, message: str, name: str) -> None:
        """It becomes a warning whenever a model is built."""
        self.system[READING_NOTES].setdefault(message, []).append(name)

    def further_note(self, message: str, name: str) -> None:
        """As `note`, but a saved study does not compare it."""
        self.system.setdefault(FURTHER_NOTES, {}).setdefault(message, []).append(name)

    def add_regulator(
        self, key: tuple[str, str], record: Record, watched: tuple[str, str], band: tuple[str, str]
    ) -> None:
        """Give a device the regulator that keeps a quantity, somewhere, between two fields."""
        kind, name = key
        ends = sorted(band, key=record.number)
        self.elements[kind][name] |= labels.regulator(*watched, *map(record.number, ends))
        self.origins[key] |= {LOW: Origin(record, ends[0]), HIGH: Origin(record, ends[1])}

    def ratings(self, record: Record, prefix: str, units: str) -> Attributes:
        """The first three. The header's field `units` says whether they are currents."""
        kind = "current_rating" if self.document.header.number(units) > 0 else "rating"
        terms = enumerate(("long_term", "short_term", "emergency"), 1)
        rates = {f"{kind}_{term}": record.number(f"{prefix}rate{n}") for n, term in terms}
        return {key: rate for key, rate in rates.items() if rate}


def is_on(record: Record) -> bool:
    return record.whole("stat", 1) != 0
