"""One control for several devices: in one grid, and across the grids of a model."""

import pickle
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd
from tests import oracle
from tests.helpers import RELAXATIONS, conic_bound, relax

SHUNTS_LOCKED = oracle.FEW_RATIOS | {"shunts": {"locked": True}}
SECOND = [0.9, 0.97, 1.0]  # the ratios of the transformer that follows


def two_transformers():
    case = oracle.small_grid(3)
    case["branch"][3, 8] = SECOND[1]
    return case


def ganged(**more):
    return SHUNTS_LOCKED | {"tap": {"4": {"ratios": SECOND, "follows": 2}}} | more


@cache
def optimum_at(first, second):
    case = two_transformers()
    case["branch"][[1, 3], 8] = oracle.RATIOS[first], SECOND[second]
    return oracle.pypower_optimum(case)["f"]


@pytest.mark.slow
def test_ganged_taps_take_one_position_each_with_its_own_ratios():
    optima = [optimum_at(position, position) for position in range(3)]
    best = int(np.argmin(optima))
    m = orpd.create_model(two_transformers(), controls=ganged())
    assert m.grid.tap["4"].position is m.grid.tap["2"].position
    for name in RELAXATIONS:
        assert conic_bound(relax(m, name)) <= optima[best] * (1 + 1e-7)

    result = orpd.solve(m, gap=0.001)
    assert result.objective == pytest.approx(optima[best], rel=1e-6)
    assert result.taps == {
        "2": {"position": best, "ratio": oracle.RATIOS[best]},
        "4": {"position": best, "ratio": SECOND[best]},
    }
    assert result.gap_percent <= 0.001 and result.lower_bound <= optima[best] * (1 + 1e-7)
    assert result.unchanged_objective == pytest.approx(optimum_at(1, 1), rel=1e-6)
    apart = SHUNTS_LOCKED | {"tap": {"4": {"ratios": SECOND}}}
    assert orpd.solve(two_transformers(), controls=apart).objective < result.lower_bound


@pytest.mark.slow
def test_ganged_taps_make_one_move_and_may_stay_out_of_step():
    case = two_transformers()
    case["branch"][3, 8] = 0.9
    one = orpd.solve(case, controls=ganged(moves={"budget": 1}))
    assert one.objective == pytest.approx(min(optimum_at(p, p) for p in range(3)), rel=1e-6)
    none = orpd.create_model(case, controls=ganged(moves={"budget": 0}))
    assert [tap.ratio.bounds for tap in none.grid.tap.values()] == [
        (1, 1),
        pytest.approx((0.9,) * 2),
    ]
    assert orpd.solve(case, controls=ganged()).unchanged_objective is None


def test_followers_stay_together_when_their_leader_is_out_of_service():
    case = oracle.small_grid(3, awkward=True)
    case["branch"][[0, 3], 8], case["branch"][1, 10] = 1.0, 0
    grid = orpd.create_model(case, controls={"tap": {n: {"follows": 2} for n in "14"}}).grid
    assert list(grid.tap) == ["1", "4"] and grid.tap["1"].position is grid.tap["4"].position


@pytest.mark.parametrize(
    ("taps", "message"),
    [
        ({"4": {"follows": 22}}, r"\[tap.4\]: unknown tap to follow '22'; did you mean '2'"),
        ({"4": {"follows": 2}, "2": {"locked": True}}, "must not be locked"),
        ({"4": {"follows": 2}, "2": {"follows": 4}}, "follows a tap itself"),
        ({"4": {"follows": 2, "ratios": [1, 1.1]}}, "2 positions, and '2' 17"),
    ],
)
def test_a_wrong_leader_is_named(taps, message):
    with pytest.raises(orpd.ControlsError, match=message):
        orpd.create_model(two_transformers(), controls={"tap": taps})


def hours():
    cases = [oracle.small_grid(3), oracle.small_grid(3)]
    cases[0]["bus"][2, 3], cases[1]["bus"][2, 3] = 75, -25
    return cases


def day(controls=oracle.FEW_RATIOS):
    cases, m = hours(), pyo.ConcreteModel()
    m.first = orpd.GridBlock(data=cases[0], controls=controls)
    m.second = orpd.GridBlock(data=cases[1], controls=controls, shares=m.first)
    m.objective = pyo.Objective(expr=m.first.objective() + m.second.objective())
    return m


@cache
def costs_by_setting():
    """Of each hour, by ratio and steps."""
    return {
        (ratio, on): [
            oracle.power_flow_optimum(oracle.with_settings(c, ratio, on * c["bus"][2, 5]))
            for c in hours()
        ]
        for ratio in oracle.RATIOS
        for on in (0, 1)
    }


@pytest.mark.slow
def test_operating_points_that_share_controls_get_the_best_common_setting():
    costs = costs_by_setting()
    (ratio, on), optimum = min(((s, sum(c)) for s, c in costs.items()), key=lambda pair: pair[1])
    apart = np.min(list(costs.values()), axis=0).sum()
    m = pickle.loads(pickle.dumps(day()))
    for name in RELAXATIONS:
        assert conic_bound(relax(m, name)) <= optimum * (1 + 1e-8)

    result = orpd.solve(m, gap=0.001)
    assert apart < result.lower_bound <= optimum == pytest.approx(result.objective, rel=1e-6)
    for grid in result.grids.values():
        assert (grid.taps["2"]["ratio"], grid.shunts["shunt_3"]["steps_on"]) == (ratio, on)


@pytest.mark.slow
def test_a_shared_move_is_paid_for_once():
    price = {"moves": {"price": 0.5}}
    totals = (
        sum(costs) + 0.5 * ((ratio != 1) + (on != 1))
        for (ratio, on), costs in costs_by_setting().items()
    )
    assert orpd.solve(day(oracle.FEW_RATIOS | price)).objective == pytest.approx(min(totals))


def test_the_members_of_an_indexed_grid_can_share_with_the_first():
    m = pyo.ConcreteModel()
    m.hour = orpd.GridBlock(range(3), data="case14", shares=lambda h: m.hour[0] if h else None)
    assert sum(var.is_integer() for var in m.component_data_objects(pyo.Var)) == 4
    copy = m.clone()
    assert copy.hour[2].shunt["shunt_9"].steps_on is copy.hour[0].shunt["shunt_9"].steps_on
    assert copy.hour[2].shunt["shunt_9"].steps_on is not m.hour[0].shunt["shunt_9"].steps_on


def test_what_cannot_be_shared_is_refused():
    m = day()
    for options, message in (
        ({"shares": m.first}, "17 positions, so it cannot share the 3"),
        ({"shares": m.first, "controls": oracle.FEW_RATIOS | {"moves": {"budget": 1}}}, "counts"),
        ({"shares": "first"}, "one grid that has been built"),
    ):
        with pytest.raises(orpd.ModelError, match=message):
            m.third = orpd.GridBlock(data=hours()[0], **options)
        m.del_component("third")
    m.first.deactivate()
    with pytest.raises(orpd.ModelError, match="'second' shares the controls of a grid that is not"):
        orpd.bound(m)
