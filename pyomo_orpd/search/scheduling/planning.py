"""The best plan in a landscape: by rounding one control after another, and then by local search."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.search.scheduling.dials import Costs, Dial, Levels, best_paths
from pyomo_orpd.search.scheduling.landscape import STEEP, Landscape

MOST_SWEEPS = 4  # over all controls: later ones seldom gain
AROUND = 2  # positions beyond those of its path that a control tries; half as many in a pair
COUPLED = 0.3  # the correlation from which two controls are also moved as a pair


class Planner:
    """At most `budget` controls may move in one period. A gain below `least` is none."""

    def __init__(
        self, dials: Sequence[Dial], landscape: Landscape, budget: int | None, least: float
    ) -> None:
        # No move is quite free, or ties would be broken by moving.
        self._dials = [dial._replace(price=dial.price + least) for dial in dials]
        self._landscape, self._least = landscape, least
        self._budget = len(dials) if budget is None else budget
        self.unmoved = np.tile([dial.start for dial in dials], (len(landscape.optimum), 1)).astype(
            int
        )
        self._groups = [[each] for each in range(len(dials))] + self._pairs()

    def places(self, plan: Levels) -> Costs:
        columns = (dial.places(path) for dial, path in zip(self._dials, plan.T, strict=True))
        return np.array(list(columns), float).reshape(plan.shape[::-1]).T

    def moves(self, plan: Levels) -> Levels:
        """Whether each control moves in each period."""
        return (np.diff(plan, axis=0, prepend=self.unmoved[:1]) != 0).astype(int)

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
        give = np.linalg.inv(self._landscape.curvature)
        order = np.argsort(give.diagonal(0, 1, 2).mean(axis=0))
        for control in np.random.default_rng(seed).permutation(order) if seed else order:
            look_at_clock()
            dial, own = self._dials[control], centre[:, control, None]
            levels, column = dial.levels(), give[:, :, control].copy()
            softness, options = column[:, control, None], dial.places(levels)
            outside = self._landscape.outside([control], options[:, None])
            costs = ((options - own) ** 2 / 2 + STEEP**2 * outside) / softness
            if (
                path := best_paths([dial], [levels], costs, self._room(plan, [control]))
            ) is not None:
                plan[:, [control]] = path
            centre += column * (dial.places(plan[:, [control]]) - own) / softness
            give -= column[:, :, None] * (column / softness)[:, None]
        return plan

    def improved(self, plan: Levels, caution: float) -> Levels:
        """Give each control, and each pair, its best path while all others keep theirs."""
        plan, landscape, idle = plan.copy(), self._landscape, 0
        places = self.places(plan)
        bent = landscape.bent(places)
        for group in itertools.chain(*[self._groups] * MOST_SWEEPS):
            look_at_clock()
            if (paths := self._better_paths(plan, places, bent, group, caution)) is None:
                if (idle := idle + 1) >= len(self._groups):
                    break
                continue
            plan[:, group], idle, before = paths, 0, places
            places = self.places(plan)
            bent += np.einsum(
                "tij,tj->ti", landscape.curvature[..., group], (places - before)[:, group]
            )
        return plan

    def _better_paths(
        self, plan: Levels, places: Costs, bent: Costs, group: list[int], caution: float
    ) -> Levels | None:
        dials, around = [self._dials[each] for each in group], AROUND // len(group)
        levels = [
            dial.levels(path.min() - around, path.max() + around)
            for dial, path in zip(dials, places[:, group].T, strict=True)
        ]
        axes = [dial.places(each) for dial, each in zip(dials, levels, strict=True)]
        options = np.array(list(itertools.product(*axes)))
        costs = self._landscape.along(places, bent, group, options, caution)
        costs = costs.reshape(len(plan), *map(len, levels))

        def total(paths: Levels) -> float:
            chosen = (np.searchsorted(*each) for each in zip(levels, paths.T, strict=True))
            prices = (d.price * d.moves(path).sum() for d, path in zip(dials, paths.T, strict=True))
            return float(costs[(np.arange(len(plan)), *chosen)].sum() + sum(prices))

        paths = best_paths(dials, levels, costs, self._room(plan, group))
        is_better = paths is not None and total(paths) < total(plan[:, group]) - self._least / 2
        return paths if is_better else None

    def _room(self, plan: Levels, group: list[int]) -> Levels:
        """By period, how many of some controls may move."""
        return self._budget - np.delete(self.moves(plan), group, axis=1).sum(axis=1)

    def _pairs(self) -> list[list[int]]:
        """Each control with the one that best makes up for it, such as a parallel tap."""
        if len(self._dials) <= 2:
            return [[0, 1]] * math.comb(len(self._dials), 2)
        mean = self._landscape.curvature.mean(axis=0)
        coupling = abs(mean) / np.sqrt(np.outer(mean.diagonal(), mean.diagonal()))
        np.fill_diagonal(coupling, 0)
        found = ((k, int(row.argmax())) for k, row in enumerate(coupling) if row.max() > COUPLED)
        return [list(pair) for pair in sorted({(min(pair), max(pair)) for pair in found})]
