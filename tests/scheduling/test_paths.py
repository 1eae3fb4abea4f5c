"""The dynamic program, against all paths."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_orpd.search.scheduling.dials import AS_IT_IS, Dial, best_paths

PERIODS = 3
LIMITS = st.sampled_from([0, 1, 2, math.inf])
DIALS = st.builds(
    Dial,
    st.just("tap"),
    last=st.just(2),
    home=st.integers(0, 2),
    offset=st.sampled_from([0, 0.3]),
    max_moves=LIMITS,
    max_steps=LIMITS,
    price=st.sampled_from([0, 0.4]),
)


def price_of(dial, path):
    """Infinite if the path is not allowed."""
    start = AS_IT_IS if dial.offset else dial.home
    moves = [(a, b) for a, b in itertools.pairwise([start, *path]) if a != b]
    steps = [abs(b - (dial.home if a == AS_IT_IS else a)) for a, b in moves]
    is_allowed = len(moves) <= dial.max_moves and max(steps, default=0) <= dial.max_steps
    return (
        dial.price * len(moves) if is_allowed and all(b != AS_IT_IS for _, b in moves) else math.inf
    )


@settings(max_examples=60)
@given(st.lists(DIALS, min_size=1, max_size=2), st.integers(0, 10**6))
def test_the_best_path_is_the_best_of_all(dials, seed):
    random, levels = np.random.default_rng(seed), [dial.levels() for dial in dials]
    costs = random.uniform(0, 2, (PERIODS, *map(len, levels)))
    room = random.choice([0, 1, 2, 2], PERIODS)

    def total(paths):
        if (sum(d.moves(np.array(p)) * 1 for d, p in zip(dials, paths, strict=True)) > room).any():
            return math.inf
        places = [np.searchsorted(own, path) for own, path in zip(levels, paths, strict=True)]
        prices = (price_of(dial, path) for dial, path in zip(dials, paths, strict=True))
        return costs[(np.arange(PERIODS), *places)].sum() + sum(prices)

    every = itertools.product(*(itertools.product(own, repeat=PERIODS) for own in levels))
    found = best_paths(dials, levels, costs, room)
    assert total(found.T) == pytest.approx(min(map(total, every)))
