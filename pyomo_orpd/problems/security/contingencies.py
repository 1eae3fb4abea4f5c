"""Read the contingencies of a problem, and screen them on workers."""

import math
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from pyomo_orpd.blocks.grid import GridData, grid_blocks
from pyomo_orpd.blocks.outage import OutageData, check_equations
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.control_tables import ControlTables
from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.limits import GridState, Limits
from pyomo_orpd.network.outages.remains import Contingencies, Topology, at_dispatch
from pyomo_orpd.network.outages.screening import ContingencyResult, Depth, Question, screen
from pyomo_orpd.network.rules import Limit
from pyomo_orpd.network.solution import Solution
from pyomo_orpd.problems.problem import Problem
from pyomo_orpd.problems.subproblem import Subproblem
from pyomo_orpd.results.recheck import TOLERANCE
from pyomo_orpd.scenarios.outages import Outage, OutagesSource, outage_list
from pyomo_orpd.search.security.cut_pool import CutPool
from pyomo_orpd.search.security.securing import Questions, Securer
from pyomo_orpd.workers.pools import Pool
from pyomo_orpd.workers.tasks import answers, ask

# Of one task, in contingencies times buses: some seconds, of which its factorisation takes little.
MOST_WORK = 1e6


def with_contingencies(problem: Problem, data: Any, source: OutagesSource) -> Problem:
    """Add the contingencies of every intact grid. `data` is what the problem was read from."""
    names = {0: ""}  # of the intact grids, by their places
    if problem.is_edited:
        grids = enumerate(grid_blocks(data))
        names = {place: grid.name for place, grid in grids if not isinstance(grid, OutageData)}
    cases = {place: problem.cases[place] for place in names}
    found = Contingencies({}, {}, {})
    for place, outages in _outages_by_grid(source, cases).items():
        prefix = f"{names[place]}: " * (len(names) > 1)
        renamed = (each._replace(name=prefix + each.name) for each in outages)
        for whole, part in zip(found, contingencies_of(renamed, cases[place], place), strict=True):
            whole.update(part)  # type: ignore[attr-defined]
    return replace(problem, contingencies=found)


def contingencies_of(outages: Iterable[Outage], case: Case, place: int = 0) -> Contingencies:
    """Sort the outages of the grid at a place into the possible and the hopeless."""
    found = Contingencies({}, {}, {})
    elements, topology = Elements(case.source), Topology(case.network)
    for name, outage in {each.name: each for each in outages}.items():
        contingency, reason = topology.completed(outage.contingency(elements))
        found.grid_of[name] = place
        if reason:
            found.hopeless[name] = reason
        else:
            found.possible[name] = contingency
    return found


def _outages_by_grid(source: OutagesSource, cases: Mapping[int, Case]) -> dict[int, list[Outage]]:
    """Read each grid's outages. A file must suit every grid, but an item of a list only one."""
    elements = {place: Elements(case.source) for place, case in cases.items()}
    if len(cases) == 1 or isinstance(source, str | os.PathLike):
        return {place: outage_list(source, each) for place, each in elements.items()}
    found: dict[int, list[Outage]] = {place: [] for place in cases}
    items = [dict([k]) for k in source.items()] if isinstance(source, Mapping) else zip(source)
    for item in items:
        errors = []
        for place, each in elements.items():
            try:
                found[place] += outage_list(item, each)
            except CaseError as error:
                errors.append(error)
        if len(errors) == len(cases):
            raise errors[0]
    return found


def securer_for(subproblem: Subproblem, cuts: CutPool, pool: Pool, deadline: Deadline) -> Securer:
    """Set up the search for a secure dispatch in a subproblem's model."""
    contingencies, grids = subproblem.problem.contingencies, subproblem.grids
    assert contingencies is not None
    screener = Screener(subproblem.problem, pool, deadline, subproblem.monitor.report)
    by_name: dict[str, GridData] = {
        k: grids[contingencies.grid_of[k]] for k in contingencies.possible
    }
    dives = subproblem.options.settings.dispatch

    def screen_model(questions: Questions, depth: Depth) -> dict[str, ContingencyResult]:
        return screener.screen(lambda place: grids[place].state(), questions, depth)

    return Securer(subproblem.model, by_name, screen_model, cuts, dives)


def check_grids(subproblem: Subproblem) -> None:
    """Raise `ModelError` unless the power flow of each intact grid's case is that of its model."""
    for grid in subproblem.grids:
        if not isinstance(grid, OutageData):
            check_equations(grid)


class _Share(NamedTuple):
    network: Network
    controls: ControlTables
    questions: list[Question]


class Screener:
    """Screens a problem's contingencies on a pool. `on_progress` is called after each task."""

    def __init__(
        self,
        problem: Problem,
        pool: Pool,
        deadline: Deadline,
        on_progress: Callable[[], None] = lambda: None,
    ) -> None:
        assert problem.contingencies is not None
        self._problem, self._contingencies = problem, problem.contingencies
        self._pool, self._deadline, self._on_progress = pool, deadline, on_progress

    def screen(
        self, state_of: Callable[[int], Solution], asked: Questions, depth: Depth
    ) -> dict[str, ContingencyResult]:
        """Return the results that are known by the deadline.

        `state_of` gives the dispatch of the grid at a place among the problem's grids.
        """
        grid_of, found = self._contingencies.grid_of, dict[str, ContingencyResult]()
        for place in dict.fromkeys(grid_of[name] for name in asked):
            own = {name: limits for name, limits in asked.items() if grid_of[name] == place}
            shares = self._shares(self._problem.cases[place], state_of(place), own, depth)
            for _, results in answers(self._pool, _screen, shares, self._deadline):
                found |= results
                self._on_progress()
        return {name: found[name] for name in asked if name in found}

    def _shares(self, case: Case, state: Solution, asked: Questions, depth: Depth) -> list[_Share]:
        """Deal the questions about one grid into tasks, the same number for each worker."""
        broken: Collection[Limit] = ()  # the soft limits that the intact grid breaks already
        if self._problem.allowances:
            broken = set(
                Limits(case.network).read(GridState.of(case.network, state)).broken(TOLERANCE)
            )
        possible, network = self._contingencies.possible, at_dispatch(case, state)
        questions = [
            Question(possible[name], None if limits is None else tuple(limits), depth, broken)
            for name, limits in asked.items()
        ]
        workers = ask(self._pool.window)
        turns = math.ceil(len(questions) * len(network.buses) / (MOST_WORK * workers))
        count = min(turns * workers, len(questions))
        return [_Share(network, case.controls, questions[k::count]) for k in range(count)]


def _screen(share: _Share, deadline: Deadline) -> dict[str, ContingencyResult]:
    results = {}
    with deadline.enforced():
        for question, result in zip(share.questions, screen(*share), strict=True):
            results[question.contingency.name] = result
            if deadline.passed:
                break
    return results
