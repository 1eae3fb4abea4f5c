"""A grid without a dispatch is told so after a short search, and with its cause."""

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.problems.bounding import Bounder
from pyomo_orpd.search.diagnosis import lasting_faults
from pyomo_orpd.search.dispatch import Dispatcher
from tests.network.test_operability import grid
from tests.problems.test_combinations import with_a_weak_spur
from tests.security.grids import meshed


def feeder(rating):
    """Return a chain of 60 buses, whose far end sends 10 MW through the last line."""
    case = grid([(k, k + 1, 0.002, 0.002) for k in range(1, 60)], {2: 30, 60: -10})
    case["branch"][-1, 5] = rating
    return case


@pytest.mark.slow
def test_a_fault_that_lasts_ends_the_search_after_one_dive(monkeypatch):
    """The relaxation is left unsolved, so that it cannot prove the overload."""
    dives, dive = [], Dispatcher.dive
    monkeypatch.setattr(Dispatcher, "dive", lambda *a, **k: dives.append(dive(*a, **k)))
    monkeypatch.setattr("pyomo_orpd.problems.optimising.Attempt._relax", lambda *a: None)
    monkeypatch.setattr(Bounder, "tighten", None)
    result = orpd.solve(feeder(9.5))
    assert (result.status, len(dives)) == ("unsolved", 1) and "of branch 59" in result.message
    assert result.diagnosis[0].amount == pytest.approx(0.5, abs=0.01)


@pytest.mark.slow
def test_a_failed_dive_does_not_end_the_search_of_a_grid_with_a_dispatch(monkeypatch):
    dive = Dispatcher.dive
    monkeypatch.setattr(Dispatcher, "dive", lambda d, at, persist=True: persist and dive(d, at))
    assert orpd.solve(feeder(10.01), relaxation="tcr2").status == "feasible"


def test_limits_that_can_be_kept_leave_no_lasting_fault():
    assert lasting_faults(orpd.create_model(meshed(0)), Deadline()) == []


def test_a_run_that_is_cut_short_names_what_the_case_already_breaks():
    result = orpd.solve(with_a_weak_spur(meshed(0)), time_limit=0)
    assert (result.status, result.stopped, result.diagnosis) == ("unsolved", "time limit", [])
    assert "of branch 6 is passed by 10" in result.message and "likeliest" not in result.message
