"""Decide within each solve which plants are at a reactive limit, so that no search has to.

A plant's binary `at_limit` is no choice: the grid decides it. So those binaries are hidden from the
search, and every solve is an *active-set* method over their values, the *pattern*:

1. Read the pattern from the starting point, and solve with it fixed.
2. If that is infeasible, *repair* it: solve with a penalty in place of the pattern, switch the
   plants that cannot follow it, and repeat. A power flow treats its plants in the same way.
3. A plant that is both at its set-point and at its limit may have either value. Switch it if its
   multiplier promises a gain. The solution stays feasible, so this can only improve it.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.search.settings import PlantSettings
from pyomo_orpd.search.state import HOPELESS, WORTHWHILE, Mask
from pyomo_orpd.solvers.conic.problem import Indices, Vector
from pyomo_orpd.solvers.nlp.implied import ImplyingSolver
from pyomo_orpd.solvers.nlp.point import Point, Status
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.solvers.nlp.watch import Patience

# Takes a pattern, a start and the patience. Given a cost on each binary, it leaves them free.
Solve: TypeAlias = Callable[[Mask, Vector | Point, Patience, Vector | None], Point]


class PlantSolver(ImplyingSolver):
    """`binaries` are the columns of `at_limit`. They are not among its `integers`."""

    def __init__(
        self, program: Program, deadline: Deadline, binaries: Indices, settings: PlantSettings
    ) -> None:
        super().__init__(program, deadline)
        self.binaries, self._settings = binaries, settings
        self.integers = np.setdiff1d(program.integers, binaries)
        entries = sparse.coo_array(self.coefficients[:, binaries])
        self._rows, self._owners, self._slopes = entries.row, entries.col, entries.data
        # A row that is tighter where its binary is 1 puts a plant at its limit. The others hold.
        has_top = np.isfinite(program.g_high[self._rows])
        self._applies_at = ((self._slopes > 0) == has_top).astype(int)

    def _solve(
        self,
        low: Vector,
        high: Vector,
        start: Vector | Point,
        patience: Patience,
        tilt: Vector | None,
        by_scout: bool,
    ) -> Point:
        """The cut-off is not used, as the first pattern says too little about the last."""
        costs, implied = np.zeros(len(low)), super()._solve
        costs[self.integers] = 0 if tilt is None else tilt

        def solve(at: Mask, start: Vector | Point, how: Patience, pull: Vector | None) -> Point:
            all_low, all_high, all_costs = low.copy(), high.copy(), costs.copy()
            if pull is None:
                all_low[self.binaries] = np.maximum(at, low[self.binaries])
                all_high[self.binaries] = np.minimum(at, high[self.binaries])
            else:
                all_costs[self.binaries] = pull
            on_integers = all_costs[self.program.integers]
            return implied(all_low, all_high, start, how, on_integers, by_scout)

        patience = patience._replace(cutoff=math.inf)
        brief = patience._replace(iterations=min(patience.iterations, HOPELESS))
        x = np.clip(start.x if isinstance(start, Point) else start, low, high)
        pattern = np.clip(self._pattern_at(x), low[self.binaries], high[self.binaries]) > 0
        point = solve(pattern, start, brief, None)
        if not point.solved:
            point = self._repair(solve, pattern, start, patience, float(abs(costs).max()))
        for _ in range(self._settings.most_switches):
            if not point.solved or not (switches := self._promising(point)).any():
                break
            following = solve((point.x[self.binaries] > 0) ^ switches, point, brief, None)
            gain = point.value - following.value + costs @ (point.x - following.x)
            point = following if gain > 0 else point
            if not gain > WORTHWHILE * abs(point.value):
                break
        return point

    def _pattern_at(self, x: Vector) -> Mask:
        """A plant is at a limit if only that fits the point. Where both fit, it stays as it was."""
        holding, limited = self._excesses(x)
        near, was_limited = self._settings.near, x[self.binaries] > 0.5
        return np.where(was_limited, holding > -near, (holding > near) & (limited <= near))

    def _repair(
        self, solve: Solve, pattern: Mask, start: Vector | Point, patience: Patience, tilt: float
    ) -> Point:
        """Find a feasible pattern near this one. `tilt` is the largest cost that a caller adds."""
        settings, count = self._settings, len(pattern)
        sizes = np.zeros((2, count))
        np.add.at(sizes, (self._applies_at, self._owners), abs(self._slopes))
        sizes[1] *= -settings.worth_of_power / self.program.x_units.max()
        pulls = settings.penalty * (self._steepest + tilt) * sizes
        turns, each = np.zeros(count, int), np.arange(count)
        for _ in range(settings.most_repairs):
            state, exact = pattern.astype(int), patience._replace(rough=False)
            if not (pulled := solve(pattern, start, exact, pulls[state, each])).solved:
                return pulled
            # The scout cannot start warm from the large multipliers that a penalty leaves.
            start = pulled if pulled.is_final else pulled.x
            excesses = self._excesses(pulled.x)
            is_missed = excesses[state, each] > settings.arrived
            # A plant that fits both ways may be what keeps another from following the pattern.
            switches = (excesses[1 - state, each] <= settings.near) & (turns < 1 + 2 * is_missed)
            if not is_missed.any() or not switches.any():
                if excesses[state, each].max() <= settings.near:
                    return solve(pattern, start, patience, None)
                break
            pattern, turns = pattern ^ switches, turns + switches
        x = start.x if isinstance(start, Point) else start
        return Point.failure(Status.INFEASIBLE, x, len(self.program.g_low))

    def _promising(self, point: Point) -> Mask:
        """Choose the binaries that fit their other value too, and would gain by taking it."""
        state = (point.x[self.binaries] > 0).astype(int)
        other = self._excesses(point.x)[1 - state, np.arange(len(state))]
        gains = point.on_x[self.binaries] * (1 - 2 * state)
        return (other <= self._settings.near) & (gains > WORTHWHILE * max(1, abs(point.value)))

    def _excesses(self, x: Vector) -> Vector:
        """Return how far each binary's rows are broken: with it at 0, and with it at 1."""
        rows, program = self._rows, self.program
        g = program.g(x)[rows] + self._slopes * (self._applies_at - x[self.binaries][self._owners])
        excess = np.maximum(program.g_low[rows] - g, g - program.g_high[rows])
        found = np.full((2, len(self.binaries)), -np.inf)
        units = program.g_units[rows]
        np.maximum.at(found, (self._applies_at, self._owners), np.nan_to_num(excess / units))
        return found

    @cached_property
    def _steepest(self) -> float:
        return self.program.steepest(self.program.start())
