import copy
import os
import pickle
import signal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_orpd as orpd
from pyomo_orpd.results.recheck import worst_violation
from pyomo_orpd.search import dispatch
from pyomo_orpd.search.bounding import Relaxed
from tests import oracle


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.booleans())
def test_the_dive_finds_the_enumerated_optimum(seed, awkward):
    case = oracle.small_grid(seed, awkward)
    result = orpd.solve(case, controls=oracle.FEW_RATIOS)
    assert result.objective == pytest.approx(oracle.enumerated(case), rel=1e-6)
    assert result.unchanged_objective == pytest.approx(oracle.power_flow_optimum(case), rel=1e-6)
    assert result.saving == pytest.approx(result.unchanged_objective - result.objective, abs=1e-6)
    assert result.gap_percent == pytest.approx(100 * (1 - result.lower_bound / result.objective))


def test_the_solved_case_satisfies_pypowers_equations_and_the_input_is_kept():
    case = oracle.small_grid(1, awkward=True)
    data = orpd.read_case(case)
    before = copy.deepcopy(data.data)
    result = orpd.solve(data, "loss")
    assert data.data == before

    solved = result.model_data.data["elements"]
    v = np.array([bus["vm"] * np.exp(1j * np.radians(bus["va"])) for bus in solved["bus"].values()])
    settings = solved["branch"]["2"]["transformer_tap_ratio"], solved["shunt"]["shunt_3"]["bs"]
    injected, _, _ = oracle.flows(oracle.with_settings(case, *settings))(v)
    supplied = 100 * injected + case["bus"][:, 2] + 1j * case["bus"][:, 3]
    power = [complex(unit["pg"], unit["qg"]) for unit in solved["generator"].values()]
    assert supplied == pytest.approx([power[0], 0, 0, power[1]], abs=1e-4)
    assert result.losses_mw == pytest.approx(sum(power).real - case["bus"][:, 2].sum())
    assert result.gap_mw == pytest.approx(result.objective - result.lower_bound)


def test_a_shunt_that_was_switched_off_is_still_a_device_in_the_saved_case(tmp_path):
    case = oracle.small_grid()
    case["bus"][oracle.SHUNT, 5] = -30
    first = orpd.solve(case)
    orpd.write_case(first.model_data, tmp_path / "solved.json")
    again = orpd.solve(tmp_path / "solved.json")
    assert first.shunts == again.shunts == {"shunt_3": {"steps_on": 0}}
    assert (again.moves, again.saving) == ([], pytest.approx(0, abs=1e-5))


@pytest.mark.slow
def test_results_are_deterministic():
    first, second = (orpd.solve("case_ieee30").to_dict() | {"seconds": None} for _ in range(2))
    assert first == second


def test_a_result_can_be_sent_to_another_process():
    result = orpd.solve(oracle.small_grid())
    copied = pickle.loads(pickle.dumps(result))
    assert copied.to_dict() == result.to_dict() and copied.buses.equals(result.buses)


def test_a_bound_above_a_verified_dispatch_is_withdrawn(monkeypatch):
    monkeypatch.setattr(Relaxed, "bound", 1e6)
    result = orpd.solve(oracle.small_grid())
    assert (result.status, result.lower_bound, result.certified) == ("feasible", None, False)


def test_rank_and_exactness():
    locked = {"taps": {"locked": True}, "shunts": {"locked": True}}
    tight = orpd.solve(oracle.small_grid(), relaxation="sdr2", controls=locked)
    assert (tight.rank, tight.exact, tight.gap_percent < 1e-4) == (1, True, True)
    loose = orpd.bound("pglib_opf_case3_lmbd", relaxation="sdr2")
    assert (loose.status, loose.rank, loose.exact) == ("bounded", 2, False)


@pytest.mark.parametrize("name", ["vm", "pg", "qg"])
def test_the_recheck_sees_a_spoiled_dispatch(name):
    m = orpd.solve(oracle.small_grid()).model
    assert worst_violation(m, []) < 1e-6
    m.grid.component(name)["2"].value -= 1e-4
    assert worst_violation(m, []) > 0.99e-4


def test_a_dispatch_that_fails_the_recheck_is_not_reported(monkeypatch):
    monkeypatch.setattr(dispatch, "worst_violation", lambda *arguments: 1e-3)
    result = orpd.solve(oracle.small_grid())
    assert (result.status, result.objective, result.model_data) == ("unsolved", None, None)
    assert result.lower_bound > 0


def only_between_two_taps():
    """A radial grid whose far voltage needs a ratio between two allowed ones."""
    case = oracle.small_grid()
    case["branch"][2, 10] = 0
    case["bus"][0, 11:13] = 1.0
    case["bus"][2, 11:13] = 0.9905, 0.99
    return case, {"taps": {"ratios": [0.85, 1.1]}, "shunts": {"locked": True}}


@pytest.mark.slow
def test_a_local_failure_is_only_unsolved_and_branching_can_prove_it_infeasible():
    case, controls = only_between_two_taps()
    for rounding in "nearest", "dive":
        result = orpd.solve(case, relaxation="tcr2", controls=controls, rounding=rounding)
        assert (result.status, result.certified, result.objective) == ("unsolved", True, None)
    assert any(finding.element == "bus 3" for finding in result.diagnosis)
    assert orpd.solve(case, relaxation="tcr2", controls=controls, gap=1).status == "infeasible"
    assert orpd.solve(case, controls=controls).status == "infeasible"


@pytest.mark.slow
def test_an_infeasible_grid_names_the_bus_that_lacks_reactive_power():
    case = oracle.small_grid()
    case["bus"][2, 3] = 330
    result = orpd.solve(case)
    assert (result.status, result.lower_bound) == ("infeasible", None)
    lack = result.diagnosis[0]
    assert lack[:3] == ("shortage", "bus 3", "reactive power") and lack.unit == "MVAr"
    assert lack.amount == pytest.approx(100 * lack.per_unit)
    assert any(finding.kind == "limit" for finding in result.diagnosis)
    for share, status in (1.1, "feasible"), (0.5, "infeasible"):
        case["bus"][2, 3] = 330 - share * lack.amount
        assert orpd.solve(case).status == status


@pytest.mark.filterwarnings("ignore:.*no generator is connected")
def test_a_load_that_is_cut_off_is_proven_infeasible():
    case = oracle.small_grid()
    case["branch"][[0, 1], 10] = 0
    result = orpd.solve(case)
    assert result.status == "infeasible"
    assert {finding.element for finding in result.diagnosis} == {"bus 2"}


@pytest.mark.slow
def test_with_no_time_nothing_is_claimed():
    result = orpd.solve(oracle.small_grid(), time_limit=0)
    assert (result.status, result.stopped) == ("unsolved", "time limit")
    assert result.lower_bound is None or result.lower_bound <= oracle.enumerated(
        oracle.small_grid()
    )


@pytest.mark.slow
def test_ctrl_c_returns_the_best_verified_dispatch_so_far():
    sent = []

    def interrupt(progress):
        if progress.objective is not None and not sent:
            sent.append(progress.objective)
            os.kill(os.getpid(), signal.SIGINT)

    result = orpd.solve("case57", gap=0, progress=interrupt)
    assert (result.status, result.stopped) == ("feasible", "interrupt")
    assert result.lower_bound < result.objective == pytest.approx(sent[0])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "los"}, "did you mean 'loss'"),
        ({"objective": "loss +"}, "nor a sum"),
        ({"objective": {"loss": -1}}, "0 or more"),
        ({"relaxation": "sdr"}, "unknown relaxation"),
        ({"rounding": "drive"}, "did you mean 'dive'"),
        ({"solver": "clara"}, "did you mean 'clarabel'"),
        ({"gap": -1}, "the gap must be"),
        ({"time_limit": float("nan")}, "the time limit must be"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(orpd.ORPDError, match=message):
        orpd.solve(oracle.small_grid(), **options)
