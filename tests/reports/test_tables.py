import math

import pytest

import pyomo_orpd as orpd
from tests.studies.grids import tiny


@pytest.fixture(scope="module")
def result():
    return orpd.solve(tiny(), controls={"bus": {"2": {"v_max": 1.04}}})


def test_the_tables_balance_power(result):
    buses, units, branches = result.buses, result.generators, result.branches
    assert list(buses.pd) == pytest.approx([0, 40, 20])
    assert units.pg.sum() == pytest.approx(60 + branches.loss.sum())
    from_shunt = result.switched_shunts.bs["c"] * buses.vm["3"] ** 2
    assert units.qg.sum() + from_shunt == pytest.approx(18 + (branches.qf + branches.qt).sum())


def test_limits_are_those_in_force_and_reserves_reach_them(result):
    assert list(result.buses.v_max) == [1.05, 1.04, 1.05]
    unit = result.generators.loc["g"]
    assert (unit.qg + unit.q_reserve_up, unit.qg - unit.q_reserve_down) == pytest.approx((80, -50))


def test_loading_is_that_of_the_more_loaded_end(result):
    line, unit = result.branches.loc["1"], result.generators.loc["g"]
    assert line.loading_percent == pytest.approx(100 * math.hypot(unit.pg, unit.qg) / 2 / 120)


def test_devices_have_their_settings_before_and_after(result):
    tap = result.tap_changers.loc["t"]
    assert tap.ratio_before == 1.05
    assert tap.ratio == pytest.approx(0.9 + 0.0125 * tap.position)
    shunt = result.switched_shunts.loc["c"]
    assert (shunt.bs_before, shunt.bs) == pytest.approx((6, 6 * shunt.steps_on))


def test_without_a_dispatch_solved_columns_are_nan():
    bound = orpd.bound(tiny())
    solved = bound.buses.vm, bound.generators.qg, bound.branches.mva, bound.tap_changers.ratio
    assert all(len(column) and column.isna().all() for column in solved)
    assert list(bound.buses.vm_before) == [1, 1, 1]


def test_without_devices_their_tables_are_empty():
    result = orpd.solve(tiny(), controls={"taps": {"locked": True}, "shunts": {"locked": True}})
    assert list(result.tap_changers.ratio) == list(result.switched_shunts.bs) == []
