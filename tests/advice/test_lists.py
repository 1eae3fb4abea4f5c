"""What `advise` lists, replayed in PYPOWER and counted against enumeration."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_orpd as orpd
from benchmarks.advice import BAND
from benchmarks.fewest_actions import (
    CONTROLS,
    TOLERANCE,
    excesses,
    outcome,
    random_grid,
    replayed,
    worst_harm,
)
from benchmarks.field import losses, tables
from benchmarks.outage_flow import within_reactive_limits, without
from pyomo_orpd.problems.advice.confirming import Checker
from pyomo_orpd.search.advice.states import Grid

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_orpd.ORPDWarning")
SOUND, NEEDS_TWO = 2, 3  # seeds of random grids


def mending(seed, controls=None, **options):
    controls = CONTROLS | (controls or {})
    return orpd.advise(random_grid(seed), controls=controls, worth=math.inf, **options)


def names(result):
    return [(action["kind"], action["name"]) for action in result.actions]


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(2000, 3000), st.sampled_from([0.0, 0.01, 0.02]), st.sampled_from([0.002, 0.02]))
def test_every_state_is_as_listed_and_does_no_harm(seed, margin, worth):
    case = random_grid(seed)
    result = orpd.advise(case, controls=CONTROLS, margin=margin, worth=worth)
    states = replayed(case, result.actions)
    assert worst_harm(states) <= TOLERANCE
    purposes = [action["purpose"] for action in result.actions]
    assert purposes == sorted(purposes)
    for action, before, after in zip(result.actions, states, states[1:], strict=False):
        was, vm = before["bus"][:, 7], after["bus"][:, 7]
        listed = [action[key] for key in ("losses_mw", "vm_min", "vm_max")]
        assert listed == pytest.approx([losses(after), vm.min(), vm.max()], abs=1e-5)
        if action["kind"] == "voltage":
            assert action["after"] == round(action["after"], 3)
        if action["purpose"] == "loss":
            assert losses(before) - losses(after) >= worth - 1e-4
            assert (vm <= np.maximum(was, 1.04 - margin) + TOLERANCE).all()
            assert (vm >= np.minimum(was, 0.96 + margin) - TOLERANCE).all()
            assert action["kind"] != "voltage" or abs(action["after"] - action["before"]) < 0.0201

    holds = np.concatenate(excesses(states[-1])).max() <= TOLERANCE
    assert result.status == ("feasible" if holds else "least_violation")
    assert orpd.power_flow(result.model_data).losses_mw == pytest.approx(losses(states[-1]), 1e-5)
    unchanged = {"1", "2", "3"} - {name for kind, name in names(result) if kind == "voltage"}
    assert all(result.set_points[g]["vg"] == case["gen"][int(g) - 1, 5] for g in unchanged)
    assert result.certified and result.advice["further_saving_mw"] >= 0


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "fewest"), [(SOUND, 0), (27, 1), (NEEDS_TWO, 2), (9, 3)])
def test_the_count_is_the_fewest_by_enumeration(seed, fewest):
    found = outcome(seed)
    assert (found.fewest, found.count, found.mends_all) == (fewest, fewest, True)
    assert found.result.advice["fewest_proven"] is (fewest < 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "without_it"),
    [(27, {"overshoot": 0.0}), (27, {"most_tries": 0, "least_tries": 0})],
    ids=["going further than predicted", "changing controls together"],
)
def test_each_heuristic_saves_an_action_or_mends_more(seed, without_it, tune):
    def rank():
        found = outcome(seed, lambda case: None)
        return not found.mends_all, found.count

    with_it = rank()
    tune(advice=without_it)
    assert with_it < rank()


@pytest.mark.slow
def test_a_change_is_split_where_no_order_of_whole_changes_is_safe():
    case, result = random_grid(23), mending(23)
    assert len(result.actions) > len(set(names(result)))
    states = replayed(case, result.actions)
    assert worst_harm(states) <= TOLERANCE and excesses(states[-1])[0].max() <= TOLERANCE
    for action in result.actions:
        own = [each for each in result.actions if each["name"] == action["name"]]
        own = [each for each in own if each["kind"] == action["kind"]]
        assert (action["stage"], action["stages"]) == (own.index(action) + 1, len(own))
        assert [each["before"] for each in own[1:]] == [each["after"] for each in own[:-1]]
    last_stages = [each for each in result.actions if each["stage"] == each["stages"]]
    assert worst_harm(replayed(case, last_stages)) > TOLERANCE


@pytest.mark.slow
def test_settings_without_a_safe_order_are_refused_by_their_step(tune):
    tune(advice={"most_tries": 4})
    result = mending(63)
    assert "is unsafe: branch" in result.advice["unsafe"] and "Its step" in result.message
    assert result.status == "least_violation" and not result.advice["fewest_proven"]
    assert worst_harm(replayed(random_grid(63), result.actions)) <= TOLERANCE


@pytest.mark.slow
def test_the_check_refuses_what_a_careless_search_lists(monkeypatch):
    monkeypatch.setattr(Grid, "ceilings", lambda self, state: np.full(len(state.excess), 9.0))
    case, checked = random_grid(63), mending(63)
    assert worst_harm(replayed(case, checked.actions)) <= TOLERANCE and checked.advice["unsafe"]
    monkeypatch.setattr(Checker, "harms", lambda self, before, after: ())
    assert worst_harm(replayed(case, mending(63).actions)) > 100 * TOLERANCE


@pytest.mark.slow
def test_an_overload_is_reported_and_gets_no_worse_and_the_bound_allows_for_it():
    case = random_grid(SOUND)
    case["branch"][:, 5] = 0
    case["branch"][0, 5] = 0.5 * np.hypot(*within_reactive_limits(case)["branch"][0, 13:15])
    result = orpd.advise(case, controls=CONTROLS, worth=0.001)
    assert result.status == "least_violation" and "Overloads" in result.message
    assert [each.element for each in result.violations] == ["branch 1"]
    assert worst_harm(replayed(case, result.actions)) <= TOLERANCE
    assert orpd.bound(case, "loss", controls=CONTROLS, fixed_power=True).status == "infeasible"
    assert result.certified and result.lower_bound <= result.objective


@pytest.mark.slow
def test_the_optimum_saves_no_more_than_is_said():
    advice = orpd.advise(random_grid(NEEDS_TWO), controls=CONTROLS)
    optimum = orpd.solve(
        random_grid(NEEDS_TWO), "loss", "tcr2", controls=CONTROLS, fixed_power=True
    )
    assert 0 < advice.losses_mw - optimum.losses_mw <= advice.advice["further_saving_mw"] + 1e-6


@pytest.mark.slow
def test_a_power_flow_is_restored_and_the_limits_are_then_mended():
    """A load of 1.1 p.u. behind a reactance of 0.5 has no solution below a source of √1.1."""
    bus = np.array([[k, 5 - 2 * k, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9] for k in (1, 2)], float)
    bus[1, 2], gen = 110, np.zeros((1, 21))
    gen[0, :10] = 1, 0, 0, 300, -300, 1.0, 100, 1, 300, 0
    branch = np.array([[1, 2, 1e-4, 0.5, 0, 0, 0, 0, 0, 0, 1, -360, 360]], float)
    case = {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch}
    bank = {"shunt": {"bank": {"bus": "2", "blocks": [[2, 20]]}}}

    result = orpd.advise(case, controls=bank, worth=math.inf)
    assert not result.before["converged"] and "restores a power flow" in result.message
    assert result.status == "feasible" and len(set(names(result))) <= 2
    bus[1, 5], gen[0, 5] = 20 * result.shunts["bank"]["steps_on"], result.set_points["1"]["vg"]
    assert 0.9 <= within_reactive_limits(case)["bus"][1, 7] <= 1.1

    bus[1, [2, 5]], gen[0, 5] = (400, 0), 1.0
    hopeless = orpd.advise(case, controls=bank)
    assert (hopeless.status, hopeless.actions, hopeless.model_data) == ("infeasible", [], None)
    assert "No settings were found that restore a power flow" in hopeless.message


@pytest.mark.slow
def test_the_operators_rules_hold():
    free = names(mending(NEEDS_TWO))
    assert (
        len(mending(NEEDS_TWO, max_actions=1).actions)
        == len(mending(NEEDS_TWO, {"actions": {"budget": 1}}).actions)
        == 1
    )
    assert {kind for kind, _ in names(mending(NEEDS_TWO, {"generators": {"locked": True}}))} <= {
        "tap",
        "shunt",
    }
    assert {kind for kind, _ in names(mending(NEEDS_TWO, {"moves": {"budget": 0}}))} <= {
        "voltage",
        "reactive",
    }
    narrow = mending(NEEDS_TWO, {"generators": {"max_change": 0.004}, "moves": {"max_steps": 1}})
    assert (
        free
        and names(narrow)
        and worst_harm(replayed(random_grid(NEEDS_TWO), narrow.actions)) <= TOLERANCE
    )
    assert all(
        abs(k["vg"] - k["vg_before"]) < 0.00401 for g, k in narrow.set_points.items() if g != "4"
    )
    assert all(abs(move["position"] - move["position_before"]) == 1 for move in narrow.moves)


@pytest.mark.slow
def test_a_margin_and_a_band_on_the_exchange_are_mended_like_any_limit():
    case = random_grid(SOUND)
    case["branch"][:, 5], now = 0, within_reactive_limits(case)["gen"][0, 2]
    rules = {
        "buses": {"margin": 0.005},
        "interface": {"up": {"generators": ["1"], "q_max": now - 5}},
    }
    result = orpd.advise(case, controls=CONTROLS | rules, worth=math.inf)
    end = replayed(case, result.actions)[-1]
    assert result.status == "feasible" and end["gen"][0, 2] <= now - 5 + 1e-3
    assert (
        0.965 - TOLERANCE <= end["bus"][:, 7].min() <= end["bus"][:, 7].max() <= 1.035 + TOLERANCE
    )


@pytest.mark.slow
def test_devices_that_move_together_are_one_action():
    case = random_grid(SOUND)
    case["branch"] = np.vstack([case["branch"], case["branch"][5]])
    case["branch"][:, 5], case["branch"][[5, 8], 8] = 0, 0.95
    case["bus"][6, 11] = within_reactive_limits(case)["bus"][6, 7] - 0.02
    taps = {"tap": {"2": {"locked": True}, "9": {"follows": "6"}}, "taps": CONTROLS["taps"]}
    controls = taps | {"generators": {"locked": True}, "shunts": {"locked": True}}
    [action] = orpd.advise(case, controls=controls, worth=math.inf).actions
    assert [(k["name"], k["after"]) for k in action["followers"]] == [("9", action["after"])]
    assert excesses(replayed(case, [action])[-1])[0].max() <= TOLERANCE


@pytest.mark.slow
def test_no_harm_is_done_after_any_outage_and_its_limits_are_mended(tune):
    tune(advice={"most_new_outages": 1})
    case, outages = random_grid(20), ["branch 3", "branch 5", "branch 8"]
    plain = orpd.advise(case, controls=CONTROLS, worth=0.002)
    result = orpd.advise(case, controls=CONTROLS, worth=0.002, secure=outages)

    def states(advice):
        return {name: replayed(without(case, name), advice.actions) for name in outages}

    assert max(map(worst_harm, states(plain).values())) > 100 * TOLERANCE
    after = states(result)
    assert max(map(worst_harm, [*after.values(), replayed(case, result.actions)])) <= TOLERANCE
    holds = [k for k, each in after.items() if np.concatenate(excesses(each[-1])).max() <= 1e-6]
    assert result.security["secured"] == holds
    left = [
        sum((excesses(each[k])[0] > TOLERANCE).sum() for each in after.values()) for k in (0, -1)
    ]
    assert left[1] < left[0]


@pytest.mark.slow
def test_case118_is_mended_by_two_actions(shared):
    path = shared / "cases/paper/case118.m"
    result, case = orpd.advise(path, controls=BAND, worth=math.inf), tables(path)
    case["bus"][:, 11:13] = 1.05, 0.95
    states = replayed(case, result.actions)
    assert len(result.actions) <= 2 and worst_harm(states) <= TOLERANCE
    assert excesses(states[0])[0].max() > 0.005 and excesses(states[-1])[0].max() <= TOLERANCE
