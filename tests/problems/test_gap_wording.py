"""The gap that is reported, and what is said when the wanted one is not met."""

import signal

import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd
from pyomo_orpd.results import wording
from pyomo_orpd.search.bounding import Relaxed
from tests import oracle

LOCKED = {"taps": {"locked": True}, "shunts": {"locked": True}}


@pytest.mark.parametrize("excess", [5e-5, 1e-6])
def test_a_bound_a_little_above_a_dispatch_is_no_gap_of_0(monkeypatch, excess):
    case = oracle.small_grid()
    monkeypatch.setattr(Relaxed, "bound", oracle.power_flow_optimum(case) * (1 + excess))
    result = orpd.solve(case, controls=LOCKED)
    assert (result.lower_bound, result.gap_percent, result.certified) == (None, None, False)
    assert "above a verified dispatch" in result.message


def test_a_dispatch_that_gains_from_the_tolerances_keeps_its_bound():
    """IPOPT lets a variable pass its bound by 1e-8, which a steep price turns into 0.01."""
    m = orpd.create_model(oracle.small_grid(), controls=LOCKED)
    m.spare = pyo.Var(bounds=(0, 1))
    m.objective.expr += 1e6 * m.spare
    result = orpd.solve(m, relaxation="sdr2", solver="hermitian")
    assert result.objective < oracle.power_flow_optimum(oracle.small_grid()) - 0.005
    assert (result.certified, result.message) == (True, "")


@pytest.mark.slow
def test_a_small_objective_gets_the_relative_gap_that_was_asked_for():
    result = orpd.solve("case14", "voltage", gap=0.2)
    assert result.objective < 1e-3 and result.message == ""
    assert result.gap_percent == pytest.approx(100 * (1 - result.lower_bound / result.objective))
    assert result.gap_percent <= 0.2


@pytest.mark.parametrize("objective", ["moves", "voltage", "deviation"])
@pytest.mark.parametrize("gap", [None, 0.01])
def test_an_optimum_of_0_has_no_gap(objective, gap):
    case = oracle.small_grid()
    vm = orpd.solve(case, controls=LOCKED).buses.vm
    controls = {"bus": {bus: {"target": target} for bus, target in vm.items()}}
    result = orpd.solve(case, objective, controls=controls, gap=gap)
    assert result.objective == pytest.approx(0, abs=1e-6)
    assert (result.gap_percent, result.certified, result.message) == (0, True, "")


def test_a_weak_bound_on_an_optimum_of_0_is_a_gap_of_100_percent():
    m = orpd.create_model("pglib_opf_case5_pjm")
    m.objective.expr -= orpd.solve(m).objective
    result = orpd.solve(m, relaxation="tcr2")
    assert abs(result.objective) < 1e-4 and result.lower_bound < -100
    assert result.gap_percent == pytest.approx(100)


def test_a_steep_penalty_does_not_make_an_ordinary_objective_count_as_0():
    m = orpd.create_model("pglib_opf_case5_pjm")
    m.spare = pyo.Var(bounds=(0, 1))
    m.objective.expr += 1e11 * m.spare
    result = orpd.solve(m, relaxation="tcr2")
    assert result.gap_percent == pytest.approx(100 * (1 - result.lower_bound / result.objective))
    assert result.gap_percent > 1


def test_a_gap_below_the_tolerances_is_said_not_to_be_met():
    result = orpd.solve(oracle.small_grid(3), controls=oracle.FEW_RATIOS, gap=1e-9)
    assert 1e-9 < result.gap_percent <= 1e-4
    assert "A gap of 1e-09% is out of reach: the solvers' tolerances" in result.message


def test_a_gap_that_is_open_when_the_work_is_stopped_is_said():
    presses = [signal.SIGINT]

    def stop(progress):
        if progress.stage == "gap" and presses:
            signal.raise_signal(presses.pop())

    result = orpd.solve("pglib_opf_case5_pjm", gap=0.01, progress=stop)
    assert result.gap_percent > 0.01
    assert result.message == "A gap of 0.01% was not proven before the interrupt."


@pytest.mark.parametrize(("seconds", "is_stopped"), [(20, False), (59, True)])
def test_a_job_that_ends_well_before_its_time_limit_was_not_stopped_by_it(seconds, is_stopped):
    result = orpd.Result(
        stopped="time limit", seconds={"total": seconds}, options={"time_limit": 60}
    )
    assert ("stopped by" in wording.verdict(result)) == is_stopped
