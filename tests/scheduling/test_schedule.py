"""`orpd.schedule`: against enumeration, and against PYPOWER's power flow."""

import copy
import itertools
import json
import math
import signal
from functools import cache

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower import api as pypower

import pyomo_orpd as orpd
from benchmarks.field import applied, losses, pypower_flow
from benchmarks.outage_flow import excess_after
from pyomo_orpd.cli import main
from pyomo_orpd.search.dispatch import Deadline, Dispatcher
from pyomo_orpd.solvers.nlp.curvature import curvature
from tests import oracle
from tests.oracle import SHUNT, TAP
from tests.security.grids import meshed
from tests.studies.grids import over_time

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_orpd.ORPDWarning")

FACTORS = [0.4, 1.5, 0.7, 1.3]
RATIOS = [0.94, 0.97, 1.0, 1.03]
CONTROLS = {"taps": {"ratios": RATIOS}}


def grid(seed, ratio=1.03):
    case = oracle.small_grid(seed)
    case["branch"][TAP, 8], case["branch"][:, 5], case["bus"][3, 1] = ratio, 200, 2
    return case


def at_load(case, factor):
    case = copy.deepcopy(case)
    case["bus"][:, 2:4] *= factor
    return case


@cache
def values(seed, present):
    """By period and setting, the least generation. A setting is a ratio, and the shunt's state."""
    case = grid(seed, present)
    return [
        {
            (ratio, on): oracle.power_flow_optimum(
                oracle.with_settings(at_load(case, factor), ratio, on * case["bus"][SHUNT, 5]),
                oracle.generation,
            )
            for ratio in {*RATIOS, present}
            for on in (0, 1)
        }
        for factor in FACTORS
    ]


def enumerated(seed, present, max_moves=9, max_steps=9, move_price=0, budget=9):
    def total(plan):
        pairs = list(itertools.pairwise([(present, 1), *plan]))
        moved = np.array([[a != b for a, b in zip(*pair, strict=True)] for pair in pairs])
        turns = [(a[0], b[0]) for a, b in pairs if a[0] != b[0]]
        if (
            (moved.sum(axis=0) > max_moves).any()
            or (moved.sum(axis=1) > budget).any()
            or any(b not in RATIOS or round(abs(b - a) / 0.03) > max_steps for a, b in turns)
        ):
            return math.inf
        table = values(seed, present)
        return (
            sum(row[each] for row, each in zip(table, plan, strict=True)) + move_price * moved.sum()
        )

    return min(map(total, itertools.product(values(seed, present)[0], repeat=len(FACTORS))))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "present", "limits"),
    [
        (1, 0.94, {}),
        (1, 0.94, {"max_moves": 1}),
        (1, 0.94, {"max_steps": 1}),
        (1, 0.94, {"budget": 1}),
        (1, 0.94, {"max_moves": 2, "max_steps": 1, "move_price": 0.005}),
        (4, 0.992, {"max_moves": 0}),  # the present ratio is no allowed one
        (4, 0.992, {"max_moves": 1}),
        (4, 0.992, {"move_price": 0.03}),
    ],
    ids=str,
)
def test_it_agrees_with_enumeration_and_no_bound_is_above_that(seed, present, limits):
    optimum, own = enumerated(seed, present, **limits), dict(limits)
    controls = CONTROLS | ({"moves": {"budget": own.pop("budget")}} if "budget" in own else {})
    day = orpd.schedule(grid(seed, present), "loss", loads=FACTORS, controls=controls, **own)
    assert day.objective == pytest.approx(optimum, rel=1e-6)
    assert day.certified and day.lower_bound <= optimum * (1 + 1e-8)
    assert day.price_of_moves == pytest.approx(
        len(day.orders) * limits.get("move_price", 0), abs=1e-9
    )


@pytest.mark.slow
def test_the_limits_in_that_test_bind():
    for limits in {"max_moves": 1}, {"max_steps": 1}, {"budget": 1}:
        assert enumerated(1, 0.94, **limits) > enumerated(1, 0.94) * (1 + 1e-5), limits


@pytest.mark.slow
@settings(max_examples=2)
@given(st.lists(st.floats(0.6, 1.1), min_size=3, max_size=5), st.integers(1, 2), st.integers(1, 3))
def test_the_orders_keep_their_limits_and_lead_to_each_periods_power_flow(factors, moves, steps):
    case = pypower.case14()
    case["gen"] = case["gen"].astype(float)
    day = orpd.schedule(case, "cost", "tcr2", loads=factors, max_moves=moves, max_steps=steps)
    assert day.status == "feasible" and day.max_violation <= 1e-6
    counts = pd.Series([each["name"] for each in day.orders], dtype=str).value_counts()
    assert (counts <= moves).all()
    assert all(
        abs(each["position"] - round(each["position_before"])) <= steps for each in day.orders
    )
    for factor, (name, period) in zip(factors, day.periods.items(), strict=True):
        orders = [each for each in day.orders if each["period"] == name]
        case = applied(case, {"moves": orders, "set_points": period.set_points})
        solved = pypower_flow(at_load(case, factor))
        assert losses(solved) == pytest.approx(period.losses_mw, abs=1e-4)
        assert solved["bus"][:, 7].tolist() == pytest.approx(period.buses.vm.tolist(), abs=1e-6)


def feeder():
    """Only the tap can hold the voltage of bus 3, in a band that one or two ratios keep."""
    case = grid(0, 1.0)
    case["branch"], case["bus"][SHUNT, 4:6] = case["branch"][[0, 1, 3]], 0
    case["bus"][:, 11:13], case["bus"][2, 11:13] = (1.1, 0.9), (1.01, 0.99)
    case["bus"][0, 11:13], case["bus"][2, 2:4] = 1.0, (30, 15)
    return case


@pytest.mark.slow
def test_settings_that_have_no_dispatch_are_learnt_and_avoided():
    factors = [0.2, 0.3, 0.8, 0.9, 0.25]
    free = orpd.schedule(feeder(), "loss", "tcr2", loads=factors)
    assert free.status == "feasible" and len(free.orders) >= 3
    assert all(0.99 - 1e-6 <= each.buses.vm["3"] <= 1.01 + 1e-6 for each in free.periods.values())
    tied = orpd.schedule(feeder(), "loss", "tcr2", loads=factors, max_moves=1)
    assert (tied.status, tied.objective) == ("unsolved", None) and "does not prove" in tied.message
    assert tied.lower_bound <= free.objective


@pytest.mark.slow
def test_a_period_that_cannot_be_reached_or_served_is_named():
    day = orpd.schedule(feeder(), "loss", loads={"dawn": 0.2, "peak": 0.9}, max_moves=0)
    assert day.status == "infeasible" and "that can be reached by then" in day.message
    day = orpd.schedule(grid(0), loads={"noon": 1.0, "storm": 9.0})
    assert day.status == "infeasible" and "period 'storm' has no dispatch." in day.message
    assert day.periods["storm"].diagnosis and day.periods["noon"].status == "unsolved"


@pytest.mark.slow
def test_limits_for_one_device_prevail_and_ganged_devices_count_once():
    controls = {
        "tap": {"8": {"max_moves": 0}, "10": {"follows": "9"}},
        "shunts": {"continuous": True},
    }
    day = orpd.schedule(
        "case14", "loss + 0.001*moves", "tcr2", loads=[0.5, 1.2], controls=controls, max_moves=2
    )
    assert {each["name"] for each in day.orders} == {"9", "10"}
    assert day.table["position 9"].tolist() == day.table["position 10"].tolist()
    assert day.table["ratio 8"].tolist() == pytest.approx([0.978] * 2)
    assert day.price_of_moves == pytest.approx(0.001 * len(day.orders) / 2)


def cap_the_evening(model, period):
    if period == "evening":
        model.cap = pyo.Constraint(expr=model.grid.vm["1"] <= 1.02)
        model.grid.tap["2"].position.fix(1)
    model.support = pyo.Var(domain=pyo.Binary)
    model.grid.inject("3", q=0.05 * model.support)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [None, 2])
def test_users_add_to_each_period(workers):
    loads, case = {"noon": 1.0, "evening": 1.2}, grid(1)
    day = orpd.schedule(
        case, "loss", loads=loads, controls=CONTROLS, extend=cap_the_evening, workers=workers
    )
    alone = orpd.create_model(at_load(case, 1.2), "loss", CONTROLS)
    cap_the_evening(alone, "evening")
    evening = day.periods["evening"]
    assert evening.objective == pytest.approx(orpd.solve(alone).objective, rel=1e-6)
    assert evening.taps["2"]["position"] == 1 and day.periods["noon"].buses.vm["1"] > 1.03


@pytest.mark.slow
def test_the_number_of_workers_does_not_change_a_schedule():
    job = {"loads": FACTORS, "controls": CONTROLS, "max_moves": 1}
    here, there = (orpd.schedule(grid(0), **job, workers=count) for count in (0, 2))
    assert here.status == "feasible" and here.orders == there.orders
    assert here.table.equals(there.table)


def test_a_function_that_workers_cannot_import_stays_here():
    seen = []
    job = {"loads": [1.0] * 2, "extend": lambda model, period: seen.append(period)}
    assert orpd.schedule("case9", **job).status == "feasible" and set(seen) == {"1", "2"}
    with pytest.raises(orpd.ORPDError, match="workers cannot import extend"):
        orpd.schedule("case9", **job, workers=1)


@pytest.mark.slow
def test_with_outages_every_period_is_secure():
    case, factors = meshed(0, rating=75), [0.6, 1.0, 0.95]
    job = {"loads": factors, "controls": oracle.FEW_RATIOS, "max_moves": 1, "workers": 0}
    day = orpd.schedule(case, secure=["branch 4", ["branch 2", "branch 3"]], **job)
    security, plain = day.security, orpd.schedule(case, **job)
    assert (
        security["secured"] == ["branch 4"]
        and "splits" in security["unsecured"]["branch 2 + branch 3"]
    )
    assert (
        security["price"] == pytest.approx(day.objective - plain.objective)
        and security["price"] > 10
    )
    assert security["binding"][0]["outage"] == "branch 4" and day.lower_bound <= day.objective
    for factor, period in zip(factors, day.periods.values(), strict=True):
        assert excess_after(applied(at_load(case, factor), period.to_dict()), "branch 4") < 2e-6


@pytest.mark.slow
def test_an_outage_that_the_limits_on_moves_keep_from_being_secured_is_listed():
    """Only some ratios keep the voltage of bus 3 in its band with and without a line."""
    case = feeder()
    case["branch"] = np.vstack([case["branch"], case["branch"][0]])
    case["bus"][2, 11:13] = 1.0, 0.965
    job = {"loads": [0.3, 0.48], "secure": ["branch 1"], "workers": 0}
    free, tied = (orpd.schedule(case, "loss", "tcr2", max_moves=most, **job) for most in (1, 0))
    assert free.security["secured"] == ["branch 1"]
    assert tied.status == "feasible" and tied.security["proven"] == ["branch 1"]
    assert "voltage limit" in tied.security["unsecured"]["branch 1"]


@pytest.mark.slow
def test_an_outage_that_one_period_cannot_survive_is_listed_with_it():
    case = meshed(0)
    case["bus"][2, 2], case["branch"][2, 5] = 50, 40
    day = orpd.schedule(case, loads={"night": 0.5, "noon": 1.0}, secure=["branch 2"], workers=0)
    assert day.status == "feasible" and day.security["proven"] == ["branch 2"]
    assert day.security["unsecured"]["branch 2"].startswith(
        "in period 'noon', branch 3: the rating"
    )


@pytest.mark.slow
@pytest.mark.parametrize(("stage", "status"), [("surveying", "unsolved"), ("bounding", "feasible")])
def test_ctrl_c_gives_the_best_so_far(stage, status):
    stages = []

    def interrupt(progress):
        if progress.stage == stage and stage not in stages:
            signal.raise_signal(signal.SIGINT)
        stages.append(progress.stage)

    day = orpd.schedule(grid(1), loads=FACTORS, progress=interrupt)
    assert (day.status, day.stopped, day.lower_bound) == (status, "interrupt", None)
    assert stages[0] == "reading" and json.dumps(day.to_dict(), allow_nan=False)
    assert (day.message == "No schedule was found before the interrupt.") == (status == "unsolved")


def test_a_time_limit_of_nothing_says_so():
    day = orpd.schedule(grid(1), loads=FACTORS, time_limit=0)
    assert (day.status, day.stopped) == ("unsolved", "time limit") and day.message


@pytest.mark.slow
def test_the_periods_of_a_time_series_and_a_choice_of_them():
    data = over_time([10.0, 20.0, 30.0])
    assert list(orpd.schedule(data).periods) == ["h0", "h1", "h2"]
    for choice in "2-3", slice(1, None):
        assert list(orpd.schedule(data, periods=choice).periods) == ["h1", "h2"]
    assert list(orpd.schedule(data, periods="h1").periods) == ["h1"]


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ({"loads": None}, "a schedule needs loads"),
        ({"max_moves": -1}, "max_moves must be a whole number"),
        ({"move_price": "dear"}, "price must be a number"),
        ({"periods": "7-9"}, "chooses none of the 2"),
        ({"periods": 1}, "must be a slice"),
        ({"objective": "moves"}, "more than the objective 'moves'"),
        ({"controls": {"taps": {"continuous": True, "max_steps": 1}}}, "cannot limit its steps"),
        ({"loads": {("load", "p_mw"): pd.DataFrame([[1.0]])}}, "for a pandapower network"),
        ({"secure": ["branch 99"]}, "unknown branch '99'"),
    ],
)
def test_bad_input_is_named(job, message):
    with pytest.raises(orpd.ORPDError, match=message):
        orpd.schedule("case14", **{"loads": [0.9, 1.0]} | job)


def test_the_curvature_is_that_of_the_optimum():
    model = orpd.create_model(
        grid(1),
        "loss",
        {"taps": {"step": 0.005, "min_ratio": 0.9, "max_ratio": 1.1}, "shunts": {"steps": 40}},
    )
    dispatcher = Dispatcher(model, Deadline(), lambda value: None)
    search = dispatcher.search
    point = search.within(search.low, search.high, dispatcher.program.start())
    found, here = curvature(dispatcher.program, point, search.integers), search.values(point)
    for step in np.eye(2) * 0.2:
        slopes = [
            search.multipliers(search.within(x, x, point)) for x in (here - step, here + step)
        ]
        assert found @ step == pytest.approx(
            (slopes[0] - slopes[1]) / 2, rel=0.15, abs=0.02 * abs(found @ step).max()
        )


@pytest.mark.slow
def test_the_command_writes_the_table_the_orders_and_the_page(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "day.csv").write_text("hour,factor\n=1+1,0.5\n<b>,1.2\n<b>,1.0\n")
    command = [
        "schedule",
        "case14",
        "--loads",
        "day.csv",
        "--max-moves",
        "1",
        "--objective",
        "loss",
    ]
    assert (
        main([*command, "--output", "table.csv", "--orders", "orders.xlsx", "--report", "day.html"])
        == 0
    )
    said, table, page = (
        capsys.readouterr().out,
        pd.read_csv("table.csv"),
        (tmp_path / "day.html").read_text(),
    )
    assert "3 periods, feasible schedule" in said and "at most 1 for each" in said
    assert table.period.tolist() == ["'=1+1", "<b>", "<b> (2)"]
    assert {"position 8", "ratio 8", "steps_on shunt_9", "vg 2", "pg 2"} <= set(table)
    assert "<svg" in page and "&lt;b&gt; (2)" in page and "Switching orders" in page
    assert main([*command, "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert [each["name"] for each in answer["orders"]] == pd.read_excel(
        "orders.xlsx", dtype=str
    ).name.tolist()
    assert [each["taps"]["8"]["position"] for each in answer["periods"]] == table[
        "position 8"
    ].tolist()
    assert (
        main([*command, "--output", "day.csv"]) == 2
        and "reads that file" in capsys.readouterr().err
    )
