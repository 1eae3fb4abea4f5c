"""A kind of element that the package has never heard of, added as docs/development.md says."""

from dataclasses import replace
from typing import NamedTuple

import pandapower.networks
import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd
from pyomo_orpd.blocks.elements.kind import Injection, Kind
from pyomo_orpd.cli import main
from pyomo_orpd.formats import loading
from pyomo_orpd.network.solution import Finding
from tests import oracle
from tests.helpers import RELAXATIONS

LOCKED = {"taps": {"locked": True}, "shunts": {"locked": True}}


class Statcom(NamedTuple):
    bus: str
    current: float  # the most that it can give, so its reactive power is at most current·vm


class Statcoms(Kind, record=Statcom):
    name = "statcoms"

    def add_variables(self, grid):
        grid.statcom_q = pyo.Var(list(grid.case.network.others[Statcom]), initialize=0)

    def injections(self, grid):
        for name, statcom in grid.case.network.others[Statcom].items():
            yield Injection(statcom.bus, 0, grid.statcom_q[name])

    def add_limits(self, grid):
        grid.statcom_limit = pyo.ConstraintList()
        for name, (bus, current) in grid.case.network.others[Statcom].items():
            grid.statcom_limit.add(abs(grid.statcom_q[name]) <= current * grid.vm[bus])

    def soften(self, grid, elastic):
        for limit in list(grid.statcom_limit.values()):
            elastic.soften(limit, Finding("limit", "the STATCOM", "current", unit="p.u."))

    def solution(self, grid, prices):
        return grid.statcom_q.extract_values()


@pytest.fixture(autouse=True)
def reader(monkeypatch):
    read = loading.build_network
    others = {Statcom: {"new": Statcom("3", 0.1)}}
    monkeypatch.setattr(loading, "build_network", lambda data: replace(read(data), others=others))


def heavy_load(mvar):
    case = oracle.small_grid(3)
    case["bus"][2, 3] = mvar
    return case


@pytest.mark.slow
@pytest.mark.parametrize("relaxation", RELAXATIONS)
def test_it_is_in_the_dispatch_the_bound_and_the_solution(relaxation):
    result = orpd.solve(heavy_load(60), relaxation=relaxation, controls=LOCKED, gap=0.001)
    supplied = result._solution.others["statcoms"]["new"]
    assert supplied == pytest.approx(0.1 * result.buses.vm["3"], abs=1e-5)
    relieved = oracle.pypower_optimum(heavy_load(60 - 100 * supplied))["f"]
    assert relieved - 0.03 < result.lower_bound <= relieved + 1e-3
    assert result.objective == pytest.approx(relieved, rel=1e-6)
    assert relieved < oracle.pypower_optimum(heavy_load(60))["f"] - 1


@pytest.mark.slow
def test_it_gives_way_in_a_diagnosis():
    result = orpd.solve(heavy_load(330), controls=LOCKED)
    assert result.status == "infeasible"
    assert ("the STATCOM", "current") in [finding[1:3] for finding in result.diagnosis]


def test_the_power_flow_does_not_pass_over_it():
    flow = orpd.power_flow(heavy_load(60))
    assert not flow.converged and "kind Statcom" in flow.message
    before = orpd.solve(heavy_load(60), relaxation="tcr2", controls=LOCKED).before
    assert not before["converged"] and "kind Statcom" in before["message"]


def test_no_mismatch_is_given_without_its_power(capsys):
    assert main(["info", "case9"]) == 0
    assert "mismatch" not in capsys.readouterr().out


def test_outages_are_refused_by_its_name():
    model, refusal = orpd.create_model("case9"), "kind Statcom do after an outage"
    with pytest.raises(orpd.ModelError, match=refusal):
        model.after = orpd.OutageBlock(["branch 3"], grid=model.grid)
    with pytest.raises(orpd.ModelError, match=refusal):
        orpd.solve("case9", secure=["branch 3"])
    with pytest.raises(orpd.ModelError, match=refusal):
        orpd.schedule("case9", loads=[1.0, 1.1], secure=["branch 3"], workers=0)


@pytest.mark.slow
def test_a_solved_case_without_its_set_point_is_not_written(tmp_path):
    result = orpd.solve("case9", relaxation="tcr2")
    with pytest.raises(orpd.CaseError, match="kind Statcom cannot be written"):
        orpd.write_case(result.model_data.clone(), tmp_path / "solved.m")
    with pytest.raises(orpd.CaseError, match="kind Statcom cannot be written"):
        orpd.apply(result, pandapower.networks.case9())
    assert list(tmp_path.iterdir()) == []
