"""One run of `orpd.solve` or `orpd.bound`, stage by stage."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import pyomo.environ as pyo

from pyomo_orpd import garbage
from pyomo_orpd.blocks import objectives
from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import ModelError
from pyomo_orpd.formats.controls_file import ControlsSource
from pyomo_orpd.formats.egret.writer import solved_case
from pyomo_orpd.modeling import active_constraints, active_objective
from pyomo_orpd.problems.job import Job
from pyomo_orpd.problems.stages import Stages
from pyomo_orpd.results.grid_result import (
    GridResult,
    as_it_stands,
    with_dispatch,
    without_power_flow,
)
from pyomo_orpd.results.result import Result
from pyomo_orpd.search.bounding import Relaxed, Summary
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.gap.closing import Closer
from pyomo_orpd.search.gap.measure import gap_percent, target
from pyomo_orpd.search.refining import Refiner
from pyomo_orpd.solvers.conic.problem import ACCURATE
from pyomo_orpd.solvers.interface import dual_suffix
from pyomo_orpd.solvers.nlp.point import Point
from pyomo_orpd.solvers.nlp.program import Program

FIRST = "tcr2"  # where no relaxation is named
GO_ON = 0.1  # percent: above this gap SDR3 follows, until half of it is left or its rounds are done
UNASKED_WORK = 5e7  # of the cliques of all those rounds together: two minutes at most
CLARABEL_COST = 50  # times that of the other solvers, for the same work
DOUBTFUL = 0.5  # percent: a larger gap after them may be the dispatch's fault, so a tree follows
LARGE = 1000  # buses, from which a second process and a dispatch before the bound are worth while
# Of the time that reading and building took: a large grid's recheck and result take nearly as
# long, and must not be cut short.
KEPT_FOR_THE_END = 1.25
SECOND_ORDER = 10  # times what violations gain to first order: multipliers are only estimates
ROUNDING = 1e-9  # relative: what rounding the problem's coefficients can do to its optimum


class Progress(NamedTuple):
    stage: str
    objective: float | None
    bound: float | None
    seconds: float


class Run:
    """`value` and `bound` are those of the problem as a minimisation."""

    def __init__(
        self,
        relaxation: str | None,
        solver: str,
        time_limit: float | None,
        drop_nonconvex: bool,
        progress: Callable[[Progress], None] | None,
    ) -> None:
        garbage.collect_if_owed()
        self.deadline = Deadline(time_limit)
        self.solver, self._drop_nonconvex, self._progress = solver, drop_nonconvex, progress
        self.result = Result(relaxation=relaxation or FIRST, seconds={"conic": 0.0})
        self.result.options = {"relaxation": relaxation, "solver": solver, "time_limit": time_limit}
        self._relaxation, self.relaxation_name = relaxation, relaxation or FIRST
        self.stages = Stages(self.result.seconds, self.report)
        self.value, self.bound = math.inf, -math.inf
        self.sign, self.is_built, self.is_large = 1, False, False
        self.resolution, self.hurried, self.is_cut_short = 0.0, False, False
        self._knows_present_state = False
        self.verified: tuple[Dispatcher, Point] | None = None  # the dispatch in the result
        self.shortfall = "the solvers' tolerances allow no smaller one"  # why a gap is not met

    def build(
        self,
        data: Any,
        objective: objectives.Objective | None,
        controls: ControlsSource,
        fixed_power: bool,
        has_outages: bool = False,
    ) -> None:
        with self.timed("model"):
            self.begin(Job(data, objective, controls, fixed_power, has_outages))

    def begin(self, job: Job) -> None:
        with self.timed("model"):
            self.job = job
            self.model, self.copy = job.model(), job.model  # building is quicker than cloning
        goal = active_objective(self.model)
        if goal is None:
            raise ModelError(f"model {self.model.name!r} has no active objective")
        self.sign, result = int(goal.sense), self.result
        result.objective_name = objectives.label(job.weights) if job.weights else None
        result.options["fixed_power"], result.warnings = job.is_power_fixed, job.warnings
        assumed = filter(None, (*job.defaults, job.default_ranges, *job.stated))
        result.assumptions = [assumption.statement for assumption in assumed]
        grids = grid_blocks(self.model)
        result._set_grids({g.name: GridResult(g.case.network.name, _case=g.case) for g in grids})
        self.is_built, self.is_large = True, sum(len(grid.buses) for grid in grids) >= LARGE
        self._new_refiner()

    def begin_dispatch(self) -> None:
        """Provide for a time limit: with a state before that says so, and time for the end."""
        grids = grid_blocks(self.model)
        self.result._set_grids({grid.name: without_power_flow(grid.case) for grid in grids})
        if self.is_large:
            self.deadline.keep(KEPT_FOR_THE_END * self.stages.elapsed)

    def start_again(self, model: pyo.Block) -> None:
        """With another exact model than the job's."""
        self.model, self.copy, self.bound, self.result.message = model, model.clone, -math.inf, ""
        self._new_refiner()

    def inner(self, model: pyo.Block, relaxation: str | None) -> "Run":
        """A run of another model, within this one's time."""
        inner = Run(relaxation, self.solver, None, self._drop_nonconvex, None)
        inner.deadline = self.deadline.share(1.0)
        inner.build(model, None, None, fixed_power=False)
        return inner

    def take_bound_of(self, inner: "Run") -> None:
        """One whose model no dispatch that is reported can do better than."""
        if inner.result.certified and inner.bound < math.inf:
            if inner.bound > self.bound:
                self.result.relaxation = inner.result.relaxation
            self._raise_bound(inner.bound)
        self.is_cut_short |= inner.deadline.passed

    @contextmanager
    def within(self, share: float) -> Iterator[None]:
        """Do some stages in a share of the time that is left."""
        whole, self.deadline = self.deadline, self.deadline.share(share)
        try:
            yield
        finally:
            self.is_cut_short |= self.deadline.passed
            self.deadline = whole

    def _new_refiner(self) -> None:
        copy, solver = self.copy, self.solver
        self._refiner = Refiner(self.model, copy, self._drop_nonconvex, solver, self.timed)

    def present_state(self) -> dict[str, GridResult]:
        """Of each grid, without its case, which another process need not send back."""
        with self.timed("power flow"):
            states = {
                g.name: as_it_stands(g.case, self.job.weights) for g in grid_blocks(self.model)
            }
        return {name: replace(state, _case=None) for name, state in states.items()}

    def take_present_state(self, states: dict[str, GridResult]) -> None:
        grids = grid_blocks(self.model)
        self._knows_present_state = True
        self.result._set_grids({g.name: replace(states[g.name], _case=g.case) for g in grids})

    def find_present_state(self) -> None:
        if not self._knows_present_state:
            self.take_present_state(self.present_state())

    def relax(self, share: float, in_place: bool = False) -> Relaxed:
        """Solve the named relaxation, or else the first, in a share of the time that is left."""
        if self.relaxation_name != "sdr3":
            relaxed = self.solve_relaxation(self.deadline, share, in_place)
            self.take_first(relaxed.summary())
            return relaxed
        refiner, deadline = self._refiner, self.deadline.share(share)
        while not refiner.is_done and refiner.solve_next(deadline):
            self.take_first(refiner.best.summary())
            self._follow_refiner()
        self.is_cut_short = refiner.is_out_of_time
        return refiner.best

    def solve_relaxation(self, deadline: Deadline, share: float, in_place: bool) -> Relaxed:
        with self.timed("model"):
            model = self.model if in_place else self.copy()
        with self.timed("relax"):
            relaxed = Relaxed(model, self.relaxation_name, self._drop_nonconvex)
        with self.timed("conic"):
            relaxed.solve(self.solver, deadline.share(share))
        return relaxed

    def take_first(self, summary: Summary) -> None:
        self._take(summary, self.relaxation_name)
        self.report()
        if not summary.converged and self.bound < math.inf:
            self.result.message = f"The relaxation's solver {summary.outcome.value}."

    def tighten(self, dispatcher: Dispatcher, gap: float | None) -> None:
        """Go on after a first bound and dispatch, as far as was asked."""
        if gap is not None:
            self._close_gap(dispatcher, gap)
        elif self._relaxation is None:
            self._go_on(dispatcher)

    def _go_on(self, dispatcher: Dispatcher) -> None:
        """With no relaxation named, SDR3 follows the first unless that left a small gap."""
        if self.gap_for_users() <= GO_ON or self.deadline.passed:
            return
        refiner = self._refiner
        with self.timed("sdr3"):
            self.refine()
            if refiner.count and self.gap_for_users() > GO_ON:
                dispatcher.look_near_solved(refiner.best)
            if refiner.count and self.gap_for_users() > DOUBTFUL:
                self._search_a_little(dispatcher)
        self.is_cut_short = refiner.is_out_of_time

    def refine(self) -> None:
        """The rounds of SDR3 that are worth their time unasked, at the present gap."""
        refiner, is_wide = self._refiner, self.gap_for_users() > GO_ON
        budget = UNASKED_WORK / (CLARABEL_COST if self.solver == "clarabel" else 1)
        while is_wide and not refiner.is_done and self.gap_for_users() > GO_ON / 2:
            if not refiner.solve_next(self.deadline, budget):
                break
            self._follow_refiner()

    def _search_a_little(self, dispatcher: Dispatcher) -> None:
        gap = GO_ON * (1 - self._load / self.value if self._load < self.value else 1)
        closer = Closer(self._refiner, dispatcher, gap, self.solver, self.deadline)
        for bound in closer.bounds_if_quick():
            self._raise_bound(bound)
        self.hurried |= closer.hurried

    def _close_gap(self, dispatcher: Dispatcher, gap: float) -> None:
        def is_open() -> bool:
            proven = self.bound if self.result.certified else -math.inf
            return proven < target(self.value, gap, self.resolution) and not self.deadline.passed

        if is_open():
            closer = Closer(self._refiner, dispatcher, gap, self.solver, self.deadline)
            garbage.collect_if_owed()
            with self.timed("gap"):
                for bound in closer.bounds():
                    self._follow_refiner()
                    self._raise_bound(bound)
            self.hurried |= closer.hurried
        if is_open():
            self.shortfall = "nothing is left to branch on"

    def _take(self, summary: Summary, name: str) -> None:
        """Make a relaxation the one that the result describes."""
        result = self.result
        self.bound, result.certified, result.relaxation = summary.bound, summary.certified, name
        result.solver, self.resolution = summary.solver, summary.resolution
        result.rank, result.exact = summary.rank, summary.exact
        self.hurried |= summary.hurried

    def _follow_refiner(self) -> None:
        """After a round of SDR3. A relaxation that was named stays the one that is described."""
        refiner = self._refiner
        if self._relaxation is None and refiner.best.merit > (self.result.certified, self.bound):
            self._take(refiner.best.summary(), "sdr3")
        self.hurried |= refiner.hurried
        self._raise_bound(refiner.bound)

    def gap_for_users(self) -> float:
        """In percent; under the objective `loss`, of the real losses."""
        if self.bound == math.inf:
            return 0.0
        gap = gap_percent(self.value - self._load, self.bound - self._load, self.resolution)
        return math.inf if gap is None or self.value == math.inf else gap

    @property
    def _load(self) -> float:
        """The part of the objective that users do not count."""
        return self.job.load_mw if self.job.is_loss else 0.0

    def _raise_bound(self, certified: float) -> None:
        if certified > -math.inf and not self.result.certified:
            self.bound, self.result.certified = certified, True
        self.report(bound=certified)

    def verify(self, dispatcher: Dispatcher) -> None:
        result = self.result
        with self.timed("verify"):
            best = dispatcher.load_best()
            if best is None:
                self.value = math.inf
                return
            point, result.max_violation = best
            self.verified = dispatcher, point
            result.objective = float(pyo.value(active_objective(self.model))) + 0.0  # never −0
            self.value = self.sign * result.objective
            if point is not dispatcher.search.best:
                self.shortfall = "the best dispatch that was found failed the recheck"
            self._withdraw_if_contradicted(dispatcher, point)
            if dispatcher.unchanged < math.inf:
                result.unchanged_objective = self.sign * dispatcher.unchanged
                result.saving = dispatcher.unchanged - point.value
            self._record(dispatcher.program, point, result.objective)

    def verify_again(self, dispatcher: Dispatcher, point: Point, is_another: bool) -> None:
        """With this point, whether or not the dispatcher has better ones."""
        if is_another:
            result = self.result
            result.objective = result.unchanged_objective = result.saving = None
            result.rank = result.exact = None
        dispatcher.search.found, dispatcher.search.best = [point], point
        self.verify(dispatcher)

    def _record(self, program: Program, point: Point, objective: float) -> None:
        """Put the solved model, and what it says of each grid, into the result."""
        if (suffix := dual_suffix(self.model)) is not None:
            suffix.clear_all_values()
            duals = program.all_duals(point.x, point.on_g)  # with those of any safeguards
            suffix.update({k: duals[k] for k in active_constraints(self.model) if k in duals})
        prices, grids = program.duals(point.on_g), {}
        for grid in grid_blocks(self.model):
            solution = grid.solution(prices)
            data = solved_case(grid.case, solution, objective)
            grids[grid.name] = with_dispatch(self.result.grids[grid.name], solution, data)
        self.result.model = self.model
        self.result._set_grids(grids)

    def _withdraw_if_contradicted(self, dispatcher: Dispatcher, point: Point) -> None:
        """A bound may be above a dispatch only by what the tolerances explain."""
        error = ROUNDING if self.result.certified else ACCURATE  # the solver's word is rougher
        excess = self.bound - self.value - error * (abs(self.value) + self.resolution)
        if excess > 0 and excess > SECOND_ORDER * dispatcher.gain_from_tolerances(point):
            self.bound, self.result.certified = -math.inf, False
            self.say("The relaxation is above a verified dispatch, so it gives no bound.")

    def say(self, sentence: str, first: bool = False) -> None:
        sentences = [sentence, self.result.message] if first else [self.result.message, sentence]
        self.result.message = " ".join(filter(None, sentences))

    def report(self, value: float = math.inf, bound: float = -math.inf) -> None:
        self.value, self.bound = min(self.value, value), max(self.bound, bound)
        if self._progress is not None:
            value_so_far = finite(self.sign * self.value)
            bound_so_far = finite(self.sign * min(self.bound, self.value))
            stages = self.stages
            self._progress(Progress(stages.name, value_so_far, bound_so_far, stages.elapsed))

    def timed(self, stage: str) -> AbstractContextManager[None]:
        return self.stages.timed(stage)


def finite(value: float) -> float | None:
    return float(value) + 0.0 if math.isfinite(value) else None
