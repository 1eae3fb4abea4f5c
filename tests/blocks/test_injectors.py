"""A further kind of element, declared in one class, in every part of the package.

PYPOWER judges each answer, on a case in which the element is a negative load.
"""

import copy
import itertools
import json
from dataclasses import dataclass, replace

import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd
from benchmarks.field import applied, losses, pypower_flow
from benchmarks.outage_flow import excess_after, within_reactive_limits, without
from pyomo_orpd.formats import loading
from pyomo_orpd.network.equipment import Injector
from pyomo_orpd.network.outages.remains import Contingency, at_dispatch
from pyomo_orpd.network.outages.screening import Question, screen
from pyomo_orpd.network.rules import Bounds, Circle, Priority
from tests import oracle
from tests.security.grids import meshed

LOCKED = {"taps": {"locked": True}, "shunts": {"locked": True}}
OUTAGE, CURRENT = "branch 2", 0.2


@dataclass(frozen=True)
class Charger(Injector):
    max_current: float
    q_min: float = -1.0

    kind = "charger"
    rules = (
        Bounds(
            kind,
            "reactive",
            "MVAr",
            "q_injector",
            range_of=lambda charger: (charger.q_min, 1.0),
            priority=Priority.REACTIVE,
        ),
        Circle(
            kind,
            "current limit",
            "MVA",
            "charger_limit",
            symbols=("p_injector", "q_injector"),
            radius_of=lambda charger: charger.max_current,
            bus_of=lambda charger: charger.bus,
        ),
    )


@pytest.fixture
def add(monkeypatch):
    """Gives a function after which every case that is read has a charger at bus 3."""
    read = loading.build_network

    def add(power=0.1 + 0.05j, **fields):
        chargers = {"new": Charger("3", power, CURRENT, **fields)}
        monkeypatch.setattr(
            loading, "build_network", lambda data: replace(read(data), injectors=chargers)
        )

    return add


def grid():
    case = meshed(0)
    case["bus"][2, 3] = 60
    return case


def relieved(case, mva):
    case = copy.deepcopy(case)
    case["bus"][2, 2:4] -= mva.real, mva.imag
    return case


def fed_in(result):
    return complex(result.injectors["new"]["p"], result.injectors["new"]["q"])


def current_after_outage(result):
    case = applied(relieved(grid(), fed_in(result)), result.to_dict())
    vm = within_reactive_limits(without(case, OUTAGE))["bus"][2, 7]
    return abs(fed_in(result)) / 100 / vm


def test_the_power_flow_has_its_power_and_reports_its_limits(add):
    add(0.1 + 0.3j, q_min=0.35)
    flow, expected = orpd.power_flow(grid()), within_reactive_limits(relieved(grid(), 10 + 30j))
    assert flow.buses.vm.tolist() == pytest.approx(expected["bus"][:, 7], abs=1e-7)
    assert flow.losses_mw == pytest.approx(losses(expected), abs=1e-5)
    found = {each.quantity: each.amount for each in flow.violations if "charger" in each.element}
    over = abs(10 + 30j) / expected["bus"][2, 7] - 100 * CURRENT
    assert found == pytest.approx({"current limit": over, "lower reactive limit": 5}, abs=1e-5)


@pytest.mark.parametrize("relaxation", ["tcr2", pytest.param("sdr3", marks=pytest.mark.slow)])
def test_it_is_in_the_dispatch_the_bound_and_the_result(add, relaxation):
    add()
    result = orpd.solve(grid(), relaxation=relaxation, controls=LOCKED)
    assert abs(fed_in(result)) == pytest.approx(100 * CURRENT * result.buses.vm["3"], abs=1e-3)
    best = oracle.pypower_optimum(relieved(grid(), fed_in(result)))["f"]
    assert result.objective == pytest.approx(best, rel=1e-5)
    assert 0.99 * best < result.lower_bound <= result.objective
    solved = pypower_flow(applied(relieved(grid(), fed_in(result)), result.to_dict()))
    assert result.losses_mw == pytest.approx(losses(solved), abs=1e-4)
    reported = json.loads(json.dumps(result.to_dict()))["injectors"]["new"]
    assert reported | {"q": 0} == {"kind": "charger", "bus": "3", "p": 10, "q": 0, "q_before": 5}


def test_the_cut_on_a_current_has_the_slopes_of_a_quotient(add):
    """The parts are p/vm and q/vm, so their slopes by the voltage are −p/vm² and −q/vm²."""
    add(0.1 + 0.3j)
    flow = orpd.power_flow(grid())
    question = Question(Contingency("nothing"), limits=())
    [found] = screen(at_dispatch(flow._case, flow._solution), flow._case.controls, [question])
    [(parts, ceiling)] = (each for k, each in found.estimates.items() if k.kind == "charger")
    vm = flow.buses.vm["3"]
    assert ceiling == CURRENT and parts[1].slopes["q_injector", "new"] == pytest.approx(1 / vm)
    assert [part.slopes["vm", "3"] * vm**2 for part in parts] == pytest.approx([-0.1, -0.3])


def test_a_result_without_one_lacks_the_key():
    assert "injectors" not in orpd.bound("case9").to_dict()


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 1])
def test_its_current_is_screened_and_secured(add, workers, monkeypatch):
    add()
    monkeypatch.setattr("pyomo_orpd.problems.security.secure.WORTH_WORKERS", 0)
    plain = orpd.solve(grid(), controls=LOCKED)
    secure = orpd.solve(grid(), controls=LOCKED, secure=[OUTAGE], workers=workers)
    assert current_after_outage(plain) > CURRENT + 1e-3
    assert current_after_outage(secure) == pytest.approx(CURRENT - 5e-5, abs=5.1e-5)
    case = applied(relieved(grid(), fed_in(secure)), secure.to_dict())
    assert secure.security["secured"] == [OUTAGE] and excess_after(case, OUTAGE) < 2e-6
    assert "charger new" in [each["element"] for each in secure.security["binding"]]


@pytest.mark.slow
def test_it_keeps_its_power_and_its_limit_in_an_outage_block(add):
    add()
    model = orpd.create_model(grid(), controls=LOCKED)
    model.after = orpd.OutageBlock([OUTAGE], grid=model.grid)
    result = orpd.solve(model)
    assert current_after_outage(result) == pytest.approx(CURRENT, abs=1e-6)
    after = result.model.after[OUTAGE]
    assert 100 * pyo.value(after.q_injector["new"]) == pytest.approx(fed_in(result).imag, abs=1e-4)


@pytest.mark.slow
def test_its_limit_gives_way_under_soft_limits_and_in_a_diagnosis(add):
    add(0.3 + 0j)  # its active power alone is beyond its current, at the highest voltage
    hard, soft = (orpd.solve(grid(), controls=LOCKED, soft_limits=k) for k in (False, True))
    assert (hard.status, soft.status) == ("infeasible", "least_violation")
    for finding in itertools.chain(soft.violations, hard.diagnosis[:1]):
        assert finding[1:3] == ("charger new", "current limit")
    over = abs(fed_in(soft)) / soft.buses.vm["3"] - 100 * CURRENT
    assert soft.violations[0].amount == pytest.approx(over)


@pytest.mark.slow
def test_a_solved_case_without_its_set_point_is_not_written(add, tmp_path):
    add()
    result = orpd.solve(grid(), relaxation="tcr2")
    with pytest.raises(orpd.CaseError, match="kind charger cannot be written"):
        orpd.write_case(result.model_data, tmp_path / "solved.m")
    assert list(tmp_path.iterdir()) == []
