"""Each kind of device, control and objective, against enumeration."""

import math

import numpy as np
import pytest

import pyomo_orpd as orpd
from tests import oracle
from tests.helpers import RELAXATIONS, conic_bound, relax

CASE = oracle.small_grid(5)
CASE["branch"][oracle.TAP, 8] = PRESENT = 1.043  # not an allowed ratio
CASE["bus"][oracle.SHUNT, 4:6] = 0, 60
LOCKED = {"taps": {"locked": True}, "shunts": {"locked": True}}
WITH_PRESENT = [*oracle.RATIOS, PRESENT]


def moves(ratio, bs):
    return (ratio != PRESENT) + (bs != 60)


def with_voltages(rows, low, high):
    case = oracle.with_settings(CASE, PRESENT, 60)
    case["bus"][rows, 11:13] = high, low
    return case


def deviation(point):
    return ((point.vm - [1, 1, 1.02, 1]) ** 2).sum()


TARGET = {"bus": {"3": {"target": 1.02}}}
FEATURES = {  # controls, objective, and the arguments of the enumeration
    "range": (
        {"taps": {"min_ratio": 0.92, "max_ratio": 1.04, "step": 0.03}},
        "cost",
        {"ratios": [0.92, 0.95, 0.98, 1.01, 1.04]},
    ),
    "uneven list": (
        {"tap": {"2": {"ratios": [0.9, 0.96, 0.97, 1.08]}}},
        "cost",
        {"ratios": [0.9, 0.96, 0.97, 1.08]},
    ),
    "one ratio": ({"tap": {"2": {"ratios": [0.97]}}}, "cost", {"ratios": [0.97]}),
    "bank": (
        {"shunts": {"steps": 4}},
        "loss",
        {"shunts": [0, 15, 30, 45, 60], "objective": oracle.generation},
    ),
    "bank with reactors": (
        {"shunt": {"shunt_3": {"bs_min": -20, "bs_max": 40, "steps": 3}}},
        "cost",
        {"shunts": [-20, 0, 20, 40]},
    ),
    "reactor": (
        {"shunts": {"bs_min": -20, "bs_max": 0, "steps": 2}},
        "cost",
        {"shunts": [0, -10, -20]},
    ),
    "locked tap": ({"tap": {"2": {"locked": True}}}, "cost", {"ratios": [PRESENT]}),
    "all locked": (LOCKED, "cost", {"ratios": [PRESENT], "shunts": [60]}),
    "steps per tap": (
        {"taps": {"ratios": [0.95, 0.98, 1.01, 1.04], "max_steps": 1}},
        "cost",
        {"ratios": [1.01, 1.04]},
    ),
    "budget": (
        {"moves": {"budget": 1}},
        "cost",
        {"ratios": WITH_PRESENT, "extra": lambda *s: 0 if moves(*s) <= 1 else math.inf},
    ),
    "price": (
        {"moves": {"price": 4}},
        "cost",
        {"ratios": WITH_PRESENT, "extra": lambda *s: 4 * moves(*s)},
    ),
    "price of one": (
        {"tap": {"2": {"move_price": 50}}},
        "cost",
        {"ratios": WITH_PRESENT, "extra": lambda ratio, bs: 50 * (ratio != PRESENT)},
    ),
    "voltage by bus": (
        {"bus": {"1": {"v_max": 1.0}}},
        "cost",
        {"case": with_voltages([0], 0.94, 1.0)},
    ),
    "voltage by level": (
        {"level": {"230": {"v_min": 0.97, "v_max": 1.0}}},
        "cost",
        {"case": with_voltages([2, 3], 0.97, 1.0)},
    ),
    "single slack": (
        {"active_power": {"fixed": True}},
        "loss",
        {"objective": oracle.generation, "zero": lambda x: [x.pg[1] - 0.4]},
    ),
    "named slack": (
        {"active_power": {"fixed": True, "slack": "2"}},
        "cost",
        {"zero": lambda x: [x.pg[0] - 0.8]},
    ),
    "distributed slack": (
        {"active_power": {"fixed": True, "slack": "distributed"}},
        "cost",
        {"zero": lambda x: [(x.pg[0] - 0.8) / 250 - (x.pg[1] - 0.4) / 90]},
    ),
    "voltage deviation": (TARGET, "voltage", {"objective": deviation}),
    "reactive": (
        {},
        "reactive",
        {
            "objective": lambda x: 100 * abs(x.qg).sum(),
            "at_least_zero": lambda x: x.qg,
            "shunts": [0],
        },
    ),
    "weighted": (
        TARGET,
        "loss + 300*voltage + 0.1*moves",
        {
            "ratios": WITH_PRESENT,
            "objective": lambda x: oracle.generation(x) + 300 * deviation(x),
            "extra": lambda *s: 0.1 * moves(*s),
        },
    ),
}
FEATURES["reactive"][0]["shunts"] = {"bs_min": -1, "bs_max": 0}


@pytest.mark.slow
@pytest.mark.parametrize("name", FEATURES)
def test_the_dispatch_is_the_enumerated_optimum_and_no_bound_is_above_it(name):
    controls, objective, arguments = FEATURES[name]
    optimum = oracle.enumerated(**{"case": CASE} | arguments)
    m = orpd.create_model(CASE, objective, oracle.FEW_RATIOS | controls)
    assert orpd.solve(m).objective == pytest.approx(optimum, rel=2e-6, abs=1e-7)
    for relaxation in RELAXATIONS:
        assert conic_bound(relax(m, relaxation)) <= optimum * (1 + 1e-8)


@pytest.mark.slow
def test_continuous_devices_beat_a_fine_enumeration_by_little():
    result = orpd.solve(
        CASE, controls={"taps": {"continuous": True}, "shunts": {"continuous": True}}
    )
    settings = result.taps["2"]["ratio"], 60 * result.shunts["shunt_3"]["steps_on"]
    assert result.objective == pytest.approx(
        oracle.power_flow_optimum(oracle.with_settings(CASE, *settings))
    )
    coarse = oracle.enumerated(CASE, np.linspace(0.96, 1.04, 5), np.linspace(0, 45, 4))
    assert result.lower_bound <= result.objective <= coarse < result.objective * 1.001


@pytest.mark.slow
def test_a_new_shunt_is_added_to_the_solved_case():
    svc = {"bus": "2", "bs_min": -30, "bs_max": 30, "continuous": True}
    result = orpd.solve(
        CASE,
        controls={"taps": {"locked": True}, "shunt": {"svc": svc, "shunt_3": {"locked": True}}},
    )
    case = oracle.with_settings(CASE, PRESENT, 60)
    case["bus"][1, 5] = result.model_data.data["elements"]["shunt"]["svc"]["bs"]
    assert result.objective == pytest.approx(oracle.power_flow_optimum(case))
    assert result.objective < oracle.power_flow_optimum(CASE)


@pytest.mark.slow
def test_the_fewest_moves_that_meet_the_limits():
    case = with_voltages([0, 1], 1.0, 1.06)
    case["bus"][2, 11] = 0.97
    assert oracle.power_flow_optimum(case) == math.inf
    fewest = oracle.enumerated(case, WITH_PRESENT, objective=lambda x: 1e-6 * x.pg[0], extra=moves)
    result = orpd.solve(case, "moves", controls=oracle.FEW_RATIOS)
    assert result.lower_bound <= result.objective == len(result.moves) == round(fewest)


@pytest.mark.slow
def test_a_budget_of_zero_is_the_locked_result_and_more_moves_only_help():
    locked = orpd.solve("case14", controls=LOCKED)
    results = [orpd.solve("case14", controls={"moves": {"budget": budget}}) for budget in range(4)]
    assert results[0].objective == pytest.approx(locked.objective, rel=1e-8)
    assert results[0].lower_bound == pytest.approx(locked.lower_bound, rel=1e-6)
    assert [len(result.moves) for result in results] == [0, 1, 2, 3]
    objectives = [result.objective for result in results]
    assert objectives == sorted(objectives, reverse=True)
