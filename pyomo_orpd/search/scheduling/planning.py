"""The best plan in a landscape: by rounding one control after another, and then by local search."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.search.scheduling.dials import Costs, Dial, Levels
from pyomo_orpd.search.scheduling.landscape import STEEP, Landscape
from pyomo_orpd.search.scheduling.paths import best_paths

MOST_SWEEPS = 4  # over all controls: later ones seldom gain
AROUND = 2  # positions beyond those of its path that a control tries; half as many in a pair
COUPLED = 0.3  # the correlation from which two controls are also moved as a pair


class Planner:
    """At most `budget` controls may move in one period. A gain below `least` is none."""

    def __init__(
        self, dials: Sequence[Dial], landscape: Landscape, budget: int | None, least: float
    ) -> None:
        # No move is quite free, or ties would be broken by moving.
        self._dials = [replace(dial, price=dial.price + least) for dial in dials]
        self._landscape, self._least = landscape, least
        self._budget = len(dials) if budget is None else budget
        self.unmoved = self._as_columns([dial.unmoved for dial in dials]).astype(int)
        self._groups = [[each] for each in range(len(dials))] + self._pairs()

    def places(self, plan: Levels) -> Costs:
        pairs = zip(self._dials, plan.T, strict=True)
        return self._as_columns([dial.places(path) for dial, path in pairs])

    def moves(self, plan: Levels) -> Levels:
        """Whether each control moves in each period."""
        pairs = zip(self._dials, plan.T, strict=True)
        return self._as_columns([dial.moves(path) for dial, path in pairs]).astype(int)

    def cost(self, plan: Levels, caution: float = 0.0) -> float:
        """As the landscape has it, with the price of the moves."""
        places = self.places(plan)
        guess = self._landscape.along(
            places, self._landscape.bent(places), [], np.zeros((1, 0)), caution
        )
        return float(guess.sum() + self.moves(plan).sum(axis=0) @ [d.price for d in self._dials])

    def rounded(self, seed: int) -> Levels:
        """Each control gets its path while those after it are still free to make up for that.

        The stiffest goes first or, but with the seed 0, any.
        """
        plan, centre = self.unmoved.copy(), self._landscape.optimum.copy()
        moves = np.zeros_like(plan)
        give = np.linalg.inv(self._landscape.curvature)
        order = np.argsort(give.diagonal(0, 1, 2).mean(axis=0))
        for control in np.random.default_rng(seed).permutation(order) if seed else order:
            look_at_clock()
            dial, own = self._dials[control], centre[:, control, None]
            levels, column = dial.levels(), give[:, :, control].copy()
            softness, options = column[:, control, None], dial.places(levels[:, None]).T
            outside = self._landscape.outside([control], options[..., None])
            costs = ((options - own) ** 2 / 2 + STEEP**2 * outside) / softness
            room = self._room(moves, [control])
            if (paths := best_paths([dial], [levels], costs, room)) is not None:
                self._adopt(plan, moves, [control], paths)
            centre += column * (dial.places(plan[:, control])[:, None] - own) / softness
            give -= column[:, :, None] * (column / softness)[:, None]
        return plan

    def improved(self, plan: Levels, caution: float) -> Levels:
        """Give each control, and each pair, its best path while all others keep theirs."""
        plan, landscape, idle = plan.copy(), self._landscape, 0
        places, moves = self.places(plan), self.moves(plan)
        bent = landscape.bent(places)
        for group in itertools.chain(*[self._groups] * MOST_SWEEPS):
            look_at_clock()
            room = self._room(moves, group)
            if (paths := self._better_paths(plan, places, bent, group, room, caution)) is None:
                if (idle := idle + 1) >= len(self._groups):
                    break
                continue
            self._adopt(plan, moves, group, paths)
            idle, before, places = 0, places, self.places(plan)
            bent += np.einsum(
                "tij,tj->ti", landscape.curvature[..., group], (places - before)[:, group]
            )
        return plan

    def _better_paths(
        self,
        plan: Levels,
        places: Costs,
        bent: Costs,
        group: list[int],
        room: Levels,
        caution: float,
    ) -> Levels | None:
        dials, around = [self._dials[each] for each in group], AROUND // len(group)
        levels = [
            dial.levels(path.min() - around, path.max() + around)
            for dial, path in zip(dials, places[:, group].T, strict=True)
        ]
        combinations = np.array(list(itertools.product(*levels)))
        columns = [dial.places(combinations[:, [k]]).T for k, dial in enumerate(dials)]
        options = np.stack(columns, axis=-1)
        costs = self._landscape.along(places, bent, group, options, caution)
        costs = costs.reshape(len(plan), *map(len, levels))

        def total(paths: Levels) -> float:
            chosen = (np.searchsorted(*each) for each in zip(levels, paths.T, strict=True))
            prices = (d.price * d.moves(path).sum() for d, path in zip(dials, paths.T, strict=True))
            return float(costs[(np.arange(len(plan)), *chosen)].sum() + sum(prices))

        paths = best_paths(dials, levels, costs, room)
        is_better = paths is not None and total(paths) < total(plan[:, group]) - self._least / 2
        return paths if is_better else None

    def _adopt(self, plan: Levels, moves: Levels, group: list[int], paths: Levels) -> None:
        """Put the paths of some controls into a plan, and into the table of its moves."""
        for control, path in zip(group, paths.T, strict=True):
            plan[:, control], moves[:, control] = path, self._dials[control].moves(path)

    def _room(self, moves: Levels, group: list[int]) -> Levels:
        """Return how many of some controls may move in each period, beside the others' moves."""
        return self._budget - moves.sum(axis=1) + moves[:, group].sum(axis=1)

    def _as_columns(self, columns: Sequence[ArrayLike]) -> Costs:
        """Return a table by period and control, also if there is no control."""
        return np.array(columns, float).reshape(self._landscape.optimum.shape[::-1]).T

    def _pairs(self) -> list[list[int]]:
        """Each control with the one that best makes up for it, such as a parallel tap."""
        if len(self._dials) <= 2:
            return [[0, 1]] * math.comb(len(self._dials), 2)
        mean = self._landscape.curvature.mean(axis=0)
        coupling = abs(mean) / np.sqrt(np.outer(mean.diagonal(), mean.diagonal()))
        np.fill_diagonal(coupling, 0)
        found = ((k, int(row.argmax())) for k, row in enumerate(coupling) if row.max() > COUPLED)
        return [list(pair) for pair in sorted({(min(pair), max(pair)) for pair in found})]
