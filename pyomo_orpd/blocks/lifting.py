"""The block `relaxation` of a grid: what its elements generate, and what that rests on."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.component import ComponentData
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.blocks.cuts import Cuts
from pyomo_orpd.blocks.declaration import Declaration
from pyomo_orpd.blocks.placement import Placement
from pyomo_orpd.blocks.ranges import TRANSFORM_AGAIN, Fit, narrowed_range
from pyomo_orpd.blocks.voltage_cones import ProductsData
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import Expr, Range, bounds, is_in_force, linear_sum
from pyomo_orpd.solvers.conic.reformulation import ReformulationData

RELAXATION = "relaxation"  # the block's name


class Demands(NamedTuple):
    """What a relaxation, and the constraints that users wrote or edited, ask of a grid."""

    convex_hull: bool  # the tap model: 2, the convex hull, or 1, bounds
    used: ComponentSet  # variables that must stay in the problem; the others are derived
    limits: Mapping[pyo.Var, list[ConstraintData]]  # constraints on one variable alone
    angle_limits: list[ConstraintData]


class LiftingData(ReformulationData):
    """Nothing here outlives what it was derived from: `refresh` checks that before each solve."""

    products: ProductsData
    placement: Placement
    cut: pyo.ConstraintList
    limits: Mapping[pyo.Var, list[ConstraintData]]  # as in `Demands`

    def build(self, *index: Any) -> None:
        self._fits = ComponentMap()
        self._premises: list[tuple[ConstraintData, Expr]] = []
        self._sources = ComponentMap()
        self.banks: dict[str, ComponentMap] = {}  # by bus: the range of the steps of each ξ

    def fit(self, var: pyo.Var, limits: Iterable[ConstraintData] = ()) -> Range:
        """The range of a variable, on which something may now rely. `limits` narrowed it."""
        self._fits[var] = Fit(var, tuple(limits), bounds(var))
        return self.fitted(var)

    def fitted(self, var: pyo.Var) -> Range:
        return self._fits[var].fitted

    def present(self, var: pyo.Var, model: pyo.Block) -> Range:
        """The range of a fitted variable now. Raises `ModelError` if that has grown."""
        return self._fits[var].present(model)

    def range_of(self, var: pyo.Var, model: pyo.Block) -> Range:
        """That of any variable now, for what is made anew before each solve."""
        in_force = (limit for limit in self.limits.get(var, ()) if is_in_force(limit, model))
        return narrowed_range(var, in_force)

    def renew_cuts(self, model: pyo.Block) -> None:
        """Make `cut` anew, from the ranges that a model has now. Only SDR3 has any."""
        if self.placement == Placement():
            return
        if self.component("cut") is not None:
            self.forget(self.cut.values())
            self.del_component("cut")
        self.cut = pyo.ConstraintList()
        for cuts in self._cuts(model):
            for weights in cuts.rows():
                self.note(cuts.source, self.cut.add(linear_sum(weights, cuts.terms) >= 0))

    def cuts_as_made(self, model: pyo.Block) -> Iterator[tuple[Cuts, list[ConstraintData]]]:
        """Each with its constraints, in a model that has not changed since `renew_cuts`."""
        if self.component("cut") is not None:
            constraints = iter(self.cut.values())
            for cuts in self._cuts(model):
                yield cuts, [next(constraints) for _ in cuts.rows()]

    def _cuts(self, model: pyo.Block) -> Iterator[Cuts]:
        grid = self.parent_block()
        return (cuts for kind in grid.kinds for cuts in kind.cuts(grid, self, model))

    def rely_on(self, constraints: Iterable[ConstraintData]) -> None:
        """From now on it is an error to edit or drop these."""
        self._premises += [(constraint, constraint.expr) for constraint in constraints]

    def note(self, source: ComponentData, *generated: ComponentData) -> None:
        """Record what some generated components stand for. The first source of each is kept."""
        for component in generated:
            self._sources.setdefault(component, source)

    def forget(self, generated: Iterable[ComponentData]) -> None:
        """Before these are deleted."""
        for component in generated:
            del self._sources[component]

    def source(self, generated: ComponentData) -> ComponentData:
        """What was noted or, for what serves the network as a whole, the grid."""
        return self._sources.get(generated, self.parent_block())

    def replaced_constraints(self) -> Iterator[ConstraintData]:
        grid = self.parent_block()
        for kind in grid.kinds:
            yield from kind.replaced_constraints(grid, self)

    def refresh(self, model: pyo.Block) -> None:
        grid = self.parent_block()
        grid.check_whole()
        for constraint, expr in self._premises:
            if not is_in_force(constraint, model) or constraint.expr is not expr:
                name = repr(constraint.name) if constraint.parent_block() else "a constraint"
                raise ModelError(
                    f"{name} has changed since {grid.name!r} was relaxed: {TRANSFORM_AGAIN}"
                )
        for var in self._fits:
            self.present(var, model)
        for kind in grid.kinds:
            kind.refresh(grid, self, model)
        self.renew_cuts(model)


class Lifting(Declaration, member=LiftingData):
    def __new__(cls) -> pyo.Block:
        return cls.container()


def is_relaxed(grid: pyo.Block) -> bool:
    return isinstance(grid.component(RELAXATION), LiftingData)
