"""Each released key of a controls file, by what it does to a dispatch."""

import pytest

import pyomo_orpd as orpd
from tests.released.saved import CASE

TAPS, SHUNTS = {"taps": {"locked": True}}, {"shunts": {"locked": True}}


def solve(controls, objective="loss"):
    return orpd.solve(CASE, objective, controls=controls)


def test_by_default_a_tap_has_17_ratios_and_a_shunt_is_on_or_off():
    grid = orpd.create_model(CASE).grid
    assert (grid.tap["2"].position.bounds, grid.tap["2"].position.value) == ((0, 16), 8)
    assert grid.shunt["shunt_3"].steps_on.bounds == (0, 1)


def test_locked_devices_are_no_devices():
    result = solve(TAPS | SHUNTS | {"tap": {"3": {"locked": False, "ratios": [0.97]}}})
    assert (result.taps, result.shunts) == ({"3": {"position": 0, "ratio": 0.97}}, {})


def test_a_continuous_device_does_at_least_as_well_and_is_never_counted():
    result = solve(SHUNTS | {"taps": {"continuous": True}, "moves": {"budget": 0}})
    assert result.objective < result.unchanged_objective - 1e-3


def test_max_steps_count_from_the_nearest_allowed_ratio():
    taps = solve({"taps": {"max_steps": 1}}).taps
    assert abs(taps["2"]["position"] - 8) <= 1 and abs(taps["3"]["position"] - 6) <= 1


@pytest.mark.parametrize(
    ("controls", "moved"),
    [
        ({"moves": {"budget": 0}}, []),
        ({"moves": {"price": 10}}, []),
        ({"moves": {"price": 10}, "shunt": {"shunt_4": {"move_price": 0}}}, ["shunt_4"]),
    ],
)
def test_budgets_and_prices_hold_devices_back(controls, moved):
    assert [move["name"] for move in solve(controls).moves] == moved


def test_a_new_shunt_has_its_bus_range_steps_and_conductance():
    new = {"bus": "5", "bs_min": -4, "bs_max": 4, "steps": 4, "gs_min": 0, "gs_max": 0.001}
    result = solve(TAPS | SHUNTS | {"shunt": {"new": new | {"locked": False}}})
    assert result.shunts == {"new": {"steps_on": 4}}
    shunt = result.model_data.data["elements"]["shunt"]["new"]
    assert (shunt["bus"], shunt["bs"], shunt["gs"]) == ("5", pytest.approx(4), pytest.approx(0.001))


def test_voltage_limits_and_targets_go_by_bus_then_level_then_default():
    controls = {"buses": {"v_min": 0.9, "v_max": 1.1, "target": 1.02}}
    controls |= {"level": {"110": {"v_max": 1.08}}, "bus": {"5": {"v_max": 1.07, "target": 0.99}}}
    result = solve(controls | TAPS, "voltage")
    buses = result.buses
    assert (set(buses.v_min), list(buses.v_max)) == ({0.9}, [1.1, 1.1, 1.08, 1.08, 1.07])
    assert result.objective == pytest.approx(((buses.vm - ([1.02] * 4 + [0.99])) ** 2).sum())


@pytest.mark.parametrize(
    ("slack", "shares"),
    [("reference", [1, 0]), ("2", [0, 1]), ("distributed", [200, 90]), ({"1": 1, "2": 3}, [1, 3])],
)
def test_with_fixed_active_power_the_slack_takes_up_the_difference(slack, shares):
    units = solve(TAPS | {"active_power": {"fixed": True, "slack": slack}}).generators
    change = units.pg - units.pg_before
    assert list(change / change.sum()) == pytest.approx([s / sum(shares) for s in shares], abs=1e-5)
