"""Solve the relaxation of a model, and say how tight it is."""

import math
from copy import copy
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from pyomo_orpd.blocks import chordal
from pyomo_orpd.blocks.elements.kind import Prices
from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.blocks.strengthening import Strengthening
from pyomo_orpd.blocks.underestimates import strengthen_costs
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.modeling import all_variables, refuse_unknown_components
from pyomo_orpd.results.recheck import TOLERANCE
from pyomo_orpd.search.state import WHOLE
from pyomo_orpd.solvers.conic.compiler import CompiledModel
from pyomo_orpd.solvers.conic.problem import Outcome, Settings
from pyomo_orpd.solvers.conic.solvers import ConicSolution, solve_conic
from pyomo_orpd.transformations.relax import Relaxation

RANK_ONE = 1e-5  # of the largest eigenvalue: one below this is what the solver left of zero


class Bound(NamedTuple):
    """A lower bound on a minimisation, and what a result says of the relaxation that gave it."""

    relaxation: str
    value: float = -math.inf  # +∞ proves that there is no solution
    certified: bool = False
    converged: bool = False
    solver: str | None = None
    resolution: float = 0.0  # an objective this near 0 cannot be told from 0
    rank: int | None = None
    exact: bool | None = None
    remark: str = ""
    hurried: bool = False  # see `ConicSolution`
    is_cut_short: bool = False  # some work was left out for lack of time

    @property
    def is_infeasible(self) -> bool:
        return self.value == math.inf

    @property
    def merit(self) -> tuple[bool, float]:
        """For comparing: any certified bound is better than one that is not."""
        return self.certified, self.value

    def raised_to(self, certified: float, hurried: bool = False) -> "Bound":
        """Take in a certified value, which replaces even a higher one that is not certified."""
        bound = self._replace(hurried=self.hurried or hurried)
        is_better = certified > (self.value if self.certified else -math.inf)
        return bound._replace(value=certified, certified=True) if is_better else bound


class Relaxed:
    """Takes a model over, and relaxes it in place."""

    solution: ConicSolution
    hurried: bool  # whether any solve of it was: see `ConicSolution`
    in_series = False  # see `Settings`

    def __init__(
        self, model: pyo.Block, relaxation: str | Relaxation, drop_nonconvex: bool
    ) -> None:
        self.model, self.grids = model, grid_blocks(model)
        refuse_unknown_components(model)
        self.integers = ComponentSet(var for var in all_variables(model) if var.is_integer())
        is_name = isinstance(relaxation, str)
        relax: Any = pyo.TransformationFactory(f"orpd.{relaxation}") if is_name else relaxation
        relax.apply_to(model, drop_nonconvex=drop_nonconvex, final=True)
        self.compiled = CompiledModel(model)

    def renewed(self) -> "Relaxed":
        """Return the same relaxed model, compiled for the parameters that it has now."""
        other = copy(self)
        other.compiled = CompiledModel(self.model)
        return other

    def solve(self, solver: str, deadline: Deadline, **others: Any) -> None:
        """`others` are further `Settings`."""
        settings = Settings(deadline, in_series=self.in_series, **others)
        self.solution = solve_conic(self.compiled.problem, solver, settings)
        self.hurried = self.solution.hurried
        if self.converged:
            self.compiled.load_values(self.solution.x)

    @property
    def converged(self) -> bool:
        return self.solution.outcome is Outcome.OPTIMAL

    @property
    def certified(self) -> bool:
        return self.solution.bound > -math.inf

    @property
    def bound(self) -> float:
        """The certified bound or, if there is none, the value that the solver converged to."""
        return self.solution.value if self.converged and not self.certified else self.solution.bound

    @property
    def merit(self) -> tuple[bool, float]:
        """For comparing: any certified bound is better than one that is not."""
        return self.certified, self.bound

    @property
    def resolution(self) -> float:
        """An objective this near 0 cannot be told from it."""
        return TOLERANCE * self.compiled.least_weight

    @property
    def work(self) -> int:
        """That of its cliques: see `chordal.work`."""
        return sum(chordal.work(grid.relaxation.products.cliques) for grid in self.grids)

    def summary(self, name: str) -> Bound:
        """Return the bound of this solved relaxation, which goes by a name."""
        rank = self.rank() if self.converged else None
        exact = rank == 1 and self.is_discrete() if self.converged else None
        has_failed = not self.converged and self.bound < math.inf
        remark = f"The relaxation's solver {self.solution.outcome.value}." * has_failed
        facts = self.bound, self.certified, self.converged, self.solution.solver, self.resolution
        return Bound(name, *facts, rank, exact, remark, self.hurried)

    def prices(self) -> Prices:
        return dict(self.compiled.duals(self.solution.y))

    def strengthening(self) -> Strengthening:
        """The quantities and cuts of all elements, weighed at the prices of the solution."""
        found = Strengthening(self.model, self.compiled.uses, self.prices())
        for grid in self.grids:
            found.grid = grid.name
            for kind in grid.kinds:
                kind.strengthen(grid, found)
            for cuts, constraints in grid.relaxation.cuts_as_made(self.model):
                found.add_cuts(cuts, constraints)
            strengthen_costs(grid.relaxation, found)
        for var in self.integers:
            found.add_integer(var)
        return found

    def rank(self) -> int:
        """The highest numerical rank among the matrices of voltages."""
        cones = [cone for grid in self.grids for cone in grid.relaxation.products.cone.values()]
        spectra = self.compiled.eigenvalues(cones, self.solution.x)
        return max((int((values > RANK_ONE * values[-1]).sum()) for values in spectra), default=1)

    def is_discrete(self) -> bool:
        values = (var.value for var in self.integers if var.value is not None)
        return all(abs(value - round(value)) <= WHOLE for value in values)


def is_infeasible(model: pyo.Block, relaxation: str, solver: str, deadline: Deadline) -> bool:
    """Relax a model in place, and tell whether a checked certificate shows it to be infeasible."""
    relaxed = Relaxed(model, relaxation, drop_nonconvex=True)
    relaxed.solve(solver, deadline)
    return relaxed.solution.bound == math.inf
