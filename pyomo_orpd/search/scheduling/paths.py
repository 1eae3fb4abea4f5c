"""The best paths of a few controls through the periods, by dynamic programming.

The *state* of a control after a period holds its level, and for each of its devices the level at
which the device was left and the number of its moves. In each period the control chooses a level,
which leads to the next state. Only the states that can be reached are listed.
"""

import itertools
import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_orpd.search.scheduling.controls import AS_IT_IS, Costs, Levels, ScheduledControl

MOST_WORK = 1e5  # choices in one period of a program for several controls: about a millisecond
# Of one control in one period, beyond one for each level and count of moves. This holds all pairs
# of 33 positions four times over. Only devices that leave service at different times need more.
MOST_STATES_APART = 5000


def best_paths(
    controls: Sequence[ScheduledControl],
    levels: Sequence[Levels],
    costs: Costs,
    may_move: NDArray[np.int64],
) -> Levels | None:
    """Return the cheapest paths that keep the limits, as a column for each control.

    `costs` are by period, and by the `levels` of each control. `may_move` says how many of the
    controls may move in each period. Returns None if there are no such paths, or if several
    controls have too many states together.
    """
    for counts_moves in False, True:  # which takes several times as long, and is often not needed
        choices = [_choices(*each, counts_moves) for each in zip(controls, levels, strict=True)]
        states = math.prod(max(len(each.level) for each in own) for own in choices)
        if len(controls) > 1 and states * sum(map(len, levels)) > MOST_WORK:
            return None
        if (chosen := _solve(list(zip(*choices, strict=True)), costs, may_move)) is None:
            return None
        paths = [each[column] for each, column in zip(levels, chosen.T, strict=True)]
        pairs = zip(controls, paths, strict=True)
        if all(
            control.device_moves(path).sum(axis=0).max() <= control.max_moves
            for control, path in pairs
        ):
            break
    return np.column_stack(paths)


class _Choices(NamedTuple):
    """What one control can do in one period. Tables are by its earlier state and the new level."""

    next_state: Levels
    price: Costs  # infinite where the limits forbid the choice
    price_of_staying: Costs  # infinite also where a device would move
    level: Levels  # by next state, as an index into the levels


def _choices(control: ScheduledControl, levels: Levels, counts_moves: bool) -> list[_Choices]:
    """Return a control's choices in each period. Periods that are alike share their tables."""
    counts_moves &= control.max_moves < math.inf
    states = np.array([[[member.start, 0] for member in control.members]])
    serves_later = control.in_service.cumsum(axis=0) < control.in_service.sum(axis=0)
    known: dict[tuple[bytes, ...], tuple[_Choices, Levels]] = {}
    found = []
    for period, (serving, later) in enumerate(zip(control.in_service, serves_later, strict=True)):
        if (key := (states.tobytes(), serving.tobytes(), later.tobytes())) not in known:
            after, is_allowed, is_move = _outcomes(control, period, states, levels, counts_moves)
            after[:, :, ~later] = 0  # the state of a device that never returns no longer matters
            known[key] = _tables(after, is_allowed, is_move, control.price)
        choices, states = known[key]
        found.append(choices)
    return found


def _outcomes(
    control: ScheduledControl, period: int, states: Levels, levels: Levels, counts_moves: bool
) -> tuple[Levels, NDArray[np.bool_], NDArray[np.bool_]]:
    """Apply the limits on moves to each choice of a level from each state.

    `states` has a level and a count of moves, by state and member. Returns these after each choice,
    whether the choice is allowed, and whether any device moves.
    """
    serving, unmoved = control.in_service[period], control.unmoved[period]
    starts, homes = np.array([(member.start, member.home) for member in control.members]).T
    before, count = states[:, None, :, 0], states[:, None, :, 1]
    after = np.where(
        serving, np.where(levels[:, None] == AS_IT_IS, starts, levels[:, None]), before
    )
    moves = after != before
    count = count + moves * counts_moves
    steps = abs(after - np.where(before == AS_IT_IS, homes, before))
    is_forbidden = moves & ((steps > control.max_steps) | (count > control.max_moves))
    is_move = moves.any(axis=2)
    is_allowed = np.where(levels == AS_IT_IS, ~is_move & (unmoved == AS_IT_IS), True)
    is_allowed &= ~is_forbidden.any(axis=2) & (serving.any() | (levels == unmoved))
    return np.stack([after, count], axis=-1), is_allowed, is_move


def _tables(
    after: Levels, is_allowed: NDArray[np.bool_], is_move: NDArray[np.bool_], price: float
) -> tuple[_Choices, Levels]:
    """Number the distinct outcomes of the allowed choices. Returns the tables and the new states.

    If there are too many, the states in which the devices are furthest apart are left out.
    """
    rows, columns = np.nonzero(is_allowed)
    outcomes = np.column_stack([columns, after[rows, columns].reshape(len(rows), -1)])
    distinct, number = np.unique(outcomes, axis=0, return_inverse=True)
    states = distinct[:, 1:].reshape(len(distinct), -1, 2)
    apart = np.ptp(states, axis=1).sum(axis=1)
    kept = np.sort(np.argsort(apart, kind="stable")[: (apart == 0).sum() + MOST_STATES_APART])
    renumbered = np.full(len(distinct), -1)
    renumbered[kept] = np.arange(len(kept))
    next_state = np.full(is_allowed.shape, -1)
    next_state[rows, columns] = renumbered[number.ravel()]
    prices = np.where(next_state >= 0, price * is_move, np.inf)
    staying = np.where(is_move, np.inf, prices)
    return _Choices(next_state, prices, staying, distinct[kept, 0]), states[kept]


def _solve(
    periods: list[tuple[_Choices, ...]], costs: Costs, may_move: NDArray[np.int64]
) -> Levels | None:
    """Return the index of each control's best level, by period.

    The first pass goes backwards, and finds the least cost from each combination of states to the
    end. The second goes forwards from the present settings, and takes the cheapest choices.
    """
    to_end, value = [], np.zeros([len(each.level) for each in periods[-1]])
    for choices, of_period, room in zip(periods[::-1], costs[::-1], may_move[::-1], strict=True):
        to_end.append(value + of_period[np.ix_(*(each.level for each in choices))])
        ways = (_before(to_end[-1], choices, movers) for movers in _movers(len(choices), room))
        value = reduce(np.minimum, ways)
    if not value.item() < np.inf:
        return None
    at, path = [0] * value.ndim, []
    for choices, ahead, room in zip(periods, to_end[::-1], may_move, strict=True):
        next_states = [each.next_state[state] for each, state in zip(choices, at, strict=True)]
        ways = (_prices_from(at, choices, movers) for movers in _movers(len(choices), room))
        total = ahead[np.ix_(*next_states)] + reduce(np.minimum, ways)
        path.append(np.unravel_index(total.argmin(), total.shape))
        at = [states[level] for states, level in zip(next_states, path[-1], strict=True)]
    return np.array(path)


def _movers(count: int, room: int) -> list[tuple[int, ...]]:
    """List the largest sets of controls that may move in one period."""
    return list(itertools.combinations(range(count), min(room, count)))


def _before(value: Costs, choices: Sequence[_Choices], movers: tuple[int, ...]) -> Costs:
    """Turn costs by the states after a period into the least costs by the states before it."""
    for axis, each in enumerate(choices):
        price = each.price if axis in movers else each.price_of_staying
        value = (value.swapaxes(axis, -1)[..., each.next_state] + price).min(axis=-1)
        value = value.swapaxes(axis, -1)
    return value


def _prices_from(states: list[int], choices: Sequence[_Choices], movers: tuple[int, ...]) -> Costs:
    """Return the price of each combination of levels, from one state of each control."""
    prices = (
        (each.price if axis in movers else each.price_of_staying)[state]
        for axis, (each, state) in enumerate(zip(choices, states, strict=True))
    )
    return reduce(np.add.outer, prices)
