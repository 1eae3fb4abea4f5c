"""Limits on the angle across a branch, built in or a user's.

    angle_wedge    sin(a)·Re V_km − cos(a)·Im V_km ≥ 0, for each end a of such a range

With δ = va[k] − va[m], the left side of a wedge is `|V_km|·sin(a − δ)`. That is
nonnegative if `b ≤ δ ≤ a` and `a − b ≤ π`; a wider or one-sided range rules out no V_km. If δ may
pass either end by some amount, such as a slack, the sine is at least minus that amount.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.base.constraint import ConstraintData
from pyomo.repn import generate_standard_repn
from pyomo.repn.standard_repn import StandardRepn

from pyomo_orpd.blocks.cuts import wedge
from pyomo_orpd.blocks.elements.kind import Grid, Kind
from pyomo_orpd.blocks.lifting import Demands, LiftingData
from pyomo_orpd.blocks.voltage_cones import ProductsData, Vertex
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import Expr, Range, bounds, is_in_force
from pyomo_orpd.network.conventions import is_vector_group
from pyomo_orpd.solvers.conic.compiler import check_convex
from pyomo_orpd.solvers.conic.cones import Complex

Ends = tuple[str, str]

OPPOSITE = 1e-12  # relative: the slopes on two angles may differ by rounding, and no more


class Ceiling(NamedTuple):
    """`va[k] − va[m] ≤ angle + give`. A lower limit is a ceiling with the ends swapped."""

    source: ConstraintData
    ends: Ends
    angle: float
    give: Expr = None  # linear, and never negative


class Angles(Kind):
    name = "angles"

    def lift(self, grid: Grid, relaxation: LiftingData, demands: Demands) -> None:
        relaxation.angle_limits, relaxation.ceilings = demands.angle_limits, []
        relaxation.angle_wedge = pyo.ConstraintList()
        _fit_wedges(grid, relaxation, demands.angle_limits)
        _derive_angles(grid, relaxation)

    def replaced_constraints(self, grid: Grid, relaxation: LiftingData) -> list[ConstraintData]:
        return relaxation.angle_limits

    def refresh(self, grid: Grid, relaxation: LiftingData, model: pyo.Block) -> None:
        in_force = [limit for limit in relaxation.angle_limits if is_in_force(limit, model)]
        _fit_wedges(grid, relaxation, in_force)


class AngleReader:
    """Reads the constraints on one grid's angles."""

    def __init__(self, grid: Grid) -> None:
        branches = grid.case.network.branches
        self._va = grid.va
        self._joined = {frozenset(branch[:2]) for branch in branches.values()}
        self._built_in = {limit: branches[name][:2] for name, limit in grid.unedited("angle_limit")}
        self._unknowns = pyo.Var([0, 1])  # in place of the two angles, which may be fixed
        self._unknowns.construct()

    def built_in(self) -> list[ConstraintData]:
        return list(self._built_in)

    def buses(self, expr: Expr) -> list[str]:
        """Those whose angles an expression uses."""
        variables = nodes.identify_variables(expr)
        return [var.index() for var in variables if var.parent_component() is self._va]

    def ceilings(self, constraint: ConstraintData, expr: Expr = None) -> list[Ceiling]:
        """What a constraint, or `expr` in its place, implies. `ModelError` if it is no limit."""
        if constraint in self._built_in:
            ends = self._built_in[constraint]
            lower, _, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            sides = (ends, upper), (ends[::-1], None if lower is None else -lower)
            return [Ceiling(constraint, pair, angle) for pair, angle in sides if angle is not None]

        expr = constraint.expr if expr is None else expr
        buses = self.buses(expr)
        if frozenset(buses) not in self._joined or len(buses) != 2:
            raise _refusal(constraint)
        check_convex(constraint, expr)
        unknowns = {id(self._va[bus]): self._unknowns[end] for end, bus in enumerate(buses)}
        found: list[Ceiling] = []
        for excess in _linear_excesses(nodes.replace_expressions(expr, unknowns)):
            repn = generate_standard_repn(excess, quadratic=False)
            slopes = dict(zip(map(id, repn.linear_vars), repn.linear_coefs, strict=True))
            first, second = (slopes.get(id(var), 0.0) for var in self._unknowns.values())
            if not (repn.is_linear() and math.isclose(first, -second, rel_tol=OPPOSITE)):
                raise _refusal(constraint)
            if first:
                k, m = buses if first > 0 else buses[::-1]
                found += self._ceilings(constraint, (k, m), repn, abs(first))
        return found

    def _ceilings(
        self, source: ConstraintData, ends: Ends, excess: StandardRepn, slope: float
    ) -> Iterator[Ceiling]:
        """From `slope·δ + rest ≤ 0`: one that holds whatever the rest is, and one that gives."""
        loosest = tightest = -excess.constant / slope
        gives = []
        for var, coefficient in zip(excess.linear_vars, excess.linear_coefs, strict=True):
            if var.parent_component() is not self._unknowns:
                weight = -coefficient / slope
                least, most = sorted(weight * end for end in bounds(var))
                loosest += most
                tightest += least if least > -math.inf else most
                gives += [weight * var - least] if least > -math.inf else []
        if loosest < math.inf:
            yield Ceiling(source, ends, loosest)
        if gives and tightest < loosest:
            yield Ceiling(source, ends, tightest, sum(gives))


def angle_ranges(relaxation: LiftingData) -> dict[Ends, Range]:
    """The limits on `va[k] − va[m]` that hold without any give, where they are within π."""
    least: dict[Ends, float] = {}
    for ceiling in relaxation.ceilings:
        if ceiling.give is None:
            least[ceiling.ends] = min(ceiling.angle, least.get(ceiling.ends, math.inf))
    ranges = {(k, m): (-least.get((m, k), math.inf), high) for (k, m), high in least.items()}
    return {ends: (low, high) for ends, (low, high) in ranges.items() if 0 <= high - low <= math.pi}


def _fit_wedges(grid: Grid, relaxation: LiftingData, limits: list[ConstraintData]) -> None:
    reader = AngleReader(grid)
    ceilings = [each for limit in limits for each in reader.ceilings(limit)]
    any_gives = any(each.give is not None for each in (*ceilings, *relaxation.ceilings))
    if any_gives or ceilings != relaxation.ceilings:  # expressions cannot be compared
        relaxation.ceilings = ceilings
        relaxation.forget(relaxation.angle_wedge.values())
        relaxation.angle_wedge.clear()
        for ceiling, relation in _wedges(ceilings, relaxation.products):
            relaxation.note(ceiling.source, relaxation.angle_wedge.add(relation))


def _derive_angles(grid: Grid, relaxation: LiftingData) -> None:
    """After a solve, angles follow along a spanning tree, as a start for a local solver.

    Importing networkx for this would take longer than relaxing a small grid.
    """
    products, va = relaxation.products, grid.va
    neighbours: dict[Vertex, list[Vertex]] = {bus: [] for bus in grid.case.network.buses}
    for k, m in products.admittance:
        neighbours[k].append(m)
        neighbours[m].append(k)
    turns: dict[tuple[Vertex, Vertex], float] = {}  # an arctangent reaches only 90° from these
    for branch in grid.case.network.branches.values():
        if is_vector_group(branch.shift):
            turns[branch.from_bus, branch.to_bus] = branch.shift
            turns[branch.to_bus, branch.from_bus] = -branch.shift
    queue: deque[Vertex] = deque(grid.case.network.references)
    reached = set(queue)
    while queue:
        k = queue.popleft()
        for m in neighbours[k]:
            if m not in reached:
                reached.add(m)
                queue.append(m)
                turn = turns.get((k, m), 0.0)
                relaxation.derived[va[m]] = va[k] - _angle_near(turn, products.product(k, m))


def _angle_near(turn: float, product: Complex) -> Expr:
    real, imag = product
    if turn:
        cosine, sine = math.cos(turn), math.sin(turn)
        real, imag = cosine * real + sine * imag, cosine * imag - sine * real
    return turn + pyo.atan(imag / real)


def _wedges(ceilings: Iterable[Ceiling], products: ProductsData) -> Iterator[tuple[Ceiling, Expr]]:
    """A linear relation for each ceiling that has one the other way within π of it."""
    by_ends: dict[Ends, list[Ceiling]] = {}
    for ceiling in sorted(ceilings, key=lambda each: (each.give is not None, each.angle)):
        kept = by_ends.setdefault(ceiling.ends, [])
        if not kept or ceiling.give is not None:  # of those that do not give, the lowest will do
            kept.append(ceiling)
    for (k, m), own in by_ends.items():
        product = products.product(k, m)
        largest = math.sqrt(products.square[k].ub * products.square[m].ub)
        for ceiling in own:
            near = (c for c in by_ends.get((m, k), []) if ceiling.angle + c.angle <= math.pi)
            if (opposite := next(near, None)) is not None:
                give = sum(each.give for each in (ceiling, opposite) if each.give is not None)
                of_real, of_imag = wedge(ceiling.angle)
                yield ceiling, of_real * product.real + of_imag * product.imag + largest * give >= 0


def _linear_excesses(relation: Expr) -> Iterator[Expr]:
    """Terms that a relation makes at most 0, with `abs(x)` taken as x, and then as −x.

    That is implied wherever an absolute value is convex, as both are at most it.
    """
    lower, body, upper = ConstraintData(relation).to_bounded_expression(evaluate_bounds=True)
    for sign, limit in (-1, lower), (1, upper):
        if limit is not None:
            excess = sign * (body - limit)
            sizes = list(_absolute_values(excess))
            for side in (1, -1) if sizes else (1,):
                yield nodes.replace_expressions(excess, {id(s): side * s.args[0] for s in sizes})


def _absolute_values(node: Expr) -> Iterator[Expr]:
    if isinstance(node, nodes.AbsExpression):
        if not node.is_fixed():
            yield node
    elif not pyo.is_constant(node) and node.is_expression_type():
        for argument in node.args:
            yield from _absolute_values(argument)


def _refusal(constraint: ConstraintData) -> ModelError:
    return ModelError(
        f"{constraint.name!r} uses a voltage angle, which a relaxation has only in limits on "
        "va[k] - va[m] or its abs(), for the two ends of one branch"
    )
