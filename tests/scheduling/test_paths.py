"""The dynamic program, against all paths."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_orpd.search.scheduling.controls import AS_IT_IS, Member, ScheduledControl
from pyomo_orpd.search.scheduling.paths import best_paths

PERIODS = 3
LIMITS = st.sampled_from([1, 2, 0, math.inf])
MEMBERS = st.builds(
    Member,
    home=st.integers(0, 2),
    offset=st.sampled_from([0, 0, 0.3]),
    in_service=st.tuples(*[st.sampled_from([True, True, False])] * PERIODS),
)
CONTROLS = st.builds(
    ScheduledControl,
    st.just("tap"),
    last=st.just(2),
    members=st.lists(MEMBERS, min_size=1, max_size=3).map(tuple),
    max_moves=LIMITS,
    max_steps=LIMITS,
    price=st.sampled_from([0, 0.4]),
)


def moves_of(control, path):
    """Return whether any device moves in each period, or None if the path is not allowed."""
    present = [member.home + member.offset for member in control.members]
    now, counts, moves = list(present), [0] * len(present), []
    for period, level in enumerate(path):
        serving = [k for k, member in enumerate(control.members) if member.in_service[period]]
        positions = {present[k] for k in serving}
        if not serving and level != control.members[0].home:
            return None
        if level == AS_IT_IS and len(positions) == 1 and min(positions) % 1 == 0:
            return None  # the present settings are an ordinary level
        movers = [k for k in serving if now[k] != (present[k] if level == AS_IT_IS else level)]
        for k in movers:
            steps, now[k], counts[k] = abs(level - round(now[k])), level, counts[k] + 1
            if level == AS_IT_IS or steps > control.max_steps or counts[k] > control.max_moves:
                return None
        moves.append(bool(movers))
    return moves


def allowed_paths(control):
    every = itertools.product(control.levels().tolist(), repeat=PERIODS)
    return {path: moves for path in every if (moves := moves_of(control, path)) is not None}


@pytest.mark.slow
@settings(max_examples=100)
@given(st.lists(CONTROLS, min_size=1, max_size=2), st.integers(0, 10**6))
def test_the_best_path_is_the_best_of_all(controls, seed):
    random, levels = np.random.default_rng(seed), [control.levels() for control in controls]
    costs = random.uniform(0, 2, (PERIODS, *map(len, levels)))
    room, allowed = random.choice([0, 1, 2, 2], PERIODS), list(map(allowed_paths, controls))

    def total(paths):
        moves = np.array([own[tuple(path)] for own, path in zip(allowed, paths, strict=True)])
        if (moves.sum(axis=0) > room).any():
            return math.inf
        places = [np.searchsorted(own, path) for own, path in zip(levels, paths, strict=True)]
        prices = moves.sum(axis=1) @ [control.price for control in controls]
        return costs[(np.arange(PERIODS), *places)].sum() + prices

    found = best_paths(controls, levels, costs, room)
    assert total(found.T) == pytest.approx(min(map(total, itertools.product(*allowed))))


@settings(max_examples=100)
@given(CONTROLS)
def test_the_model_of_each_period_allows_every_path_and_moves_are_counted(control):
    """A period's bound is only valid if no path goes beyond the reach that its model is given."""
    for path, moves in allowed_paths(control).items():
        assert control.moves(np.array(path)).tolist() == moves
        for level, in_period in zip(path, control.by_period, strict=True):
            if level == AS_IT_IS:
                assert in_period.offset
            else:
                assert abs(level - in_period.home) <= in_period.reach
                assert in_period.may_move or not in_period.offset


@pytest.mark.slow
def test_many_devices_that_leave_service_in_turn_still_get_a_path_within_the_limits():
    """Eight devices could be left at 33⁸ combinations of positions, which cannot all be listed."""
    members = [Member(16, 0, tuple(t <= k or t == 8 for t in range(9))) for k in range(8)]
    control = ScheduledControl("tap", 32, tuple(members), max_moves=math.inf, max_steps=2, price=0)
    costs = np.tile(np.arange(33.0), (9, 1))
    [path] = best_paths([control], [control.levels()], costs, np.ones(9, int)).T
    assert moves_of(control, path) is not None
    assert path[0] == 14 and path.sum() <= 14 * 9
