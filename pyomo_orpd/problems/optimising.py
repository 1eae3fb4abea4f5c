"""In which order a run finds its bound and its dispatch.

On a small grid the relaxation comes first, and the search starts from its solution. On a large one
the search starts from the case, and turns to the relaxation only if that fails. So the two can go
side by side, and give the same result as on one core.
"""

import math
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import pyomo.environ as pyo

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.modeling import all_variables
from pyomo_orpd.problems import aside
from pyomo_orpd.problems.run import Run
from pyomo_orpd.problems.stages import Stages
from pyomo_orpd.search.bounding import Summary
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.solvers.conic import mosek_licence

RELAXATION_SHARE = 0.5  # of a time limit, on one core; the rest is kept for finding a dispatch
ASIDE_SHARE = 0.85  # on a core of its own; the rest is for the certificate of a stopped solve
FIRST_TRY_SHARE = 0.5  # of a time limit, for a first dispatch; soft limits may need the rest


def optimise(
    run: Run, rounding: str, gap: float | None, is_last: bool = True, near: pyo.Block | None = None
) -> None:
    """Bound and dispatch the run's model. Unless this `is_last`, a hopeless search is kept short.

    `near` is a solved model whose settings are tried first.
    """
    attempt = _Attempt(run, is_last, near)
    with run.deadline.enforced():
        if rounding != "dive" or not run.is_large:
            attempt.from_the_relaxation(rounding)
        elif run.relaxation_name == "sdr3" or not aside.is_possible():  # its rounds may go on later
            attempt.in_turn()
        else:
            attempt.side_by_side()
    if (dispatcher := attempt.dispatcher) is None or run.bound == math.inf:
        run.value = math.inf  # nothing that a search may have reported was rechecked
        return
    dispatcher.search.solver.deadline = run.deadline
    if is_last or run.value < math.inf:
        with run.deadline.enforced():
            run.tighten(dispatcher, gap)
    run.verify(dispatcher)


class _Bound(NamedTuple):
    """What the other process sends of a relaxation."""

    summary: Summary
    values: list[float | None]  # of the exact model's variables, in their order


class _Attempt:
    def __init__(self, run: Run, is_last: bool, near: pyo.Block | None) -> None:
        self._run, self._is_last, self._near = run, is_last, near
        self._share = 1.0 if is_last else FIRST_TRY_SHARE
        self.dispatcher: Dispatcher | None = None
        self._taken = 0  # answers of the other process

    def from_the_relaxation(self, rounding: str) -> None:
        run = self._run
        run.find_present_state()
        relaxed = self._relax()
        if run.bound < math.inf and not run.deadline.passed:
            dispatcher = self._prepare(run.deadline.share(self._share))
            with run.timed("rounding"):
                if rounding == "dive":
                    dispatcher.dive(relaxed, persist=self._is_last)
                else:
                    dispatcher.nearest(relaxed)

    def in_turn(self) -> None:
        run = self._run
        run.find_present_state()
        dispatcher = self._try_present(run.deadline.share(self._share))
        relaxed = self._relax()
        if run.bound < math.inf:
            self._dive(dispatcher, lambda: relaxed)

    def side_by_side(self) -> None:
        run, deadline = self._run, self._run.deadline.share(self._share)
        tasks = [partial(_timed, task, run) for task in (_present_state, _bound)]
        mosek_licence.give_back()  # the fork needs the tokens now, and cannot share ours
        with closing(aside.Aside(tasks, deadline)) as other:
            try:
                dispatcher = self._try_present(deadline.unless(partial(_is_settled, other)))
                self._dive(dispatcher, partial(self._wait_for, other))
            finally:  # what has come in counts, even if time has run out
                self._take_from(other)

    def _wait_for(self, other: aside.Aside) -> pyo.Block | None:
        """As `_relax`. In place of the relaxation comes the exact model, at its values."""
        run = self._run
        with run.timed("waiting"):
            other.wait()
        self._take_from(other)
        if other.has_failed:
            run.find_present_state()
            return self._relax()
        bound = _bound_from(other)
        if bound is None or not bound.summary.converged:
            return None
        for var, value in zip(all_variables(run.model), bound.values, strict=True):
            if not var.fixed and value is not None:
                var.set_value(value, skip_validation=True)
        return run.model

    def _take_from(self, other: aside.Aside) -> None:
        other.look()
        for answer, seconds in other.answers[self._taken :]:
            self._taken += 1
            self._run.stages.add(seconds)
            if isinstance(answer, _Bound):
                self._run.take_first(answer.summary)
            else:
                self._run.take_present_state(answer)

    def _relax(self) -> pyo.Block | None:
        """The solved relaxation, if it has converged."""
        relaxed = self._run.relax(RELAXATION_SHARE * self._share)
        return relaxed.model if relaxed.converged else None

    def _prepare(self, deadline: Deadline) -> Dispatcher:
        run = self._run
        with run.timed("nlp"):
            self.dispatcher = Dispatcher(run.model, deadline, run.report)
        if self._near is not None:
            with run.timed("rounding"):
                self.dispatcher.look_near(self._near, thorough=False)
        return self.dispatcher

    def _try_present(self, deadline: Deadline) -> Dispatcher:
        dispatcher = self._prepare(deadline)
        with self._run.timed("rounding"):
            dispatcher.try_present()
        return dispatcher

    def _dive(self, dispatcher: Dispatcher, relaxed: Callable[[], pyo.Block | None]) -> None:
        """From the case; and if that fails, from the relaxation, which `relaxed` may wait for."""
        run = self._run
        with run.timed("rounding"):
            dispatcher.dive(None, persist=False)
        source = relaxed()
        if run.bound < math.inf and not (
            dispatcher.has_root and dispatcher.search.best is not None
        ):
            with run.timed("rounding"):
                dispatcher.dive(source, persist=self._is_last)


def _bound_from(other: aside.Aside) -> _Bound | None:
    return next((answer for answer, _ in other.answers if isinstance(answer, _Bound)), None)


def _is_settled(other: aside.Aside) -> bool:
    """Whether the model has been refused or proven infeasible, which leaves nothing to search."""
    other.look()
    bound = _bound_from(other)
    return other.error is not None or (bound is not None and bound.summary.bound == math.inf)


def _timed(task: Callable[[Run, Deadline], Any], run: Run, deadline: Deadline) -> tuple[Any, Any]:
    """In the other process: a task's answer, and the seconds of its stages."""
    run.stages = Stages({})
    return task(run, deadline), run.stages.seconds


def _present_state(run: Run, deadline: Deadline) -> Any:
    return run.present_state()


def _bound(run: Run, deadline: Deadline) -> _Bound:
    variables = list(all_variables(run.model))
    relaxed = run.solve_relaxation(deadline, ASIDE_SHARE, in_place=True)
    mosek_licence.give_back()  # the first process may need the tokens as soon as it has the answer
    return _Bound(relaxed.summary(), [var.value for var in variables])
