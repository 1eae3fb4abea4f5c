"""Every limit of a grid, declared once.

A *rule* is one type of limit, such as the rating at the from end of a branch. It is written in the
symbols of the model, such as `pf`. The rule alone gives the model's constraint, its slack under
soft limits, the violation that a power flow reports, and the cut after a contingency.
"""

import enum
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from pyomo_orpd.modeling import Range
from pyomo_orpd.network.equipment import Band, Branch, Generator, Network
from pyomo_orpd.network.solution import Finding

Term: TypeAlias = tuple[str, str]  # a symbol of the model, such as "pf", and an element's name

POWER_UNITS = "MW", "MVAr", "MVA"
RESERVE = "reactive reserve"
EXCHANGES = {"p": "active exchange", "q": "reactive exchange"}
# Under soft limits, an operator's band gives way before a limit of the equipment in its class does.
# One MVAr beyond a generator's limit eases a band by about one MVAr, and never by ten.
BAND_WEIGHT = 0.1


class Priority(enum.Enum):
    """The classes of what can give way. A class is never broken to ease a class that follows it."""

    POWER = "the balances of power, and limits of active power"
    VOLTAGE = "limits of voltage"
    REACTIVE = "reactive limits, capability curves, reactive reserves and reactive exchanges"
    RATING = "ratings of power and of current, angle limits, and any other constraint"


class Limit(NamedTuple):
    """One side of one element's limit. It holds only text, so it can be sent to any process."""

    quantity: str
    name: str  # of the element
    sign: int  # 1 for an upper limit or a from end, and −1 for a lower limit or a to end
    kind: str  # of the element
    description: str
    unit: str  # in which users see an excess

    @property
    def element(self) -> str:
        return f"{self.kind} {self.name}"

    @property
    def stops_a_plant(self) -> bool:
        """Whether a generator lets its voltage go at this limit, rather than pass it."""
        return self.kind == "generator" and self.quantity not in ("active", RESERVE)

    def finding(self, excess: float, base_mva: float) -> Finding:
        """Describe an excess over this limit, which is given in per unit or radians."""
        scale = {"p.u.": 1.0, "degrees": math.degrees(1)}.get(self.unit, base_mva)
        return Finding("limit", self.element, self.description, scale, self.unit).times(excess)


class Row(NamedTuple):
    """`low ≤ Σ slope·term ≤ high` for one element. A complex sum is limited in its size."""

    name: str
    terms: tuple[tuple[Term, complex], ...]
    low: float
    high: float
    bus: str | None = None  # the sum is divided by this bus's voltage, which makes it a current
    number: int | None = None  # tells apart the rows of an element that has several


@dataclass(frozen=True)
class Rule:
    """A type of limit. `component` is the name of its constraint, or variable, in the model."""

    kind: str
    quantity: str
    unit: str
    component: str
    priority: Priority = field(default=Priority.RATING, kw_only=True)
    weight: float = field(default=1.0, kw_only=True)  # of a constraint's slack, within its class

    def rows(self, network: Network) -> Iterator[Row]:
        """Yield the limits that the network's elements have."""
        for name, element in elements_of(network, self.kind).items():
            for row in self._rows_of(name, element):
                if row.low > -math.inf or row.high < math.inf:
                    yield row

    def limit(self, name: str, sign: int) -> Limit:
        """Return an element's upper limit for the sign 1, and its lower limit for −1."""
        description = f"{'upper' if sign > 0 else 'lower'} {self.title}"
        return Limit(self.quantity, name, sign, self.kind, description, self.unit)

    @property
    def title(self) -> str:
        """What the limit is called where its side does not matter."""
        return f"{self.quantity} limit"

    def _rows_of(self, name: str, element: Any) -> Iterable[Row]:
        raise NotImplementedError


@dataclass(frozen=True)
class Bounds(Rule):
    """The range of one variable of each element."""

    range_of: Callable[[Any], Range]

    def _rows_of(self, name: str, element: Any) -> Iterable[Row]:
        return (Row(name, (((self.component, name), 1),), *self.range_of(element)),)


@dataclass(frozen=True)
class Linear(Rule):
    """Ranges of sums of variables. A rule with a `single_name` does not name its sides."""

    rows_of: Callable[[str, Any], Iterable[Row]]
    single_name: bool = False

    def limit(self, name: str, sign: int) -> Limit:
        limit = super().limit(name, sign)
        return limit._replace(description=self.title) if self.single_name else limit

    @property
    def title(self) -> str:
        return self.quantity if self.single_name else super().title

    def _rows_of(self, name: str, element: Any) -> Iterable[Row]:
        return self.rows_of(name, element)


@dataclass(frozen=True)
class Circle(Rule):
    """`|p + jq| ≤ radius`; or `radius·vm` at the bus that `bus_of` gives, for a current."""

    symbols: tuple[str, str]
    radius_of: Callable[[Any], float]
    bus_of: Callable[[Any], str] | None = None
    end: str = ""  # "from" or "to", on a branch

    def limit(self, name: str, sign: int) -> Limit:
        sign = -1 if self.end == "to" else 1
        return Limit(self.quantity, name, sign, self.kind, self.title, self.unit)

    @property
    def title(self) -> str:
        return f"{self.quantity} at the {self.end} end" if self.end else self.quantity

    def _rows_of(self, name: str, element: Any) -> Iterable[Row]:
        if (radius := self.radius_of(element)) == math.inf:
            return ()
        (p, q), bus = self.symbols, self.bus_of(element) if self.bus_of else None
        return (Row(name, (((p, name), 1), ((q, name), 1j)), -math.inf, radius, bus),)


@dataclass(frozen=True)
class Banded(Rule):
    """The network's `bands` of one kind and quantity. An element out of service adds nothing."""

    weight: float = field(default=BAND_WEIGHT, kw_only=True)

    def rows(self, network: Network) -> Iterator[Row]:
        for band in filter(self.covers, network.bands):
            terms = tuple(each for each in band.terms if _is_in_service(network, *each[0]))
            yield Row(band.name, terms, band.low, band.high, number=band.number)

    def covers(self, band: Band) -> bool:
        return (band.kind, band.quantity) == (self.kind, self.quantity)


def _is_in_service(network: Network, symbol: str, name: str) -> bool:
    return name in (network.generators if symbol in ("pg", "qg") else network.branches)


def _capability(name: str, unit: Generator) -> Iterator[Row]:
    for number, (sign, intercept, slope) in enumerate(unit.sides()):
        low, high = (-math.inf, intercept) if sign > 0 else (intercept, math.inf)
        yield Row(name, ((("qg", name), 1), (("pg", name), -slope)), low, high, number=number)


def _angle(name: str, branch: Branch) -> Iterator[Row]:
    across = (("va", branch.from_bus), 1), (("va", branch.to_bus), -1)
    yield Row(name, across, branch.angle_min, branch.angle_max)


def _rating(end: str, is_current: bool) -> Circle:
    letter = end[0]
    return Circle(
        "branch",
        "current rating" if is_current else "rating",
        "MVA",
        f"{'i' if is_current else 's'}{letter}_limit",
        symbols=(f"p{letter}", f"q{letter}"),
        radius_of=lambda branch: branch.ratings_at(letter)[is_current],
        bus_of=(lambda branch: branch[end == "to"]) if is_current else None,
        end=end,
    )


RULES = (
    Bounds(
        "bus",
        "voltage",
        "p.u.",
        "vm",
        range_of=lambda bus: (bus.v_min, bus.v_max),
        priority=Priority.VOLTAGE,
    ),
    Bounds(
        "generator",
        "reactive",
        "MVAr",
        "qg",
        range_of=lambda unit: (unit.q_min, unit.q_max),
        priority=Priority.REACTIVE,
    ),
    Bounds(
        "generator",
        "active",
        "MW",
        "pg",
        range_of=lambda unit: (unit.p_min, unit.p_max),
        priority=Priority.POWER,
    ),
    Linear(
        "generator",
        "capability curve",
        "MVAr",
        "capability",
        rows_of=_capability,
        single_name=True,
        priority=Priority.REACTIVE,
    ),
    Circle(
        "generator",
        "current limit",
        "MVA",
        "ig_limit",
        symbols=("pg", "qg"),
        radius_of=lambda unit: unit.max_current,
        bus_of=lambda unit: unit.bus,
    ),
    *(_rating(end, is_current) for is_current in (False, True) for end in ("from", "to")),
    Linear("branch", "angle", "degrees", "angle_limit", rows_of=_angle),
)
OPERATORS_RULES = (
    *(
        Banded(kind, RESERVE, "MVAr", f"{kind}_reserve", priority=Priority.REACTIVE)
        for kind in ("generator", "area", "zone")
    ),
    Banded("interface", EXCHANGES["p"], "MW", "p_exchange"),
    Banded("interface", EXCHANGES["q"], "MVAr", "q_exchange", priority=Priority.REACTIVE),
)


def rules_of(network: Network) -> list[Rule]:
    """Return the built-in rules, and those of the bands and further kinds that a network has."""
    kinds = {each.kind: each.rules for each in network.injectors.values()}
    banded = (rule for rule in OPERATORS_RULES if any(map(rule.covers, network.bands)))
    return [*RULES, *banded, *(rule for rules in kinds.values() for rule in rules)]


def elements_of(network: Network, kind: str) -> Mapping[str, Any]:
    """Return the records of one kind of element, by name."""
    tables: dict[str, Mapping[str, Any]] = {
        "bus": network.buses,
        "generator": network.generators,
        "branch": network.branches,
    }
    if kind in tables:
        return tables[kind]
    return {name: each for name, each in network.injectors.items() if each.kind == kind}
