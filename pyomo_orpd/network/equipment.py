"""The in-service part of a grid, as immutable records in per unit and radians.

Elements go by the names that their source gives them. An absent limit is an infinite one.
"""

import cmath
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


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
    pd: float  # all loads of the bus together
    qd: float
    base_kv: float | None


class Branch(NamedTuple):
    """A π section, behind an ideal transformer at the from end."""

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

    def two_port(self) -> tuple[complex, complex, complex, complex]:
        """The admittances from-from, from-to, to-from and to-to."""
        turns, y = cmath.rect(self.ratio, self.shift), self.admittance
        own = y + 0.5j * self.charging
        return own / self.ratio**2, -y / turns.conjugate(), -y / turns, own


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


class Schedule(NamedTuple):
    """The set-points that a grid runs on now, which are what a power flow starts from."""

    power: Mapping[str, complex]  # by generator
    voltage: Mapping[str, float]  # of the generators that hold the voltage of their bus
    dc_flows: Mapping[str, tuple[float, float, float]]  # pf, qf and qt into each DC line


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
    others: Mapping[type, Mapping[str, Any]] = field(default_factory=dict)  # by kind of record
    conventions: Conventions = field(default_factory=Conventions)
    cost_fault: str | None = None  # why the costs of the case cannot be used; then none has any

    @property
    def has_costs(self) -> bool:
        return any(unit.p_cost is not None for unit in self.generators.values())

    def __deepcopy__(self, memo: dict[int, Any]) -> "Network":
        return self  # immutable, so clones of a model share it
