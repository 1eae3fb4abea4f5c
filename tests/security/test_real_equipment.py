"""Every verdict on outages, on random grids with real equipment, against a judge of its own."""

import copy

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pyomo_orpd as orpd
from tests.security.real_grids import BASE, RATIOS, Judge, dispatched, random_grid

OUTAGES = [
    *(f"branch {name}" for name in ("12", "23", "34", "45", "15")),
    *(f"generator {name}" for name in ("solar", "gas", "roof")),
    "shunt bank",
    "load 4",
]
KEPT, BROKEN = 5e-6, -1e-5  # per unit: the judge may differ a little at the very edge of a limit


def other_dispatches(elements, controls, random, count):
    """Yield dispatches near one, that keep the limits of the intact grid, each with its cost."""
    for spread in np.geomspace(0.01, 1, count):
        other = copy.deepcopy(elements)
        units = other["generator"]
        step = dict(zip(other["bus"], random.normal(0, 0.02 * spread, 5), strict=True))
        for unit in units.values():
            unit["pg"] = np.clip(unit["pg"] + random.normal(-4, 15) * spread, 0, unit["p_max"])
            unit["vg"] = min(unit["vg"] + step[unit["bus"]], 1.05)
        if random.random() < spread:
            other["branch"]["23"]["transformer_tap_ratio"] = random.choice(RATIOS)
            other["shunt"]["bank"]["bs"] = random.choice([-6, 0, 8, 16])
        for excess, power in Judge(other, controls).states(may_reach_limits=False):
            if excess <= 1e-8:
                for name, p in power.items():
                    units[name]["pg"] = BASE * p
                yield other, sum(units[g]["pg"] * units[g]["p_cost"]["values"][1] for g in power)


def check_verdicts(seed, outages, samples):
    data, controls = random_grid(seed)
    result = orpd.solve(copy.deepcopy(data), controls=controls, relaxation="tcr2", secure=outages)
    security = result.security
    assert sorted([*security["secured"], *security["unsecured"]]) == sorted(outages)
    if result.status != "feasible":
        assert security["secured"] == []
        return result

    elements = dispatched(data, result.to_dict())
    assert Judge(elements, controls).least_excess() < KEPT
    for name in outages:
        excess = Judge(elements, controls, name).least_excess()
        assert excess < KEPT if name in security["secured"] else excess > BROKEN, (name, excess)

    for other, cost in other_dispatches(elements, controls, np.random.default_rng(seed), samples):

        def survives(name, other=other):
            return Judge(other, controls, name).least_excess() <= 1e-8

        assert not any(map(survives, security["proven"]))
        if cost < result.lower_bound * (1 - 1e-6):
            assert not all(map(survives, security["secured"]))
    return result


@pytest.mark.slow
@settings(max_examples=8, phases=[Phase.generate])  # a smaller seed is no simpler grid
@given(st.integers(0, 10**6), st.lists(st.sampled_from(OUTAGES), min_size=3, unique=True))
def test_random_grids_get_true_verdicts(seed, outages):
    check_verdicts(seed, outages, samples=12)
