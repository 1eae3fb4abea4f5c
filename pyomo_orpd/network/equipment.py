"""The in-service part of a grid, as immutable records in per unit and radians.

Elements go by the names that their source gives them. An absent limit is an infinite one.
"""

import cmath
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, TypeVar

from pyomo_orpd.modeling import Expr, Range

T = TypeVar("T")


class Polynomial(NamedTuple):
    """A cost in $/h of per-unit power. The constant comes first; there are no trailing zeros."""

    coefficients: tuple[float, ...]


class Piecewise(NamedTuple):
    """A cost through two or more (per-unit power, $/h) points, in order of rising power."""

    points: tuple[tuple[float, float], ...]


Cost = Polynomial | Piecewise


class Bus(NamedTuple):
    v_min: float  # 0 ≤ v_min ≤ v_max, both finite
    v_max: float
    vm: float
    va: float
    pd: float  # all loads of the bus together, at a voltage of 1
    qd: float
    base_kv: float | None
    current_load: complex = 0j  # the part of that which goes with the voltage,
    impedance_load: complex = 0j  # and that which goes with its square
    shunt: complex = 0j  # the admittance of branches that begin and end here
    emergency_v_min: float | None = None
    emergency_v_max: float | None = None
    is_star_point: bool = False  # within a three-winding transformer, so no place to measure

    def extra_load(self, vm: Expr, vm_squared: Expr) -> tuple[Expr, Expr]:
        """The active and the reactive power that its loads take beyond `pd` and `qd`."""
        parts = (self.current_load, vm), (self.impedance_load, vm_squared)
        p = sum(load.real * (factor - 1) for load, factor in parts if load.real)
        q = sum(load.imag * (factor - 1) for load, factor in parts if load.imag)
        return p, q

    def load_at(self, vm: float) -> complex:
        return complex(self.pd, self.qd) + complex(*self.extra_load(vm, vm**2))

    def emergency_band(self) -> Range:
        """Never narrower than the normal one."""
        low, high = self.emergency_v_min or self.v_min, self.emergency_v_max or self.v_max
        return min(low, self.v_min), max(high, self.v_max)

    def in_emergency(self) -> "Bus":
        low, high = self.emergency_band()
        return self._replace(v_min=low, v_max=high)


class Branch(NamedTuple):
    """A π section, behind an ideal transformer at the from end; and a shunt at each bus."""

    from_bus: str
    to_bus: str
    admittance: complex  # in series
    charging: complex  # b − j g, of both ends together: each has j·charging/2 to earth
    ratio: float  # 1 on a line
    shift: float
    is_transformer: bool  # the case gives it a ratio, and does not mean a line by that
    rating: float
    angle_min: float
    angle_max: float
    from_shunt: complex = 0j
    to_shunt: complex = 0j
    current_rating: float = math.inf
    emergency_rating: float | None = None
    emergency_current_rating: float | None = None
    rating_factors: tuple[float, float] = (1.0, 1.0)  # at the from and the to end; inf for no limit
    current_rating_factors: tuple[float, float] = (1.0, 1.0)
    is_reversed: bool = False  # the case has its ends the other way round

    def two_port(self) -> tuple[complex, complex, complex, complex]:
        """The admittances from-from, from-to, to-from and to-to."""
        turns, y = cmath.rect(self.ratio, self.shift), self.admittance
        own = y + 0.5j * self.charging
        near, far = own / self.ratio**2 + self.from_shunt, own + self.to_shunt
        return near, -y / turns.conjugate(), -y / turns, far

    def reversed(self) -> "Branch":
        """The same two-port from its other end, with the ideal transformer there."""
        return self._replace(
            from_bus=self.to_bus,
            to_bus=self.from_bus,
            admittance=self.admittance / self.ratio**2,
            charging=self.charging / self.ratio**2,
            ratio=1 / self.ratio,
            shift=-self.shift,
            angle_min=-self.angle_max,
            angle_max=-self.angle_min,
            from_shunt=self.to_shunt,
            to_shunt=self.from_shunt,
            rating_factors=self.rating_factors[::-1],
            current_rating_factors=self.current_rating_factors[::-1],
            is_reversed=not self.is_reversed,
        )

    def ratings_at(self, end: str) -> tuple[float, float]:
        """The limits on the apparent power and on the current, at end "f" or "t"."""
        power, current = self.rating_factors[end == "t"], self.current_rating_factors[end == "t"]
        return power * self.rating, current * self.current_rating

    def in_emergency(self) -> "Branch":
        """Return the branch with its emergency ratings in force."""
        return self._replace(
            rating=_in_emergency(self.rating, self.emergency_rating),
            current_rating=_in_emergency(self.current_rating, self.emergency_current_rating),
        )

    def without_limits(self) -> "Branch":
        unrated = self._replace(emergency_rating=None, emergency_current_rating=None)
        unrated = unrated._replace(rating=math.inf, current_rating=math.inf)
        return unrated._replace(angle_min=-math.inf, angle_max=math.inf)


def _in_emergency(normal: float, emergency: float | None) -> float:
    """An emergency rating holds where it is above the normal rating, or is the only rating."""
    if emergency is None:
        return normal
    return emergency if normal == math.inf else max(normal, emergency)


class Switch(NamedTuple):
    """A closed one, or a line without impedance."""

    from_bus: str
    to_bus: str
    shunt: complex  # all its admittance to earth


class Side(NamedTuple):
    """A piece of a capability curve: `sign·q ≤ sign·(intercept + slope·p)`."""

    sign: int
    intercept: float
    slope: float


class Generator(NamedTuple):
    bus: str
    pg: float
    qg: float
    p_min: float
    p_max: float
    q_min: float
    q_max: float
    p_cost: Cost | None
    q_cost: Cost | None
    q_per_p: float | None  # a dispatchable load keeps its power factor
    capability: tuple[tuple[float, float, float], ...] = ()  # p, q_min and q_max, by rising p
    max_current: float = math.inf  # of a STATCOM, or any converter
    slack_weight: float = 0.0  # where the case itself has several take up an island's imbalance

    @property
    def is_only_reactive(self) -> bool:
        return self.p_min == self.p_max == 0

    @property
    def has_box_limits(self) -> bool:
        return not self.capability and self.max_current == math.inf

    def sides(self) -> Iterator[Side]:
        """Of its capability curve, which is convex. The outer ones go on beyond its ends."""
        for left, right in pairwise(self.capability):
            for sign, column in (-1, 1), (1, 2):
                slope = (right[column] - left[column]) / (right[0] - left[0])
                yield Side(sign, left[column] - slope * left[0], slope)

    def reactive_range(self, p: float, vm: float) -> Range:
        """What all its limits leave, at an active power and a voltage."""
        reach = math.sqrt(max(0.0, (self.max_current * vm) ** 2 - p**2)) if vm > 0 else math.inf
        ends = {-1: min(-self.q_min, reach), 1: min(self.q_max, reach)}
        for sign, intercept, slope in self.sides():
            ends[sign] = min(ends[sign], sign * (intercept + slope * p))
        return -ends[-1], ends[1]

    def without_reactive_limits(self) -> "Generator":
        return self._replace(q_min=-math.inf, q_max=math.inf, capability=(), max_current=math.inf)


class Shunt(NamedTuple):
    bus: str
    admittance: complex  # gs + j bs, as the case has it now


class DCLine(NamedTuple):
    """Takes `p` from one bus, and gives `p − loss_constant − loss_factor·p` to the other."""

    from_bus: str
    to_bus: str
    p_min: float
    p_max: float
    qf_min: float  # reactive power that each converter gives to its bus
    qf_max: float
    qt_min: float
    qt_max: float
    loss_constant: float
    loss_factor: float
    cost: Cost | None


@dataclass(frozen=True)
class Injector:
    """The base of a further kind of element, which feeds power into one bus.

    Its active power is given, and its reactive power is optimised. It keeps both in a power flow
    and after an outage. A subclass adds its fields, names its `kind`, and declares its limits as
    `rules`, in the symbols `p_injector` and `q_injector` and in those of the rest of the grid.
    """

    bus: str
    power: complex  # what it feeds in now

    kind: ClassVar[str]
    rules: ClassVar[tuple[Any, ...]] = ()  # of the type `rules.Rule`


class Band(NamedTuple):
    """An operator's limit on a sum, `low ≤ Σ slope·term ≤ high`, such as a reactive reserve."""

    kind: str  # "generator", "area", "zone" or "interface"
    name: str
    quantity: str
    terms: tuple[tuple[tuple[str, str], float], ...]  # a symbol and an element, and the slope
    low: float
    high: float
    number: int = 0  # tells apart the bands of one generator
    holds_after_outages: bool = False


class Regulation(NamedTuple):
    """The bus whose voltage a generator holds, and its plant's weight among those that do."""

    bus: str
    share: float = 1.0


class Schedule(NamedTuple):
    """The set-points that a grid runs on now, which are what a power flow starts from."""

    power: Mapping[str, complex]  # by generator
    voltage: Mapping[str, float]  # of the generators that hold a voltage
    dc_flows: Mapping[str, tuple[float, float, float]]  # pf, qf and qt into each DC line
    regulation: Mapping[str, Regulation]  # of the generators that do not just hold their own bus


class Assumption(NamedTuple):
    """Something that a case does not say, and that had to be taken as given."""

    statement: str  # a clause, such as "3 buses have no voltage limits, and get 0.9 to 1.1"
    cure: str  # how to give the truth, such as "set v_min and v_max in the controls"


@dataclass(frozen=True)
class Conventions:
    """How a case was understood where its numbers leave room. Controls may overrule each."""

    lines_with_ratio_one: frozenset[str] = frozenset()
    impedance_loads: frozenset[str] = frozenset()  # shunts that stand for a consumer
    has_unusual_ratios: bool = False  # the default range of a tap must then hold its present ratio
    # By bus, those of "v_min" and "v_max" that the case does not give.
    default_voltage_limits: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Network:
    name: str  # of the file, for messages
    base_mva: float
    buses: Mapping[str, Bus]
    branches: Mapping[str, Branch]
    generators: Mapping[str, Generator]
    shunts: Mapping[str, Shunt]
    dc_lines: Mapping[str, DCLine]
    references: Mapping[str, float]  # one bus of each AC island, and its angle
    reference_of: Mapping[str, str]  # every bus, and the reference bus of its island
    schedule: Schedule
    assumptions: tuple[Assumption, ...] = ()
    injectors: Mapping[str, Injector] = field(default_factory=dict)
    others: Mapping[type, Mapping[str, Any]] = field(default_factory=dict)  # by kind of record
    conventions: Conventions = field(default_factory=Conventions)
    cost_fault: str | None = None  # why the costs of the case cannot be used; then none has any
    switches: Mapping[str, Switch] = field(default_factory=dict)  # until their buses are merged
    merged_into: Mapping[str, str] = field(default_factory=dict)  # the buses that then went
    unmerged: "Network | None" = None
    bands: tuple[Band, ...] = ()
    unmonitored: frozenset[str] = frozenset()  # buses, by the case's own names

    @property
    def as_named(self) -> "Network":
        """With every bus of the case, and each element at its own: for what users see."""
        return self.unmerged or self

    def by_own_names(self, by_bus: Mapping[str, T]) -> dict[str, T]:
        """With an entry for each bus that was merged into one of these, too."""
        gone = {own: by_bus[bus] for own, bus in self.merged_into.items() if bus in by_bus}
        return {**by_bus, **gone}

    def bus_of(self, name: str) -> str:
        """The bus that stands for one of the case's."""
        return self.merged_into.get(name, name)

    def as_monitored(self, branch: Branch) -> Branch:
        """Return a branch between the case's own buses, without limits if neither is monitored."""
        return branch.without_limits() if self.unmonitored.issuperset(branch[:2]) else branch

    @property
    def other_kinds(self) -> str:
        """Name the kinds of element that only the model knows, or return "" if there are none."""
        return " and ".join(record.__name__ for record, table in self.others.items() if table)

    @property
    def has_costs(self) -> bool:
        return any(unit.p_cost is not None for unit in self.generators.values())

    def __deepcopy__(self, memo: dict[int, Any]) -> "Network":
        return self  # immutable, so clones of a model share it
