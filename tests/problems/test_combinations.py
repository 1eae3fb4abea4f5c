"""Contingencies, soft limits and a gap in any combination, in each job that takes them.

Every verdict is held against PYPOWER's power flow.
"""

import copy
import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd
from benchmarks.field import applied, pypower_flow
from benchmarks.outage_flow import excess_after
from pyomo_orpd.cli import main
from tests import oracle
from tests.scheduling.test_schedule import feeder
from tests.security.grids import CONTROLS, meshed

OUTAGE, KEPT = "branch 4", 2e-6
STATUS = {False: "infeasible", True: "least_violation"}  # of the noon period, by `soft_limits`
COMBINATIONS = list(itertools.product([None, [OUTAGE]], [False, True], [None, 0.5]))


def with_a_weak_spur(case):
    """Add a bus whose line carries 20 MW and is rated at 10 MVA, whatever else is done."""
    case = copy.deepcopy(case)
    case["bus"] = np.vstack([case["bus"], case["bus"][1]])
    case["bus"][-1, :6] = 5, 1, 20, 0, 0, 0
    case["branch"] = np.vstack(
        [case["branch"], [1, 5, 0.001, 0.01, 0, 10, 0, 0, 0, 0, 1, -360, 360]]
    )
    return case


def scaled(case, factor):
    case = copy.deepcopy(case)
    case["bus"][:, 2:4] *= factor
    return case


def excess(case, answer, outage=OUTAGE, unrated=()):
    """Return the worst excess that PYPOWER finds after an outage, with some ratings left out."""
    case = copy.deepcopy(case)
    case["branch"][list(unrated), 5] = 0
    return excess_after(applied(case, answer), outage)


def test_a_grid_that_must_break_a_limit_keeps_the_others_after_an_outage():
    case = with_a_weak_spur(meshed(0, rating=75))
    plain = orpd.solve(case, controls=CONTROLS, soft_limits=True)
    result = orpd.solve(case, controls=CONTROLS, soft_limits=True, secure=[OUTAGE])
    assert result.status == "least_violation"
    assert [each.element for each in result.violations] == ["branch 6"]
    assert result.violations[0].amount == pytest.approx(10, abs=0.03)
    assert excess(case, plain.to_dict(), unrated=[5]) > 0.01
    assert excess(case, result.to_dict(), unrated=[5]) < KEPT
    assert result.security["secured"] == [] and result.security["price"] > 0
    assert "branch 6: the rating" in result.security["unsecured"][OUTAGE]


def test_an_emergency_rating_lets_such_a_grid_be_secured():
    case = with_a_weak_spur(meshed(0, rating=75))
    case["branch"][5, 7] = 30
    result = orpd.solve(case, controls=CONTROLS, soft_limits=True, secure=[OUTAGE], gap=0.05)
    assert (result.status, result.security["secured"]) == ("least_violation", [OUTAGE])
    assert excess(case, result.to_dict(), unrated=[5]) < KEPT
    assert result.certified and result.gap_percent <= 0.05


def test_each_grid_of_a_model_is_secured():
    cases = {"north": meshed(0, rating=75), "south": meshed(7, rating=75)}
    m = pyo.ConcreteModel()
    m.area = orpd.GridBlock(list(cases), data=cases.get, controls=CONTROLS)
    m.other = orpd.GridBlock(data=oracle.small_grid(1), controls=CONTROLS)  # it has no branch 5
    m.objective = pyo.Objective(expr=sum(g.objective() for g in (*m.area.values(), m.other)))
    result = orpd.solve(m, relaxation="tcr2", secure={"east": OUTAGE, "chord": "branch 5"})
    names = [*result.security["secured"], *result.security["unsecured"]]
    assert "other: east" in names and "other: chord" not in names and len(names) == 5
    for name, case in cases.items():
        answer = result.to_dict()["grids"][f"area[{name}]"]
        for label, outage in ("east", OUTAGE), ("chord", "branch 5"):
            assert f"area[{name}]: {label}" in result.security["secured"]
            assert excess(case, answer, outage) < KEPT
    assert result.security["price"] > 0
    with pytest.raises(orpd.CaseError, match="unknown branch '99'"):
        orpd.solve(m, secure=["branch 99"])


@pytest.mark.slow
@pytest.mark.parametrize(("secure", "soft_limits", "gap"), COMBINATIONS)
def test_a_study_and_a_schedule_take_every_combination(secure, soft_limits, gap):
    """The spur is within its rating at night, and beyond it at noon."""
    case = with_a_weak_spur(meshed(0, rating=75))
    case["branch"][5, 5], loads = 18, {"night": 0.8, "noon": 1.0}
    options = {"secure": secure, "soft_limits": soft_limits, "gap": gap, "controls": CONTROLS}
    rows = orpd.study(case, loads=loads, workers=0, **options).to_dict()["scenarios"]
    day = orpd.schedule(case, loads=loads, workers=0, max_moves=1, **options)
    assert [row["status"] for row in rows] == ["feasible", STATUS[soft_limits]]
    assert day.status == STATUS[soft_limits]
    if not soft_limits:
        return
    periods = [each.to_dict() for each in day.periods.values()]
    assert "in period 'noon'" in day.message and day.certified
    assert day.lower_bound <= day.objective
    assert ("out of reach" in day.message) == (gap is not None and day.gap_percent > gap)
    for night, noon in [row | {"moves": row["moved"]} for row in rows], periods:
        assert (night["violations"], noon["violations"][0]["element"]) == ([], "branch 6")
        assert noon["violations"][0]["amount"] == pytest.approx(2, abs=0.03)
        if secure:
            assert excess(scaled(case, 0.8), night) < KEPT
            assert excess(case, noon, unrated=[5]) < KEPT
    assert [each["status"] for each in periods] == ["feasible", "least_violation"]
    if secure:
        assert [row["security"]["secured"] for row in rows] == [secure, []]
        assert "in period 'noon', branch 6" in day.security["unsecured"][OUTAGE]


@pytest.mark.slow
def test_limits_give_way_where_the_limits_on_moves_leave_no_schedule():
    """Each period can keep its band of voltage, but only if the tap moves three times."""
    factors = [0.2, 0.3, 0.8, 0.9, 0.25]
    day = orpd.schedule(feeder(), "loss", "tcr2", loads=factors, max_moves=1, soft_limits=True)
    assert day.status == "least_violation" and len(day.orders) <= 1
    assert "feasible" in set(day.table.status) and day.lower_bound <= day.objective
    for factor, period in zip(factors, day.periods.values(), strict=True):
        vm = pypower_flow(applied(scaled(feeder(), factor), period.to_dict()))["bus"][2, 7]
        broken = sum(each.amount for each in period.violations if each.element == "bus 3")
        assert broken == pytest.approx(max(0, abs(vm - 1) - 0.01), abs=1e-5)


def test_a_gap_in_a_schedule_raises_each_periods_bound():
    options = {"loads": [1.0, 0.95], "relaxation": "tcr2", "workers": 0}
    wide = orpd.schedule("pglib_opf_case5_pjm", **options)
    day = orpd.schedule("pglib_opf_case5_pjm", gap=1, **options)
    assert wide.gap_percent > 5 and day.certified and day.gap_percent <= 1 and day.message == ""
    assert day.periods["1"].lower_bound <= 17551.9  # PGLib's published optimum, which is global


@pytest.mark.slow
def test_a_gap_raises_the_bounds_of_a_secure_schedule_too():
    options = {"loads": [1.0], "relaxation": "tcr2", "secure": ["branch 5"], "workers": 0}
    day = orpd.schedule("pglib_opf_case5_pjm", gap=1, **options)
    assert day.certified and 0.99 * 17551.9 <= day.lower_bound <= day.objective


def test_a_gap_that_moves_put_out_of_reach_is_said():
    day = orpd.schedule(meshed(0), "loss", loads=[1.0, 0.5], move_price=0.01, gap=1e-3, workers=0)
    assert day.price_of_moves > 0 and day.gap_percent > 1e-3
    assert "A gap of 0.001% is out of reach: the bound is that of each period alone" in day.message


def test_a_secure_study_is_shown_saved_and_not_resumed_as_another(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "loads.csv").write_text("scenario,factor\nnoon,1\n")
    (tmp_path / "outages.csv").write_text("branch\n1\n3\n")
    line = (
        "study case9 --loads loads.csv --workers 0 --save s.jsonl --output t.xlsx --report r.html"
    )
    assert main([*line.split(), "--secure", "outages.csv"]) == 0
    assert "outages not secured" in capsys.readouterr().out
    table = orpd.StudyResult.load("s.jsonl").table
    assert (table.secured["noon"], table.unsecured["noon"]) == (1, 1)
    assert pd.read_excel("t.xlsx", "unsecured").outage.tolist() == ["branch 1"]
    (tmp_path / "outages.csv").write_text("branch\n2\n")
    for more in [], ["--secure", "outages.csv"]:
        assert main([*line.split(), *more]) == 2
        assert "cannot resume" in capsys.readouterr().err
