"""`solve` with `secure`: against enumeration, and against PYPOWER's power flow."""

import json
import math
import signal
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_orpd as orpd
from benchmarks.field import applied, tables
from benchmarks.outage_flow import excess_after
from pyomo_orpd.cli import main
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.problems import options
from pyomo_orpd.problems.security.contingencies import contingencies_of
from pyomo_orpd.problems.security.proving import is_hopeless_nearby
from pyomo_orpd.scenarios.outages import outage_list
from pyomo_orpd.search.security.proofs import Suspicion
from pyomo_orpd.search.security.settings import SecuritySettings
from tests import oracle
from tests.security.grids import CONTROLS, meshed, secure_optimum
from tests.security.test_power_flows import case39, outcomes

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_orpd.ORPDWarning")


def sagging(seed):
    """Generator 2 is weak, so that it reaches its limits, and the voltages bind."""
    case = meshed(seed)
    case["bus"][:, 11:13], case["gen"][1, 3:5] = (1.05, 1.0), (12, -5)
    return case


@pytest.fixture(scope="module", params=["flow", "other settings", "voltage"])
def enumerated(request):
    case, objective, row = {
        "flow": (meshed(0, rating=75), "cost", 3),
        "other settings": (meshed(7, rating=75), "cost", 3),
        "voltage": (sagging(4), "loss", 3),
    }[request.param]
    optimum = secure_optimum(case, [row], oracle.generation if objective == "loss" else None)
    return case, objective, [f"branch {row + 1}"], optimum


@pytest.mark.slow
def test_it_agrees_with_enumeration_and_no_bound_is_above_that(enumerated):
    case, objective, outages, optimum = enumerated
    result = orpd.solve(case, objective, controls=CONTROLS, secure=outages)
    security = result.security
    assert (security["secured"], security["unsecured"]) == (outages, {})
    assert result.objective == pytest.approx(optimum, rel=2e-5)
    assert result.certified and result.lower_bound <= optimum * (1 + 1e-8)
    plain = orpd.solve(case, objective, controls=CONTROLS).objective
    assert (
        security["price"] == pytest.approx(optimum - plain, rel=0.02) and optimum > plain * 1.0001
    )
    assert {each["outage"] for each in security["binding"]} == set(outages)


@pytest.mark.slow
def test_a_gap_is_closed_on_the_secure_optimum(enumerated):
    case, objective, outages, optimum = enumerated
    result = orpd.solve(case, objective, controls=CONTROLS, secure=outages, gap=0.01)
    assert optimum * (1 - 1.01e-4) <= result.lower_bound <= optimum * (1 + 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("relaxation", ["tcr1", "sdr2", "sdr3"])
def test_an_outage_block_is_exact_and_its_relaxations_are_valid(enumerated, relaxation):
    case, objective, outages, optimum = enumerated
    model = orpd.create_model(case, objective, CONTROLS)
    model.after = orpd.OutageBlock(outages, grid=model.grid)
    result = orpd.solve(model, relaxation=relaxation)
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert result.certified and result.lower_bound <= optimum * (1 + 1e-8)


@pytest.mark.slow
@pytest.mark.slow
def test_cuts_alone_come_near_the_optimum(enumerated, tune):
    tune(security={"tiny_buses": 0})
    case, objective, outages, optimum = enumerated
    result = orpd.solve(case, objective, controls=CONTROLS, secure=outages)
    assert result.security["secured"] == outages
    assert (
        result.lower_bound
        <= optimum * (1 - 1e-9)
        <= result.objective
        <= optimum + 0.03 * result.security["price"]
    )


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([70, 90]), st.booleans())
def test_pypower_agrees_with_every_verdict(seed, rating, is_hasty):
    case = meshed(seed, rating)
    with pytest.MonkeyPatch.context() as patch:
        security = SecuritySettings(most_careful_rounds=0 if is_hasty else 8, tiny_buses=0)
        patch.setattr(options, "SETTINGS", options.Settings(security=security))
        result = orpd.solve(case, relaxation="tcr2", controls=CONTROLS, secure="branches")
    security = result.security
    assert len(security["secured"]) + len(security["unsecured"]) == 5
    if result.status == "feasible":
        sent = applied(case, result.to_dict())
        assert all(excess_after(sent, name) < 2e-6 for name in security["secured"])
        assert all(excess_after(sent, name) > 5e-7 for name in security["unsecured"])


@pytest.mark.slow
def test_on_the_way_of_large_grids_all_that_is_called_secured_is(as_if_large, tune):
    tune(security={"most_careful_rounds": 0})
    case = case39()
    case["branch"][:, 6] = 1.3 * case["branch"][:, 5]
    result = orpd.solve(case, relaxation="tcr2", secure="branches")
    sent, security = applied(case, result.to_dict()), result.security
    assert len(security["secured"]) > 25 and security["price"] > 0
    assert max(excess_after(sent, name) for name in security["secured"]) < 2e-6
    assert sum("splits the grid" in why for why in security["unsecured"].values()) == 11


@pytest.mark.slow
def test_all_outages_that_leave_the_200_bus_grid_whole_are_secured(shared):
    path = shared / "cases/paper/case_ACTIV_SG_200.m"
    result = orpd.solve(path, "loss", "tcr2", fixed_power=True, secure="branches")
    secured, sent = result.security["secured"], applied(tables(path), result.to_dict())
    assert len(secured) == 173 and 11.01 < result.losses_mw < 11.3
    assert max(excess_after(sent, name) for name in secured) < 2e-6


def with_a_pocket():
    """Bus 3 takes 50 MW, by branch 2 or by branch 3, which may carry only 40."""
    case = meshed(0)
    case["bus"][2, 2], case["branch"][2, 5] = 50, 40
    return case


@pytest.mark.slow
@pytest.mark.parametrize("as_model", [False, True])
def test_a_hopeless_outage_is_proven_so_and_does_not_stop_the_rest(as_model):
    case = with_a_pocket()
    job = {"data": orpd.create_model(case)} if as_model else {"data": case}
    result = orpd.solve(**job, secure=["branch 2", "branch 1", ["branch 2", "branch 3"]])
    security = result.security
    assert (result.status, security["secured"]) == ("feasible", ["branch 1"])
    assert security["proven"] == ["branch 2", "branch 2 + branch 3"]
    assert "branch 3: the rating at the" in security["unsecured"]["branch 2"]
    assert "cuts off bus 3" in security["unsecured"]["branch 2 + branch 3"]


@pytest.mark.slow
def test_no_outage_that_is_secured_is_proven_hopeless_by_a_part_with_an_edge():
    """Most parts have too little generation of their own, and live on what crosses their edge."""
    result = orpd.solve("case57", relaxation="tcr2", rounding="nearest")
    case, found = result._case, outcomes(result, [f"branch {k}" for k in (1, 12, 24, 62)])
    lists = contingencies_of(outage_list("branches", Elements(case.source)), case).possible
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pyomo_orpd.search.security.proofs.SIZES", (8, 20))
        for name in found:
            assert not is_hopeless_nearby(Suspicion(case, lists[name], [], "auto"), Deadline())
    assert orpd.solve("case57", relaxation="tcr2", secure=list(found)).security["unsecured"] == {}


def test_emergency_limits_hold_after_an_outage_only():
    controls = {"branch": {"3": {"emergency_rating": 60}}, "buses": {"emergency_v_min": 0.9}}
    result = orpd.solve(with_a_pocket(), controls=controls, secure=["branch 2"])
    assert result.security["secured"] == ["branch 2"]
    assert result.branches.mva["3"] <= 40 + 1e-4


@pytest.mark.slow
def test_outages_that_exclude_each_other_are_not_called_hopeless():
    """Bus 4 has one tie, of 30 MVA. The outages turn its flow by 40 MW, in opposite ways."""
    case = meshed(0)
    case["branch"] = case["branch"][:4]
    case["branch"][2, :2], case["branch"][3, 5], case["bus"][3, 2:4] = (1, 3), 30, 0
    data = orpd.read_case(case)
    for name, power in ("less", 40.0), ("more", -40.0), ("rest", 40.0):
        data.data["elements"]["load"][name] = {"bus": "4", "p_load": power, "q_load": 0.0}
    outages = {"less": "load less", "more": "load more"}
    for name in outages:
        assert orpd.solve(data, secure={name: outages[name]}).security["secured"] == [name]
    security = orpd.solve(data, secure=outages).security
    assert (len(security["secured"]), security["proven"]) == (1, [])
    assert "none is ruled out" in next(iter(security["unsecured"].values()))


@pytest.mark.slow
def test_a_generator_outage_keeps_room_on_the_slack():
    case = meshed(0)
    case["gen"][0, 8], load = 150, case["bus"][:, 2].sum()
    lost = orpd.solve(case, secure="generators").security
    assert lost["secured"] == ["generator 2"] and load > 90
    assert lost["proven"] == ["generator 1"]  # generator 2 can give only 90 MW


@pytest.mark.slow
def test_the_reference_keeps_within_its_reactive_limits_or_yields():
    case = meshed(0)
    case["gen"][:, 3:5] = (1, 0), (90, -90)
    job = {"relaxation": "tcr2", "secure": ["branch 4"]}
    rigid = orpd.solve(case, controls=CONTROLS, **job)
    assert "reference_yields" in rigid.message and rigid.security["proven"] == []
    for name in rigid.security["secured"]:
        assert excess_after(applied(case, rigid.to_dict()), name) < 2e-6
    result = orpd.solve(case, controls=CONTROLS | {"outages": {"reference_yields": True}}, **job)
    assert (result.security["secured"], result.message) == (["branch 4"], "")
    sent = applied(case, result.to_dict())
    assert excess_after(sent, "branch 4") > 1e-3  # so it does reach a limit


@pytest.mark.slow
def test_an_outage_that_has_no_power_flow_at_the_optimum_is_secured():
    """Two long lines feed bus 4, whose own generator is dear."""
    case = meshed(0)
    case["branch"] = case["branch"][[3, 3, 0, 1]]
    case["branch"][:2, 3], case["bus"][3, 2:4], case["gencost"][1, 5] = 0.7, (110, 0), 90
    assert not outcomes(orpd.solve(case), ["branch 1"])["branch 1"].has_power_flow
    result = orpd.solve(case, secure=["branch 1"])
    assert result.security["secured"] == ["branch 1"] and result.gap_percent < 10
    assert excess_after(applied(case, result.to_dict()), "branch 1") < 2e-6


def test_a_slack_needs_no_fixed_power_where_there_are_outages():
    controls = {"active_power": {"slack": {"2": 1, "3": 1}}}
    result = orpd.solve("case9", controls=controls, secure=["generator 1"])
    power = {name: unit["pg"] for name, unit in result.set_points.items()}
    assert result.security["secured"] == ["generator 1"]
    assert power["2"] + power["1"] / 2 < 250  # its line's rating


@pytest.mark.slow
def test_a_users_constraints_injections_and_loads_count():
    case = meshed(0, rating=75)
    model = orpd.create_model(case, controls=CONTROLS)
    model.grid.inject("3", p=0.1)
    model.grid.pl["2"] = model.grid.pl["2"].value + 0.15
    model.cap = pyo.Constraint(expr=model.grid.vm["1"] <= 1.05)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = orpd.solve(model, secure=["branch 4"])
    case["bus"][1:3, 2] += 15, -10
    assert result.security["secured"] == ["branch 4"] and result.buses.vm["1"] <= 1.05 + 1e-6
    assert -1e-4 < excess_after(applied(case, result.to_dict()), "branch 4") < 2e-6
    assert result.lower_bound > result.security["objective_without"]
    assert [
        each.local_name for each in result.model.component_objects(pyo.Objective, active=True)
    ] == ["objective"]
    assert all(row.model() is result.model for row in result.model.dual)


def test_what_cannot_be_secured_as_a_model_is_refused():
    edited, two = orpd.create_model("case9"), orpd.create_model("case9")
    edited.grid.q_balance["5"].deactivate()
    with pytest.raises(orpd.ModelError, match=r"q_balance\[5\].* after an outage"):
        orpd.solve(edited, secure="branches")
    with pytest.raises(orpd.ModelError, match="branch 1: it splits the grid"):
        two.after = orpd.OutageBlock(["branch 1"], grid=two.grid)
    with pytest.raises(orpd.CaseError, match="unknown branch '99'"):
        orpd.solve("case9", secure=["branch 99"])


def test_without_a_dispatch_nothing_is_secured():
    case = meshed(0)
    case["bus"][:, 2] *= 10
    result = orpd.solve(case, secure=["branch 1"])
    assert (result.status, result.security["secured"]) == ("infeasible", [])
    assert result.security["proven"] == ["branch 1"]


@pytest.mark.slow
def test_an_interrupt_claims_only_what_was_screened():
    def interrupt(progress):
        if progress.stage == "securing" and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    pressed = []
    result = orpd.solve(meshed(0, rating=75), secure="branches", progress=interrupt)
    assert (result.status, result.stopped, result.security["secured"]) == (
        "feasible",
        "interrupt",
        [],
    )
    assert "stopped before its power flow" in result.security["unsecured"]["branch 4"]


@pytest.mark.slow
def test_workers_and_executors_give_the_same_answer():
    def answer(**where):
        result = orpd.solve(with_a_pocket(), relaxation="tcr2", secure="branches", **where)
        return (
            pytest.approx(result.objective, rel=1e-9),
            result.security["secured"],
            result.security["proven"],
        )

    distributed = pytest.importorskip("distributed")
    expected = answer(workers=0)
    assert answer(workers=2)[1:] == expected[1:]
    with ThreadPoolExecutor(2) as threads:
        assert answer(executor=threads)[0].expected == expected[0]
    with distributed.Client(
        n_workers=1, processes=False, dashboard_address=None, protocol="inproc://"
    ) as client:
        assert answer(executor=client)[1:] == expected[1:]


@pytest.mark.slow
def test_the_command_shows_the_price_and_what_binds(tmp_path, capsys):
    case, outages, page = tmp_path / "ring.m", tmp_path / "outages.csv", tmp_path / "page.html"
    orpd.write_case(orpd.read_case(meshed(0, rating=75)), case)
    outages.write_text("scenario,branch\n<b>tie</b>,4\nboth,2\nboth,3\n")
    assert main(["solve", str(case), "--secure", str(outages), "--report", str(page)]) == 0
    for text, name in (capsys.readouterr().out, "<b>tie</b>"), (page.read_text(), "&lt;b&gt;tie"):
        for part in "price of security", "1 of 2", "Outages that bind", name, "both: it splits":
            assert part in text
    assert main(["solve", str(case), "--secure", str(outages), "--json"]) == 0
    security = json.loads(capsys.readouterr().out)["security"]
    assert security["secured"] == ["<b>tie</b>"] and math.isfinite(security["binding"][0]["price"])
    assert main(["solve", str(case), "--secure", str(outages), "--report", str(outages)]) == 2
    assert "this run reads that file" in capsys.readouterr().err
