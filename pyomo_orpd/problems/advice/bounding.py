"""A certified bound on the losses of any dispatch that breaks no limit further than a list does."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from types import TracebackType

import pyomo.environ as pyo

from pyomo_orpd.blocks.elements.limits import widen
from pyomo_orpd.blocks.objectives import OBJECTIVES
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.network.rules import Limit
from pyomo_orpd.problems import aside
from pyomo_orpd.problems.monitor import Monitor
from pyomo_orpd.problems.options import FIRST, Options
from pyomo_orpd.problems.problem import Problem
from pyomo_orpd.problems.subproblem import Subproblem
from pyomo_orpd.results.violations import BROKEN
from pyomo_orpd.search.bounding import Bound
from pyomo_orpd.solvers.conic import mosek_licence

WORTH_A_FORK = 200  # buses: a smaller grid's relaxation takes well under a second
BOUND_SHARE = 0.85  # of the time that is left; the rest is for the certificate of a stopped solve


class LossBound:
    """Works on the bound on a second core, if there is one, while the list is being made.

    `expected` has the limits that the list is expected to leave broken, with their excesses. If it
    leaves others, the bound is solved again. Use this in a `with` block, which ends that work.
    """

    def __init__(
        self, problem: Problem, expected: Mapping[Limit, float], deadline: Deadline
    ) -> None:
        self._problem, self._expected, self._deadline = problem, expected, deadline
        self._other: aside.Aside | None = None
        if problem.buses >= WORTH_A_FORK and aside.is_possible():
            mosek_licence.give_back()  # the fork needs the tokens now, and cannot share ours
            task = partial(_bound, problem, expected, Monitor())
            self._other = aside.Aside([task], deadline)

    def __enter__(self) -> "LossBound":
        return self

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        self._end_other()

    def allowing(self, broken: Mapping[Limit, float], monitor: Monitor) -> Bound:
        """Return the bound where these limits may be passed by so much."""
        if (other := self._other) is not None and broken == self._expected:
            with monitor.timed("waiting"), closing(other):
                self._other = None
                other.wait()
            if other.answers:
                bound, seconds = other.answers[0]
                monitor.add(seconds)
                return bound
        self._end_other()
        return _bound(self._problem, broken, monitor, self._deadline)[0]

    def _end_other(self) -> None:
        if self._other is not None:
            self._other.close()
            self._other = None


def _bound(
    problem: Problem, broken: Mapping[Limit, float], monitor: Monitor, deadline: Deadline
) -> tuple[Bound, dict[str, float]]:
    bound = Bound(FIRST, is_cut_short=True)
    if not deadline.passed:
        widened = replace(problem, build=partial(_model, problem, broken), is_edited=True)
        with deadline.enforced():
            subproblem = Subproblem(widened, Options(FIRST, drop_nonconvex=True), monitor)
            bound = subproblem.bound(deadline.share(BOUND_SHARE)).bound
    return bound, monitor.seconds


def _model(problem: Problem, broken: Mapping[Limit, float]) -> pyo.Block:
    model = problem.build()
    model.objective.expr = OBJECTIVES["loss"](model.grid)  # without the prices of any actions
    widen(model.grid, {limit: excess + BROKEN for limit, excess in broken.items()})
    return model
