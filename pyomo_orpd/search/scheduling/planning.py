"""Find the plan that the surrogate rates best: by rounding, and then by local search."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.search.scheduling.controls import Costs, Levels, ScheduledControl
from pyomo_orpd.search.scheduling.paths import best_paths
from pyomo_orpd.search.scheduling.settings import PlanningSettings
from pyomo_orpd.search.scheduling.surrogate import STEEP, Surrogate


class Planner:
    """Plans with at most `budget` moves in a period. `size` is a period's typical objective."""

    def __init__(
        self,
        controls: Sequence[ScheduledControl],
        surrogate: Surrogate,
        budget: int | None,
        size: float,
        settings: PlanningSettings,
    ) -> None:
        self._surrogate, self._settings = surrogate, settings
        self._least = settings.least_gain * size
        # No move is quite free, or ties would be broken by moving.
        self._controls = [replace(each, price=each.price + self._least) for each in controls]
        self._budget = len(controls) if budget is None else budget
        self.unmoved = self._as_columns([control.unmoved for control in controls]).astype(int)
        self._groups = [[each] for each in range(len(controls))] + self._pairs()

    def places(self, plan: Levels) -> Costs:
        pairs = zip(self._controls, plan.T, strict=True)
        return self._as_columns([control.places(path) for control, path in pairs])

    def moves(self, plan: Levels) -> Levels:
        """Return whether each control moves in each period."""
        pairs = zip(self._controls, plan.T, strict=True)
        return self._as_columns([control.moves(path) for control, path in pairs]).astype(int)

    def cost(self, plan: Levels, caution: float = 0.0) -> float:
        """Return the surrogate's estimate for a plan, with the price of its moves."""
        places = self.places(plan)
        guess = self._surrogate.estimates(
            places, self._surrogate.curved(places), [], np.zeros((1, 0)), caution
        )
        return float(guess.sum() + self.moves(plan).sum(axis=0) @ [c.price for c in self._controls])

    def rounded(self, seed: int) -> Levels:
        """Give one control after another its path, while the later ones can still make up for it.

        With seed 0, the control with the largest curvature goes first. Other seeds shuffle them.
        `centre` is each period's quadratic optimum with the earlier controls fixed, and `inverse`
        the inverse of the curvature that is left. Each new path updates both by elimination.
        """
        plan, centre = self.unmoved.copy(), self._surrogate.optimum.copy()
        moves = np.zeros_like(plan)
        inverse = np.linalg.inv(self._surrogate.curvature)
        order = np.argsort(inverse.diagonal(0, 1, 2).mean(axis=0))
        for index in np.random.default_rng(seed).permutation(order) if seed else order:
            look_at_clock()
            control, own = self._controls[index], centre[:, index, None]
            levels, column = control.levels(), inverse[:, :, index].copy()
            softness, options = column[:, index, None], control.places(levels[:, None]).T
            outside = self._surrogate.outside([index], options[..., None])
            costs = ((options - own) ** 2 / 2 + STEEP**2 * outside) / softness
            room = self._room(moves, [index])
            if (paths := best_paths([control], [levels], costs, room)) is not None:
                self._adopt(plan, moves, [index], paths)
            centre += column * (control.places(plan[:, index])[:, None] - own) / softness
            inverse -= column[:, :, None] * (column / softness)[:, None]
        return plan

    def improved(self, plan: Levels, caution: float) -> Levels:
        """Give each control, and each pair, its best path while all others keep theirs."""
        plan, surrogate, idle = plan.copy(), self._surrogate, 0
        places, moves = self.places(plan), self.moves(plan)
        curved = surrogate.curved(places)
        for group in itertools.chain(*[self._groups] * self._settings.most_sweeps):
            look_at_clock()
            room = self._room(moves, group)
            if (paths := self._better_paths(plan, places, curved, group, room, caution)) is None:
                if (idle := idle + 1) >= len(self._groups):
                    break
                continue
            self._adopt(plan, moves, group, paths)
            idle, before, places = 0, places, self.places(plan)
            curved += np.einsum(
                "tij,tj->ti", surrogate.curvature[..., group], (places - before)[:, group]
            )
        return plan

    def _better_paths(
        self,
        plan: Levels,
        places: Costs,
        curved: Costs,
        group: list[int],
        room: Levels,
        caution: float,
    ) -> Levels | None:
        """Return the best paths of a group near its present ones, or None if they gain nothing."""
        controls = [self._controls[each] for each in group]
        around = self._settings.around // len(group)
        levels = [
            control.levels(path.min() - around, path.max() + around)
            for control, path in zip(controls, places[:, group].T, strict=True)
        ]
        combinations = np.array(list(itertools.product(*levels)))
        columns = [control.places(combinations[:, [k]]).T for k, control in enumerate(controls)]
        options = np.stack(columns, axis=-1)
        costs = self._surrogate.estimates(places, curved, group, options, caution)
        costs = costs.reshape(len(plan), *map(len, levels))

        def total(paths: Levels) -> float:
            chosen = (np.searchsorted(*each) for each in zip(levels, paths.T, strict=True))
            prices = (
                c.price * c.moves(path).sum() for c, path in zip(controls, paths.T, strict=True)
            )
            return float(costs[(np.arange(len(plan)), *chosen)].sum() + sum(prices))

        paths = best_paths(controls, levels, costs, room)
        is_better = paths is not None and total(paths) < total(plan[:, group]) - self._least / 2
        return paths if is_better else None

    def _adopt(self, plan: Levels, moves: Levels, group: list[int], paths: Levels) -> None:
        """Put the paths of some controls into a plan, and into the table of its moves."""
        for index, path in zip(group, paths.T, strict=True):
            plan[:, index], moves[:, index] = path, self._controls[index].moves(path)

    def _room(self, moves: Levels, group: list[int]) -> Levels:
        """Return how many of some controls may move in each period, beside the others' moves."""
        return self._budget - moves.sum(axis=1) + moves[:, group].sum(axis=1)

    def _as_columns(self, columns: Sequence[ArrayLike]) -> Costs:
        """Return a table by period and control, also if there is no control."""
        return np.array(columns, float).reshape(self._surrogate.optimum.shape[::-1]).T

    def _pairs(self) -> list[list[int]]:
        """Pair each control with the one that best makes up for it, such as a parallel tap."""
        if len(self._controls) <= 2:
            return [[0, 1]] * math.comb(len(self._controls), 2)
        mean = self._surrogate.curvature.mean(axis=0)
        coupling = abs(mean) / np.sqrt(np.outer(mean.diagonal(), mean.diagonal()))
        np.fill_diagonal(coupling, 0)
        least = self._settings.coupled
        found = ((k, int(row.argmax())) for k, row in enumerate(coupling) if row.max() > least)
        return [list(pair) for pair in sorted({(min(pair), max(pair)) for pair in found})]
