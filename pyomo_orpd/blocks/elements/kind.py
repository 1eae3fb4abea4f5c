"""What a kind of element must know, and the few things that it may ask of its grid."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.blocks.control import ControlVariables
from pyomo_orpd.blocks.cuts import Cuts
from pyomo_orpd.blocks.elastic import Elastic
from pyomo_orpd.blocks.lifting import Demands, LiftingData
from pyomo_orpd.blocks.originals import RememberingBlockData
from pyomo_orpd.blocks.placement import Placement
from pyomo_orpd.blocks.strengthening import Strengthening
from pyomo_orpd.blocks.voltage_cones import Vertex
from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.modeling import Expr, Range
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.equipment import Cost
from pyomo_orpd.network.set_points import SetPoint

Prices: TypeAlias = Mapping[ConstraintData, float]


class Grid(RememberingBlockData):
    """The block to which the kinds of element add their components."""

    case: Case
    kinds: "list[Kind]"
    controls: dict[str, ControlVariables]  # by name: its own, and those that it shares
    ruled: dict[str, SetPoint]  # the set-points that have a rule, by their index in the model
    surveyed: set[
        tuple[str, Hashable]
    ]  # built-in constraints that a relaxation reads like a user's


class Injection(NamedTuple):
    """What an element feeds into a bus. What it draws is negative."""

    bus: str
    p: Expr
    q: Expr


class CostCurve(NamedTuple):
    power: pyo.Var
    curve: Cost
    element: str  # for messages


class Link(NamedTuple):
    """Two buses whose product of voltages a relaxation must hold."""

    ends: tuple[str, str]
    admittance: float
    has_inner_node: bool  # then the element adds the cone itself


class Kind:
    """All the mathematics of one kind of element. Each step does nothing unless it is overridden.

    A kind has no state: what it makes goes on the grid, or on the grid's `relaxation`. One that
    names a `record` joins every grid whose network has such records among its `others`.
    """

    by_record: ClassVar[dict[type, "Kind"]] = {}

    name: ClassVar[str]  # of its table in a solution
    products: ClassVar[tuple[str, ...]] = ()  # named expressions that `lift` makes linear
    is_source: ClassVar[bool] = False  # what it feeds in is generation, and not less losses
    # True spares a relaxation from reading its injections: they are linear in products and in
    # variables that no relaxation leaves out, and hold no other named expression.
    is_plain: ClassVar[bool] = False

    def __init_subclass__(cls, record: type | None = None) -> None:
        if record is not None:
            Kind.by_record[record] = cls()

    # The exact model. Every kind takes each step before any takes the next.

    def add_variables(self, grid: Grid) -> None:
        pass

    def add_equations(self, grid: Grid) -> None:
        pass

    def injections(self, grid: Grid) -> Iterable[Injection]:
        """Its terms of the power balances."""
        return ()

    def add_limits(self, grid: Grid) -> None:
        pass

    def set_parameters(self, grid: Grid) -> None:
        """Take the loads and generation of the grid's case, which is new but otherwise alike."""

    def cost_curves(self, grid: Grid) -> Iterable[CostCurve]:
        """Its terms of the objective `cost`."""
        return ()

    # A relaxation. Constraints that a kind does not `remember` are relaxed like a user's own.

    def check(self, grid: Grid) -> None:
        """Raise `ModelError` if it cannot be relaxed. Nothing may be changed yet."""

    def fit(self, grid: Grid, relaxation: LiftingData, demands: Demands) -> None:
        """Note the ranges that its hulls will rest on."""

    def links(self, grid: Grid) -> Iterable[Link]:
        return ()

    def groups(self, grid: Grid, placement: Placement) -> Iterable[Sequence[Vertex]]:
        """For SDR3: buses, and nodes of its own, whose products must all be in one clique."""
        return ()

    def lift(self, grid: Grid, relaxation: LiftingData, demands: Demands) -> None:
        """Point its products at lifted variables, and add their hulls."""

    def replaced_constraints(self, grid: Grid, relaxation: LiftingData) -> Iterable[ConstraintData]:
        """Those that stay active, though what `lift` added stands in for them."""
        return ()

    def refresh(self, grid: Grid, relaxation: LiftingData, model: pyo.Block) -> None:
        """Before each solve of `model`, follow what users have narrowed since."""

    def cuts(self, grid: Grid, relaxation: LiftingData, model: pyo.Block) -> Iterable[Cuts]:
        """For SDR3: those that hold in `model` as it stands. They are made anew for each solve."""
        return ()

    def strengthen(self, grid: Grid, strengthening: Strengthening) -> None:
        """Add the quantities to tighten and branch on, for closing the gap."""

    # Afterwards

    def soften(self, grid: Grid, elastic: Elastic) -> None:
        """Add the slacks by which it can give way in a diagnosis."""

    def solution(self, grid: Grid, prices: Prices) -> Mapping[str, Any]:
        """A record for each element, from the variables' values."""
        return {}


def indexed(component: type, members: Mapping[Any, Expr]) -> Any:
    """A constraint or named expression from its members. A local rule would not pickle."""
    look_at_clock()
    return component(list(members), rule=members)


def within_circle(p: Expr, q: Expr, radius: float, square: Expr = 1) -> Expr:
    """`p² + q² ≤ radius²·square`, scaled so that a violation is in per unit."""
    return (p**2 + q**2) / (2 * radius) <= radius / 2 * square


def open_ended(limits: Range) -> tuple[float | None, ...]:
    return tuple(limit if math.isfinite(limit) else None for limit in limits)


def bounded(index: pyo.Set, entries: Mapping[str, tuple[float, Range]]) -> pyo.Var:
    """A variable from each index's start value and limits."""
    starts = {name: min(max(start, low), high) for name, (start, (low, high)) in entries.items()}
    limits = {name: open_ended(limits) for name, (_, limits) in entries.items()}
    return pyo.Var(index, initialize=starts, bounds=limits)
