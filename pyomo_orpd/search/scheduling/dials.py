"""The discrete controls of a schedule, and the best path of one or two of them through the day.

A control's *level* is its position, or `AS_IT_IS`. A *plan* has a row of levels for each period.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Levels = NDArray[np.int64]
Costs = NDArray[np.float64]

AS_IT_IS = -1  # a present setting that is no allowed one: it may be kept, but not come back to
MOST_WORK = 4e5  # of one period of a dynamic program for two controls: about a millisecond


class Dial(NamedTuple):
    name: str  # of the control
    last: int
    home: int
    offset: float  # in steps, from home to the present setting
    max_moves: float
    max_steps: float
    price: float

    @property
    def start(self) -> int:
        return AS_IT_IS if self.offset else self.home

    def places(self, levels: Levels) -> Costs:
        """As positions, which may be fractional."""
        return np.where(levels == AS_IT_IS, self.home + self.offset, levels)

    def reach(self, period: int) -> float:
        """The most steps from home in a period, counted from 0."""
        return self.max_steps * min(period + 1, self.max_moves) if self.max_moves else 0

    def levels(self, low: float = 0, high: float = math.inf) -> Levels:
        """Those between two positions, with the one that it starts from."""
        between = np.arange(max(0, math.floor(low)), math.ceil(min(high, self.last)) + 1)
        return np.union1d(between, [self.start]).astype(int)

    def moves(self, path: Levels) -> NDArray[np.bool_]:
        return np.diff(path, prepend=self.start) != 0


def best_paths(
    dials: Sequence[Dial], levels: Sequence[Levels], costs: Costs, may_move: NDArray[np.int64]
) -> Levels | None:
    """A column for each of one or two controls, by dynamic programming. None if there is no path.

    `costs` are by period, and by the `levels` of each. `may_move` says how many may in each period.
    """
    for counts_moves in False, True:  # which takes several times as long, and is often not needed
        states = [_States(*each, counts_moves) for each in zip(dials, levels, strict=True)]
        sizes = [len(each.level) for each in states]
        if len(dials) > 1 and math.prod(sizes) * sum(sizes) > MOST_WORK:
            return None
        if (chosen := _solve(states, costs, may_move)) is None:
            return None
        paths = [each[column] for each, column in zip(levels, chosen.T, strict=True)]
        if all(d.moves(path).sum() <= d.max_moves for d, path in zip(dials, paths, strict=True)):
            break
    return np.column_stack(paths)


class _States:
    """Of one control: a level, and perhaps the number of moves that it has made."""

    def __init__(self, dial: Dial, levels: Levels, counts_moves: bool) -> None:
        counts_moves &= dial.max_moves < math.inf
        layers = int(dial.max_moves) + 1 if counts_moves else 1
        count, self.level = np.divmod(np.arange(layers * len(levels)), len(levels))
        own = levels[self.level]
        self.first = int(np.flatnonzero(own == dial.start)[0])
        position = np.where(own == AS_IT_IS, dial.home, own)
        is_move = (own != own[:, None]) & (own != AS_IT_IS)
        is_move &= abs(position - position[:, None]) <= dial.max_steps
        is_move &= count == count[:, None] + counts_moves
        self.steps = np.where(is_move, dial.price, np.inf)  # from each row to each column
        np.fill_diagonal(self.steps, 0)

    def after(self, value: Costs, axis: int) -> Costs:
        """The least cost of being in each state, once this control has had its turn to move."""
        steps = self.steps.reshape(self.steps.shape + (1,) * (value.ndim - 1))
        return (value.swapaxes(0, axis)[:, None] + steps).min(axis=0).swapaxes(0, axis)


def _solve(states: list[_States], costs: Costs, may_move: NDArray[np.int64]) -> Levels | None:
    """The place of each control among its levels, by period.

    A value has an axis for each control. Within a period, they move one after the other.
    """
    value = np.full([len(each.level) for each in states], np.inf)
    value[tuple(each.first for each in states)] = 0
    spread, history = np.ix_(*(each.level for each in states)), []
    for of_period, room in zip(costs, may_move, strict=True):
        movers = itertools.combinations(range(len(states)), min(room, len(states)))
        ways = {
            axes: list(
                itertools.accumulate(axes, lambda v, k: states[k].after(v, k), initial=value)
            )
            for axes in movers
        }
        history.append(ways)
        value = np.min([stages[-1] for stages in ways.values()], axis=0) + of_period[spread]
    if not value.min() < np.inf:
        return None
    at, path = [int(each) for each in np.unravel_index(value.argmin(), value.shape)], []
    for ways in reversed(history):
        path.append([each.level[state] for each, state in zip(states, at, strict=True)])
        axes, stages = min(ways.items(), key=lambda way: way[1][-1][tuple(at)])
        for axis, before in zip(axes[::-1], stages[-2::-1], strict=True):
            line = before[(*at[:axis], slice(None), *at[axis + 1 :])]
            at[axis] = int((line + states[axis].steps[:, at[axis]]).argmin())
    return np.array(path[::-1])
