"""The answer holds all that must be sent, and says what it gains, breaks and assumes."""

import copy
import json

import numpy as np
import pyomo.environ as pyo
import pytest
from pypower import api as pypower

import pyomo_orpd as orpd
from benchmarks.field import applied, losses, pypower_flow, tables
from pyomo_orpd.cli import main
from pyomo_orpd.formats.library import find_case
from tests import oracle

LOCKED = {"taps": {"locked": True}, "shunts": {"locked": True}}


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    ["case14", "case118", "case118 --fixed-power --objective loss", "case_ACTIVSg200", "case300"],
)
def test_the_json_applied_to_the_input_in_pypower_gives_what_was_reported(
    command, capsys, tmp_path
):
    name, *options = command.split()
    output = tmp_path / "solved.json"
    main(["solve", name, *options, "--rounding", "nearest", "--json", "--output", str(output)])
    answer = json.loads(capsys.readouterr().out)
    solved = pypower_flow(applied(tables(find_case(name)), answer))
    assert losses(solved) == pytest.approx(answer["losses_mw"], abs=1e-3)
    reported = [bus["vm"] for bus in json.loads(output.read_text())["elements"]["bus"].values()]
    assert solved["bus"][:, 7] == pytest.approx(reported, abs=1e-6)


@pytest.mark.slow
def test_before_is_the_power_flow_and_the_redispatch_is_against_it():
    case = pypower.case9()
    case["gen"] = case["gen"].astype(float)
    present, optimum = pypower_flow(case), oracle.pypower_optimum(case)
    result = orpd.solve(case)
    costs = zip(case["gencost"], present["gen"][:, 1], strict=True)
    assert result.before == {
        "converged": True,
        "message": "",
        "losses_mw": pytest.approx(losses(present)),
        "objective": pytest.approx(sum(np.polyval(row[4:], power) for row, power in costs)),
        "violations": [],
    }
    for key, column in ("pg", 1), ("qg", 2), ("vg", 5):
        before = [unit[f"{key}_before"] for unit in result.set_points.values()]
        assert before == pytest.approx(present["gen"][:, column])
    change = optimum["gen"][:, 1] - present["gen"][:, 1]
    assert result.redispatch_mw == pytest.approx(change.clip(0).sum(), abs=1e-2)


@pytest.mark.parametrize("objective", ["loss", "voltage", "deviation", "reactive", "cost + moves"])
def test_a_solved_case_stands_at_its_own_objective(objective):
    case = oracle.small_grid(3)
    case["gencost"] = np.array(
        [[2, 0, 0, 2, 20, 0, 0, 0, 0, 0], [1, 0, 0, 3, 0, 0, 30, 300, 90, 2400]]
    )
    first = orpd.solve(case, objective, controls=LOCKED)
    again = orpd.solve(first.model_data, objective, controls=LOCKED)
    assert again.before["objective"] == pytest.approx(first.objective, abs=1e-5, rel=1e-6)
    assert again.before["violations"] == [] and again.redispatch_mw < 0.1


def test_the_terminal_leads_with_before_and_after_and_lists_the_generators(capsys):
    assert main(["solve", "case9"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[1:3] == ["before after", "limits broken 0 0"]
    assert lines[6:8] == ["losses 4.641 MW 3.307 MW", "cost 5,431.80 $/h 5,296.69 $/h"]
    for order in (
        "- Raise the voltage set-point of {} from 1.0250 to 1.0974 p.u.",
        "- Lower the active power of {} from 163 to 134.32 MW.",
    ):
        start = order.format("generator 2 at bus 2 (345 kV)")
        assert any(line.startswith(start) for line in lines)


def test_a_power_flow_that_does_not_converge_is_said_and_stops_nothing(capsys, tmp_path):
    case = oracle.small_grid()
    case["gen"][1, 1] = 1e4
    result = orpd.solve(case, controls=oracle.FEW_RATIOS)
    assert (result.status, result.before["converged"]) == ("feasible", False)
    assert result.set_points["2"]["pg_before"] == 1e4
    assert "does not converge" in result._repr_html_()


@pytest.mark.slow
def test_fixed_power_is_the_control_of_that_name():
    case = oracle.small_grid(3)
    result = orpd.solve(case, "loss", fixed_power=True, controls=oracle.FEW_RATIOS)
    case["gen"][1, 8:10] = case["gen"][1, 1]
    optimum = oracle.enumerated(case, objective=oracle.generation)
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert (result.redispatch_mw, result.options["fixed_power"]) == (pytest.approx(0), True)
    with pytest.raises(orpd.ModelError, match="its own objective and controls"):
        orpd.solve(orpd.create_model(case), fixed_power=True)


@pytest.mark.slow
def test_a_case_without_costs_defaults_to_fixed_power_and_loss_and_says_so():
    case = oracle.small_grid(3)
    expected = orpd.solve(case, "loss", fixed_power=True).objective
    del case["gencost"]
    result = orpd.solve(case)
    assert (result.objective_name, result.objective) == ("loss", pytest.approx(expected))
    assert "has no costs, so active power stays" in result.assumptions[0]
    assert orpd.bound(case).lower_bound == pytest.approx(result.lower_bound)
    for free in (
        orpd.solve(case, "loss"),
        orpd.solve(case, controls={"active_power": {"fixed": False}}),
    ):
        assert free.objective < expected - 0.01 and "stays" not in " ".join(free.assumptions)


@pytest.mark.parametrize(("column", "by"), [(8, -20), (9, 20)])
def test_a_slack_outside_its_limits_does_not_make_fixed_power_infeasible(column, by):
    case = oracle.small_grid(3)
    expected = orpd.solve(case, "loss", fixed_power=True)
    case["gen"][0, column] = expected.set_points["1"]["pg"] + by
    with pytest.warns(orpd.ORPDWarning, match="slack gives .* outside its limits"):
        result = orpd.solve(case, "loss", fixed_power=True)
    assert result.objective == pytest.approx(expected.objective)
    assert len(result.warnings) == 1 and "is widened" in result.warnings[0]


def unreachable_voltage():
    case = oracle.small_grid(3)
    case["bus"][2, 3], case["bus"][2, 11:13] = 60, [1.3, 1.2]
    case["gen"][:, 3], case["branch"][:, 5] = 500, 900
    return case


@pytest.mark.slow
def test_soft_limits_are_broken_least_and_then_the_objective_is_least():
    case = unreachable_voltage()
    assert orpd.solve(case, controls=oracle.FEW_RATIOS).status == "infeasible"
    result = orpd.solve(case, controls=oracle.FEW_RATIOS, soft_limits=True, gap=0.01)
    assert result.status == "least_violation" and "feasible" not in result._repr_html_()
    assert result.message.startswith("No dispatch can keep all limits")

    case["bus"][2, 12] = 0.9
    highest = -oracle.enumerated(case, objective=lambda x: -x.vm[2])
    [broken] = result.violations
    assert broken[1:3] == ("bus 3", "lower voltage limit")
    assert 1.2 - highest - 1e-6 <= broken.amount <= (1.2 - highest) * 1.001 + 2e-5
    case["bus"][2, 12] = 1.2 - broken.amount
    optimum = oracle.enumerated(case)
    assert result.lower_bound <= optimum * (1 + 1e-6)
    assert result.objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.slow
def test_an_overload_that_stays_is_given_in_mva_for_a_case_and_for_a_model(capsys, tmp_path):
    case = oracle.small_grid(3)
    case["branch"][2, 10], case["branch"][1, 5] = 0, 10  # bus 3 hangs on branch 2 alone
    orpd.write_case(orpd.read_case(case), tmp_path / "grid.m")
    assert main(["solve", str(tmp_path / "grid.m"), "--soft-limits", "--json"]) == 5
    answer = json.loads(capsys.readouterr().out)
    solved = pypower_flow(applied(case, answer))["branch"][1]
    overload = max(np.hypot(*solved[13:15]), np.hypot(*solved[15:17])) - 10
    assert [(v["element"], v["amount"]) for v in answer["violations"]] == [
        ("branch 2", pytest.approx(overload, abs=1e-3))
    ]
    of_model = orpd.solve(orpd.create_model(case), soft_limits=True).violations[0]
    assert (of_model.element, of_model.amount) == ("branch 2", pytest.approx(overload, rel=2e-3))


def test_soft_limits_change_nothing_where_limits_can_be_kept():
    hard, soft = (orpd.solve(oracle.small_grid(), soft_limits=flag) for flag in (False, True))
    assert (soft.status, soft.objective, soft.violations) == ("feasible", hard.objective, [])


@pytest.mark.slow
def test_active_power_and_users_constraints_stay_hard():
    short = oracle.small_grid()
    short["gen"][:, 8] = 20
    m = orpd.create_model(unreachable_voltage())
    m.mine = pyo.Constraint(expr=m.grid.pg["2"] <= -1)
    for job in short, m:
        result = orpd.solve(job, soft_limits=True)
        assert result.status == "infeasible" and "Soft limits give no dispatch" in result.message
        assert result.diagnosis


def test_a_diagnosis_leads_with_a_slack_that_has_no_reactive_range():
    case = oracle.small_grid(3)
    case["gen"][0, 3:5], case["bus"][1, 3] = 0, 80
    result = orpd.solve(case)
    assert result.diagnosis[0][:3] == ("limit", "generator 1", "upper reactive limit")
    assert "likeliest cause is the slack, generator 1" in result.message


def test_a_diagnosis_leads_with_one_limit_before_shortages_at_many_buses():
    case = oracle.small_grid(3)
    case["branch"][3, 10], case["gen"][1, [3, 8, 9]] = 0, 0
    case["branch"][0, 5] = 30
    result = orpd.solve(case)
    assert result.diagnosis[0].element == "branch 1" and "of branch 1 is passed" in result.message


@pytest.mark.slow
def test_assumed_ranges_are_counted_and_named_only_in_a_proof_that_rests_on_them():
    case = oracle.small_grid(3)
    assert orpd.bound(case).assumptions == [
        "2 of 2 device ranges are the paper's default, and not data"
    ]
    assert orpd.bound(case, controls=oracle.FEW_RATIOS).assumptions[0].startswith("1 of 2")
    overloaded = copy.deepcopy(case)
    overloaded["bus"][2, 2] = 900
    case["branch"][2, 10], case["bus"][2, 11:13] = 0, [1.35, 1.3]
    for job in orpd.solve, orpd.bound:
        assert "The proof assumes that 2 of 2 device ranges" in job(case).message
        assert job(overloaded).status == "infeasible" and "assumes" not in job(overloaded).message
    assert orpd.solve(case, controls={"taps": {"min_ratio": 0.7}}).status == "feasible"
