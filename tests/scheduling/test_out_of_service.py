"""Schedules in which transformers leave service and return, and the replay of their orders."""

import math
from dataclasses import replace

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.network.solution import State
from pyomo_orpd.problems.scheduling import period as period_module
from pyomo_orpd.results import schedule_wording
from pyomo_orpd.results.schedule_replay import DispatchedPeriod, faults_of_orders
from tests.scheduling.days import series

RATIOS = [0.9, 0.925, 0.95, 0.975, 1.0]
ALWAYS, RETURNS, STARTS_LATE = "11111", "10001", "00111"
TOGETHER, FOLLOWS = {"taps": {"together": True}}, {"tap": {"b": {"follows": "a"}}}


def substation(**service):
    """Return a load behind parallel transformers, each with a digit for its service by period.

    The losses fall as the load's voltage rises, so each transformer is best at the lowest ratio.
    """
    bus = {"vm": 1.0, "va": 0.0, "base_kv": 100.0}
    transformer = {"from_bus": "1", "to_bus": "2", "resistance": 0.02, "reactance": 0.2}
    transformer |= {"branch_type": "transformer", "transformer_tap_ratio": 1.0}
    supply = {"bus": "1", "p_min": 0, "p_max": 300, "q_min": -200, "q_max": 200, "pg": 50, "vg": 1}
    elements = {
        "bus": {
            "1": bus | {"v_min": 1.0, "v_max": 1.0, "matpower_bustype": "ref"},
            "2": bus | {"v_min": 0.85, "v_max": 1.1, "matpower_bustype": "PQ"},
        },
        "branch": {
            name: transformer | {"in_service": series(digit == "1" for digit in digits)}
            for name, digits in service.items()
        },
        "generator": {"grid": supply},
        "load": {"town": {"bus": "2", "p_load": 40.0, "q_load": 16.0}},
    }
    return {"system": {"baseMVA": 100.0, "time_keys": list("12345")}, "elements": elements}


def scheduled(data, controls=None, **options):
    controls = dict(controls or {})
    controls["taps"] = {"ratios": RATIOS} | controls.get("taps", {})
    return orpd.schedule(data, "loss", "tcr2", controls=controls, **options)


def positions(day, name):
    """Return a transformer's position in each period, or None where it is out of service."""
    return [each.taps.get(name, {}).get("position") for each in day.periods.values()]


def ordered(day):
    return [(o["period"], o["name"], o["position_before"], o["position"]) for o in day.orders]


@pytest.mark.slow
def test_a_transformer_returns_within_one_move_of_where_it_was_left():
    day = scheduled(substation(a=RETURNS, b=ALWAYS), max_steps=1)
    assert positions(day, "a") == [3, None, None, None, 2]
    assert all(abs(before - after) == 1 for _, _, before, after in ordered(day))


@pytest.mark.slow
def test_a_move_on_returning_counts_against_the_budget():
    day = scheduled(substation(a=RETURNS, b=ALWAYS), {"moves": {"budget": 1}})
    assert ordered(day) == [("2", "b", 4, 0), ("5", "a", 4, 0)]


@pytest.mark.slow
@pytest.mark.parametrize("controls", [TOGETHER, FOLLOWS], ids=["together", "follows"])
def test_a_follower_has_no_more_moves_while_its_leader_is_out(controls):
    day = scheduled(substation(a=RETURNS, b=ALWAYS), controls, max_moves=1, max_steps=2)
    assert ordered(day) == [("1", "a", 4, 2), ("1", "b", 4, 2)]


@pytest.mark.slow
@pytest.mark.parametrize("controls", [TOGETHER, FOLLOWS], ids=["together", "follows"])
def test_joining_the_others_is_a_move_of_that_device_alone_and_has_a_price(controls):
    day = scheduled(substation(a=STARTS_LATE, b=ALWAYS), controls, max_moves=1, move_price=0.001)
    assert ordered(day) == [("1", "b", 4, 0), ("3", "a", 4, 0)]
    assert day.price_of_moves == pytest.approx(0.002)


@pytest.mark.slow
def test_the_limits_of_a_leader_hold_before_it_is_in_service():
    controls = {"tap": {"a": {"max_steps": 1}, "b": {"follows": "a", "max_steps": 4}}}
    day = scheduled(substation(a=STARTS_LATE, b=ALWAYS), controls)
    assert positions(day, "b") == [3, 2, 3, 2, 1]


@pytest.mark.slow
def test_the_follower_of_a_continuous_leader_stays_continuous_and_gets_no_orders():
    controls = {"tap": {"a": {"continuous": True}, "b": {"follows": "a"}}}
    day = scheduled(substation(a=RETURNS, b=ALWAYS), controls, max_moves=0)
    assert day.orders == [] and positions(day, "b") == pytest.approx([0] * 5, abs=1e-3)


@pytest.mark.slow
def test_a_follower_that_is_out_of_step_keeps_max_steps_too():
    data = substation(a=ALWAYS, b=ALWAYS)
    data["elements"]["branch"]["b"]["transformer_tap_ratio"] = 0.95
    day = scheduled(data, FOLLOWS, max_steps=1, max_moves=1)
    assert ordered(day) == [("1", "a", 4, 3), ("1", "b", 2, 3)]
    assert positions(scheduled(data, FOLLOWS, max_moves=0), "b") == [2] * 5


@pytest.mark.slow
def test_a_transformer_that_cannot_get_far_enough_on_its_return_is_proven_not_to():
    """Alone, a transformer needs a ratio of 0.95 or less to hold the load at 1.0 per unit."""
    data = substation(a="00001", b="11110")
    data["elements"]["bus"]["2"]["v_min"] = series([0.85] * 4 + [1.0])
    assert scheduled(data, max_steps=2).status == "feasible"
    day = scheduled(data, max_steps=1)
    assert day.status == "infeasible" and "'5' has no dispatch with the settings" in day.message


def test_devices_that_are_never_in_service_together_still_need_as_many_positions():
    controls = {"tap": {"b": {"follows": "a", "ratios": [0.95, 1.0]}}}
    with pytest.raises(orpd.ORPDError, match=r"\[tap.b\]: it has 2 positions, and 'a' 5"):
        scheduled(substation(a="11000", b=STARTS_LATE), controls)


@pytest.mark.slow
def test_transformers_that_are_parallel_only_in_some_periods_are_warned_of():
    data = substation(a=ALWAYS, b=ALWAYS)
    elements = data["elements"]
    elements["bus"]["3"], elements["branch"]["b"]["to_bus"] = dict(elements["bus"]["2"]), "3"
    coupler = {"from_bus": "2", "to_bus": "3", "resistance": 0, "reactance": 0}
    elements["branch"]["coupler"] = coupler | {"in_service": series([True] * 4 + [False])}
    with pytest.warns(orpd.ORPDWarning, match="'a', 'b' are parallel only in some periods"):
        day = scheduled(data, TOGETHER)
    assert positions(day, "a") == positions(day, "b")


@pytest.mark.slow
def test_a_schedule_whose_orders_fail_the_replay_is_withheld(monkeypatch):
    """The planner is made to forget max_steps."""
    control = period_module._scheduled
    monkeypatch.setattr(
        period_module, "_scheduled", lambda *a: replace(control(*a), max_steps=math.inf)
    )
    day = scheduled(substation(a=RETURNS, b=ALWAYS), max_steps=1)
    assert (day.status, day.objective, day.orders) == ("unsolved", None, [])
    assert "in period '1', tap a moves 4 positions, and max_steps is 1" in day.message
    assert {each.status for each in day.periods.values()} == {"unsolved"}


@pytest.fixture(scope="module")
def any_solution():
    return orpd.solve("case9", relaxation="tcr2")._solution


def faults(any_solution, orders, controls, dispatched=None):
    """Replay orders of (period, name, before, after). Transformer a is out in period 2 of 3."""
    orders = [dict(zip(["period", "name", "before", "after"], o, strict=True)) for o in orders]
    ratios, periods = {"a": 1.0, "b": 1.0}, []
    for period in "123":
        data = substation(a=ALWAYS, b=ALWAYS)
        del data["system"]["time_keys"]
        for name, branch in data["elements"]["branch"].items():
            branch["in_service"] = (period, name) != ("2", "a")
        ratios |= {each["name"]: each["after"] for each in orders if each["period"] == period}
        taps = {name: State(0, ratio, 1) for name, ratio in (ratios | (dispatched or {})).items()}
        case = load_case(data, {"taps": {"ratios": RATIOS}} | controls)
        periods.append(DispatchedPeriod(period, case, replace(any_solution, taps=taps)))
    return faults_of_orders([each | {"kind": "tap"} for each in orders], periods)


@pytest.mark.parametrize(
    ("orders", "controls", "fault"),
    [
        ([("3", "a", 1.0, 0.95)], {"moves": {"max_steps": 1}}, "'3', tap a moves 2 positions"),
        ([("1", "a", 1.0, 0.9), ("3", "a", 0.9, 1.0)], {"moves": {"max_moves": 1}}, "makes move 2"),
        ([("3", "a", 1.0, 0.9), ("3", "b", 1.0, 0.9)], {"moves": {"budget": 1}}, "2 devices move"),
        (
            [("2", "a", 1.0, 0.9)],
            {},
            "tap a gets an order, but is not a discrete device in service",
        ),
        ([("1", "a", 1.0, 0.9), ("3", "a", 1.0, 0.95)], {}, "does not start from the setting"),
        ([("1", "a", 1.0, 0.96)], {}, "0.96, which is not an allowed setting"),
        ([("1", "a", 1.0, 0.95), ("1", "a", 0.95, 0.9)], {}, "more than one order"),
        ([("2", "b", 1.0, 0.9)], FOLLOWS, "'3', the devices that move with tap a are not at one"),
        ([("4", "a", 1.0, 0.9)], {}, "the unknown period '4'"),
    ],
)
def test_the_replay_names_each_kind_of_fault(any_solution, orders, controls, fault):
    assert fault in faults(any_solution, orders, controls)[0]


def test_the_replay_accepts_orders_at_their_limits_only_if_they_lead_to_the_dispatch(any_solution):
    controls = FOLLOWS | {"moves": {"max_steps": 1, "max_moves": 1, "budget": 1}}
    orders = [("1", "a", 1.0, 0.975), ("1", "b", 1.0, 0.975)]
    assert faults(any_solution, orders, controls) == []
    [first, *_] = faults(any_solution, orders, controls, dispatched={"b": 0.95})
    assert first == "in period '1', the orders do not leave tap b at the setting of the dispatch"


@pytest.mark.slow
def test_the_periods_that_break_a_limit_of_the_case_are_counted():
    def ease_the_last(model, period):
        if period == "5":
            model.grid.vm["2"].setub(1.2)

    data = substation(a=ALWAYS, b=ALWAYS)
    data["elements"]["bus"]["2"]["v_max"] = 1.05
    day = scheduled(data, extend=ease_the_last)
    assert [each.buses.vm["2"] > 1.05 for each in day.periods.values()] == [False] * 4 + [True]
    assert schedule_wording.comparison(day)[1] == ("periods with limits broken", "0", "1")


@pytest.mark.slow
def test_the_outages_of_all_branches_include_one_that_enters_service_later():
    """In the last period, `a` alone feeds the load."""
    security = scheduled(substation(a=STARTS_LATE, b="11110"), secure="branches").security
    assert security["secured"] == []
    assert security["unsecured"]["branch a"].startswith("in period '5', it splits the grid")
    assert security["unsecured"]["branch b"].startswith("in period '1', it splits the grid")
