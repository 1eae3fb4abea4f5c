"""Elements and places by the names that a control room uses, and voltages in kV."""

from collections import Counter
from collections.abc import Sequence

from pyomo_orpd.network.case import Case
from pyomo_orpd.network.solution import Finding

VOLTAGE_DIGITS = 4  # finer than any set-point that can be sent
_KV_DIGITS = 5  # significant, which is as fine as the voltage in per unit
_MOST_NAMED = 3  # of all the generators at a bus: more names would bury the order


class Naming:
    """Names the elements of one case. An owner's title is preferred to the file's identifier."""

    def __init__(self, case: Case) -> None:
        self._network, self._places = case.network.as_named, case.labels.places
        self._titles = {key: _tidy(title) for key, title in case.labels.titles.items()}
        self._uses = Counter((kind, title) for (kind, _), title in self._titles.items())
        self._generators_by_bus = Counter(unit.bus for unit in self._network.generators.values())

    def title(self, kind: str, name: str) -> str:
        """Return the owner's name for an element, or "" if the file has none."""
        return self._titles.get((kind, name), "")

    def short(self, kind: str, name: str) -> str:
        """Return one name that no other element of the kind has. People know buses by number."""
        title = self.title(kind, name)
        return title if self._uses[kind, title] == 1 and not name.isdigit() else name

    def full(self, kind: str, name: str) -> str:
        """Return the short name, with the owner's title if that is another."""
        short, title = self.short(kind, name), self.title(kind, name)
        return short if title in ("", short) else f"{short} ({title})"

    def station(self, bus: str) -> str:
        """Return the station of a bus, or else its title, or else ""."""
        place = self._places.get(bus)
        return _tidy(place.station if place else "") or self.title("bus", bus)

    def base_kv(self, bus: str) -> float | None:
        record = self._network.buses.get(bus)
        return (record and record.base_kv) or None

    def place(self, *buses: str) -> str:
        """Say where a bus is, or a transformer between two: "Olive (bus 8 to 5, 345/138 kV)"."""
        station = next(filter(None, map(self.station, buses)), "")
        numbers = "bus " + " to ".join(self.short("bus", bus) for bus in buses)
        levels = [f"{kv:.4g}" for bus in buses if (kv := self.base_kv(bus))]
        details = [numbers] * bool(station and all(bus.isdigit() for bus in buses))
        details += ["/".join(levels) + " kV"] * (len(levels) == len(buses))
        return (station or numbers) + f" ({', '.join(details)})" * bool(details)

    def generators(self, names: Sequence[str]) -> str:
        """Name the generators that get one order, and say where each is."""
        by_bus: dict[str, list[str]] = {}
        for name in names:
            by_bus.setdefault(self._network.generators[name].bus, []).append(name)
        return _joined([self._generators_at(bus, own) for bus, own in by_bus.items()])

    def _generators_at(self, bus: str, names: Sequence[str]) -> str:
        if _MOST_NAMED < len(names) == self._generators_by_bus[bus]:
            return f"all {len(names)} generators at {self.place(bus)}"
        listed = _joined([self.full("generator", name) for name in names])
        return f"generator{'s' * (len(names) > 1)} {listed} at {self.place(bus)}"

    def element(self, element: str) -> str:
        """Name the element of a finding, such as "branch 7", with its title and its stations."""
        kind, _, name = element.partition(" ")
        buses: tuple[str, ...] = ()
        if kind == "branch" and name in self._network.branches:
            buses = self._network.branches[name][:2]
        elif kind == "generator" and name in self._network.generators:
            buses = (self._network.generators[name].bus,)
        elif kind == "bus":
            buses = (name,)
        named = f"{kind} {self.full(kind, name)}" if name else element
        stations = list(dict.fromkeys(filter(None, map(self.station, buses))))
        if stations in ([], [self.title(kind, name)]):
            return named
        return f"{named} {'at' if len(stations) == 1 else 'between'} {' and '.join(stations)}"

    def excess(self, element: str, amount: float, unit: str) -> str:
        """Spell by how much a limit is passed, with kV beside a bus's per unit."""
        kind, _, name = element.partition(" ")
        kv = self.base_kv(name) if (kind, unit) == ("bus", "p.u.") else None
        return f"{amount:.4g} {unit}" + (f" ({amount * kv:.3g} kV)" if kv else "")

    def broken(self, finding: Finding) -> str:
        """Say that a limit is broken, and by how much."""
        excess = self.excess(finding.element, finding.amount, finding.unit)
        return f"{self.element(finding.element)}: the {finding.quantity} is passed by {excess}"

    def voltages(self, bus: str, *values: float) -> str:
        """Spell a voltage, or a change of one: "1.0200 to 1.0100 p.u. (140.76 to 139.38 kV)"."""
        text = " to ".join(f"{value:.{VOLTAGE_DIGITS}f}" for value in values) + " p.u."
        if kv := self.base_kv(bus):
            digits = max(0, _KV_DIGITS - len(str(int(kv))))
            text += f" ({' to '.join(f'{value * kv:.{digits}f}' for value in values)} kV)"
        return text


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def sentence(text: str) -> str:
    """Begin with a capital, and end with one full stop."""
    return text[:1].upper() + text[1:].removesuffix(".") + "."


def _joined(parts: Sequence[str]) -> str:
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def _tidy(text: str) -> str:
    """Drop the padding of names from files with fixed columns."""
    return " ".join(text.split())
