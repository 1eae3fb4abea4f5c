"""What the search for a dispatch does where a model has gates, or plants that regulate."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from pyomo_orpd.blocks.elements.set_points import changes, limit_binaries
from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.network.set_points import counts_actions
from pyomo_orpd.search.choosing import Chooser, Effort
from pyomo_orpd.search.diving import dive
from pyomo_orpd.search.gates import Gates, find_gates
from pyomo_orpd.search.plants import PlantSolver
from pyomo_orpd.search.present import columns_of, present_start
from pyomo_orpd.search.settings import DispatchSettings
from pyomo_orpd.search.state import Search
from pyomo_orpd.search.trials import Trials
from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.implied import ImplyingSolver
from pyomo_orpd.solvers.nlp.local import LocalSolver
from pyomo_orpd.solvers.nlp.point import Point
from pyomo_orpd.solvers.nlp.program import Program

BUILT_IN = "position", "steps_on", "moved", "changed", "at_limit", "dc_reversed"


class Chosen(NamedTuple):
    """A solution with whole gates, and bounds of the integer variables that fix those gates."""

    point: Point
    low: Vector
    high: Vector


class Gated:
    """The gates and the regulating plants of one model.

    Attributes
    ----------
    has_gates
        Whether actions are counted, or a user has added a gate. Moves alone are left to a dive.
    are_many
        Whether there are more gates than a tree search can cope with.
    """

    def __init__(self, model: pyo.Block, program: Program, settings: DispatchSettings) -> None:
        self._model, self._program, self._settings = model, program, settings
        self._grids = grids = grid_blocks(model)
        self.counts_actions = any(counts_actions(grid.case) for grid in grids)
        self._gates = self._find_gates()
        self.has_gates = self._gates is not None
        self.are_many = self._gates is not None and len(self._gates.columns) > settings.few

    def solver(self, deadline: Deadline) -> LocalSolver:
        program, grids = self._program, self._grids
        if len(binaries := columns_of(program, (v for g in grids for v in limit_binaries(g)))):
            return PlantSolver(program, deadline, binaries, self._settings.plants)
        is_plain = not (self.has_gates or any(grid.ruled for grid in grids))
        return (LocalSolver if is_plain else ImplyingSolver)(program, deadline)

    @cached_property
    def present(self) -> Vector:
        """The state of the power flow, which alone shows which plants are at a limit now."""
        return present_start(self._model, self._program)

    def choose(self, search: Search, effort: Effort) -> Chosen | None:
        """Choose the gates. If that settles all integer variables, the search has the result."""
        if self._gates is None:
            return None
        trials = self._trials(search)
        with self._scouting(search):
            choice = Chooser(trials, self._settings.choosing, effort).choose(self.present)
        return choice and Chosen(choice.point, *trials.limits_of(choice))

    def find(self, search: Search) -> Chosen | None:
        """Find an incumbent, and return the choice of gates within which to improve on it.

        The chosen gates may only suit positions that are not whole. Then the gates are chosen
        again with the positions rounded, and as a last resort all of them are opened.
        """
        chosen = self.choose(search, Effort.THOROUGH)
        if chosen is None or self._dive(search, chosen):
            return chosen
        low, high, is_free = search.low.copy(), search.high.copy(), chosen.low < chosen.high
        low[is_free] = high[is_free] = search.nearest(search.values(chosen.point))[is_free]
        with search.narrowed(low, high):
            self.choose(search, Effort.GREEDY)
        trials = self._trials(search)
        choice = trials.incumbent() or trials.widest(chosen.point)
        if choice is None or choice.excess:
            return None
        return Chosen(choice.point, *trials.limits_of(choice))

    def _dive(self, search: Search, chosen: Chosen) -> bool:
        """Round the other integer variables, and tell whether that gave a solution."""
        if (search.values(chosen.point) % 1 == 0).all():
            return True
        with self._scouting(search):
            search.record(point := dive(search, *chosen, self._settings.spare_rounds))
        return point.solved

    def _trials(self, search: Search) -> Trials:
        assert self._gates is not None
        return Trials(search, self._gates, self.present, self._settings.choosing)

    @contextmanager
    def _scouting(self, search: Search) -> Iterator[None]:
        """These solves are many, so the scout pays sooner. The incumbent is then made final."""
        had_scout = search.solver.has_scout
        search.solver.has_scout |= len(self.present) >= self._settings.worth_a_scout
        try:
            yield
            search.finish()
        finally:
            search.solver.has_scout = had_scout

    def _find_gates(self) -> Gates | None:
        program, grids = self._program, self._grids
        moved = (control.moved for grid in grids for control in grid.controls.values())
        known = columns_of(program, [*moved, *(var for grid in grids for var in changes(grid))])
        hosts = {id(block) for grid in grids for block in (grid, *grid.devices())}

        def is_a_users(var: pyo.Var) -> bool:
            name = var.parent_component().local_name
            return id(var.parent_block()) not in hosts or name not in BUILT_IN

        binaries = (k for k in program.integers if (program.low[k], program.high[k]) == (0, 1))
        own = np.array([k for k in binaries if is_a_users(program.variables[k])], int)
        if not (len(own) or (self.counts_actions and len(known))):
            return None
        gates = find_gates(program, known, own)
        return gates if len(gates.columns) > (0 if self.counts_actions else len(known)) else None
