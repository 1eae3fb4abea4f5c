"""In which order the first bound and the first dispatch are found.

On a small grid the relaxation comes first, and the search starts from its solution. On a large one
the search starts from the case, and turns to the relaxation only if that fails. So the two can go
side by side, and give the same result as on one core.
"""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import pyomo.environ as pyo

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.modeling import all_variables
from pyomo_orpd.problems import aside
from pyomo_orpd.problems.bounding import Bounder
from pyomo_orpd.results.grid_result import GridResult
from pyomo_orpd.search.bounding import Bound
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.solvers.conic import mosek_licence
from pyomo_orpd.solvers.nlp.local import LocalSolver

States: TypeAlias = dict[str, GridResult]  # before optimising, by the name of each grid's block

RELAXATION_SHARE = 0.5  # of a time limit, on one core; the rest is kept for finding a dispatch
ASIDE_SHARE = 0.85  # on a core of its own; the rest is for the certificate of a stopped solve
FIRST_TRY_SHARE = 0.5  # of a time limit, for a first dispatch; soft limits may need the rest


class _Relaxation(NamedTuple):
    """What the other process sends of a relaxation."""

    bound: Bound
    values: list[float | None]  # of the exact model's variables, in their order


class Attempt:
    """One try for a bound and a dispatch.

    Unless it `is_last`, a try with soft limits may follow, so a hopeless search is kept short.

    Attributes
    ----------
    dispatcher, before
        The search, and what `find_states` returned. Each is None if time ran out before it.
    """

    def __init__(
        self,
        model: pyo.Block,
        bounder: Bounder,
        find_states: Callable[[], States],
        is_last: bool,
        near: pyo.Block | None,
        is_hopeless: Callable[[], bool],
    ) -> None:
        """`near` is a solved model whose settings are tried first.

        `is_hopeless` is asked if the first dive from the relaxation finds no dispatch.
        """
        self._is_hopeless, self.has_given_up = is_hopeless, False
        self._model, self._bounder, self._monitor = model, bounder, bounder.monitor
        self._find_states, self._is_last, self._near = find_states, is_last, near
        self._share = 1.0 if is_last else FIRST_TRY_SHARE
        self._taken = 0  # answers of the other process
        self.dispatcher: Dispatcher | None = None
        self.before: States | None = None

    def run(self, rounding: str, is_large: bool, deadline: Deadline) -> None:
        """Take the steps in the order that suits the grid. The bound goes to the bounder."""
        with deadline.enforced():
            if rounding != "dive" or not is_large:
                self._from_the_relaxation(rounding, deadline)
            elif self._bounder.first == "sdr3" or not aside.is_possible():
                self._in_turn(deadline)  # later rounds of SDR3 need the earlier in this process
            else:
                self._side_by_side(deadline)

    def _from_the_relaxation(self, rounding: str, deadline: Deadline) -> None:
        self.before = self._find_states()
        relaxed = self._relax(deadline)
        if not self._bounder.best.is_infeasible and not deadline.passed:
            dispatcher = self._prepare(deadline.share(self._share))
            with self._monitor.timed("rounding"):
                if rounding != "dive":
                    dispatcher.nearest(relaxed)
                elif not (self._bounder.may_scout and _scout_finds(dispatcher, relaxed)):
                    self._dive_unless_hopeless(dispatcher, relaxed)

    def _dive_unless_hopeless(self, dispatcher: Dispatcher, relaxed: pyo.Block | None) -> None:
        """Dive once. After a failure, a last attempt persists unless the grid looks hopeless."""
        dispatcher.dive(relaxed, persist=False)
        if self._is_last and dispatcher.search.best is None:
            self.has_given_up = self._is_hopeless()
        if self._is_last and not (dispatcher.has_root or self.has_given_up):
            dispatcher.dive(relaxed)

    def _in_turn(self, deadline: Deadline) -> None:
        self.before = self._find_states()
        dispatcher = self._try_present(deadline.share(self._share))
        relaxed = self._relax(deadline)
        if not self._bounder.best.is_infeasible:
            self._dive(dispatcher, lambda: relaxed)

    def _side_by_side(self, deadline: Deadline) -> None:
        own = deadline.share(self._share)
        steps = (lambda deadline: self._find_states()), partial(_bound, self)
        tasks = [partial(self._timed_aside, step) for step in steps]
        mosek_licence.give_back()  # the fork needs the tokens now, and cannot share ours
        with closing(aside.Aside(tasks, own)) as other:
            try:
                dispatcher = self._try_present(own.unless(partial(_is_settled, other)))
                self._dive(dispatcher, partial(self._wait_for, other, deadline))
            finally:  # what has come in counts, even if time has run out
                self._take_from(other)

    def _timed_aside(self, step: Callable[[Deadline], Any], deadline: Deadline) -> tuple[Any, Any]:
        """In the other process, return a step's answer and the seconds of its stages."""
        self._monitor.go_quiet()
        return step(deadline), self._monitor.seconds

    def _wait_for(self, other: aside.Aside, deadline: Deadline) -> pyo.Block | None:
        """Return the exact model at the values of the other process's relaxation, if it has any."""
        with self._monitor.timed("waiting"):
            other.wait()
        self._take_from(other)
        if other.has_failed:
            self.before = self.before or self._find_states()
            return self._relax(deadline)
        if (relaxation := _relaxation_from(other)) is None or not relaxation.bound.converged:
            return None
        for var, value in zip(all_variables(self._model), relaxation.values, strict=True):
            if not var.fixed and value is not None:
                var.set_value(value, skip_validation=True)
        return self._model

    def _take_from(self, other: aside.Aside) -> None:
        """Take in the other process's new answers: the states before, and then the relaxation."""
        other.look()
        for answer, seconds in other.answers[self._taken :]:
            self._taken += 1
            self._monitor.add(seconds)
            if isinstance(answer, _Relaxation):
                self._bounder.adopt(answer.bound)
            else:
                self.before = answer

    def _relax(self, deadline: Deadline) -> pyo.Block | None:
        """Return the solved relaxation, if it has converged."""
        relaxed = self._bounder.relax(deadline, RELAXATION_SHARE * self._share)
        return relaxed.model if relaxed.converged else None

    def _prepare(self, deadline: Deadline) -> Dispatcher:
        settings = self._bounder.options.settings.dispatch
        with self._monitor.timed("nlp"):
            self.dispatcher = Dispatcher(self._model, deadline, self._monitor.report, settings)
        if self._near is not None:
            with self._monitor.timed("rounding"):
                self.dispatcher.look_near(self._near, thorough=False)
        return self.dispatcher

    def _try_present(self, deadline: Deadline) -> Dispatcher:
        dispatcher = self._prepare(deadline)
        with self._monitor.timed("rounding"):
            dispatcher.try_present()
        return dispatcher

    def _dive(self, dispatcher: Dispatcher, relaxed: Callable[[], pyo.Block | None]) -> None:
        """Dive from the case. If that fails, dive from the relaxation, which may be waited for."""
        with self._monitor.timed("rounding"):
            dispatcher.dive(None, persist=False)
        source = relaxed()
        has_succeeded = dispatcher.has_root and dispatcher.search.best is not None
        if not (has_succeeded or self._bounder.best.is_infeasible):
            with self._monitor.timed("rounding"):
                dispatcher.dive(source, persist=self._is_last)


def _scout_finds(dispatcher: Dispatcher, relaxed: pyo.Block | None) -> bool:
    """Let the scout guide a first dive that IPOPT would otherwise make. Tell whether it succeeds.

    A model with gates or with rules for its plants has another solver, which makes its own choice.
    """
    solver = dispatcher.search.solver
    if solver.has_scout or type(solver) is not LocalSolver or dispatcher.search.best is not None:
        return False
    solver.has_scout = True
    dispatcher.dive(relaxed, persist=False)
    solver.has_scout = False
    return dispatcher.search.best is not None


def _relaxation_from(other: aside.Aside) -> _Relaxation | None:
    return next((each for each, _ in other.answers if isinstance(each, _Relaxation)), None)


def _is_settled(other: aside.Aside) -> bool:
    """Tell whether the model was refused or proven infeasible, which leaves nothing to search."""
    other.look()
    relaxation = _relaxation_from(other)
    return other.error is not None or (relaxation is not None and relaxation.bound.is_infeasible)


def _bound(attempt: Attempt, deadline: Deadline) -> _Relaxation:
    """Solve the relaxation in the other process, whose copy of the model is its own to change."""
    variables = list(all_variables(attempt._model))
    attempt._bounder.relax(deadline, ASIDE_SHARE, in_place=True)
    mosek_licence.give_back()  # the first process may need the tokens as soon as it has the answer
    return _Relaxation(attempt._bounder.best, [var.value for var in variables])
