"""Shunts with any characteristic table, against pandapower's power flow at each step."""

import copy

import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import pyomo_orpd as orpd
from tests.formats.pandapower import nets

pytestmark = pytest.mark.filterwarnings("ignore")
LOAD = 27  # MW, which the objective counts on top of the losses

TABLES = {  # the MW and MVAr that each step consumes
    "losses out of proportion": [(0, 0), (0.001, -2), (0.002, -4), (0.03, -6), (0.08, -8)],
    "one susceptance twice": [(0, 0), (0.02, -6), (0.001, -6), (0.01, -6), (0.05, -9)],
    "uneven on both sides of zero": [(0, 3), (0, 1), (0, -2), (0, -7), (0, -16)],
    "reactors": [(0.03, 0), (0.02, 0.5), (0.001, 0.5), (0.001, 4), (0.001, 4)],
}


def with_table(name):
    net = nets.feeder()
    pp.create_shunt(net, 20, q_mvar=-1, vn_kv=21, step=1, max_step=4, index=9)
    net.shunt["step_dependency_table"], net.shunt["id_characteristic_table"] = True, 0
    table = pd.DataFrame(TABLES[name], columns=["p_mw", "q_mvar"], dtype=float)
    net["shunt_characteristic_table"] = table.assign(id_characteristic=0, step=range(5))
    return net


def losses_by_step(net, scale=1.0):
    """From the supply, as pandapower leaves the shunt's own result empty at step 0."""
    net, found = copy.deepcopy(net), []
    net.load["scaling"] = scale
    for step in range(5):
        net.shunt["step"] = step
        found.append(nets.run(net).res_ext_grid.p_mw.sum() - net.res_load.p_mw.sum())
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLES)
def test_the_best_step_is_found_proven_and_applied(name):
    losses = losses_by_step(net := with_table(name))
    result = orpd.solve(net, "loss", gap=1e-4)
    assert result.losses_mw == approx(min(losses), rel=1e-5)
    assert result.certified and result.lower_bound - LOAD == approx(min(losses), rel=1e-3)
    assert result.lower_bound - LOAD <= min(losses) + 1e-7
    orpd.apply(result, net)
    assert result.shunts["shunt 9"]["steps_on"] == net.shunt.step[9] == losses.index(min(losses))
    assert [(move["position_before"], move["position"]) for move in result.moves] == [
        (1, net.shunt.step[9])
    ]
    nets.assert_same_voltages(result, net)


@pytest.mark.slow
def test_the_levels_survive_in_egrets_json(tmp_path):
    losses = losses_by_step(net := with_table("one susceptance twice"))
    orpd.write_case(orpd.solve(net, "loss").model_data, tmp_path / "solved.json")
    again = orpd.solve(tmp_path / "solved.json", "loss")
    assert again.moves == [] and again.shunts["shunt 9"]["steps_on"] == losses.index(min(losses))
    assert again.losses_mw == approx(min(losses), rel=1e-5)


@pytest.mark.slow
def test_the_grid_after_an_outage_has_the_level_of_the_intact_grid():
    model = orpd.create_model(net := with_table("losses out of proportion"), "loss")
    model.after = orpd.OutageBlock(["branch line 0"], grid=model.grid)
    model.grid.shunt["shunt 9"].steps_on.setlb(3)
    result = orpd.solve(model)
    assert result.certified and result.lower_bound - LOAD <= losses_by_step(net)[3] + 1e-7
    net.line.loc[0, "in_service"] = False
    after = result.grids["after[branch line 0]"]
    assert after.losses_mw == approx(losses_by_step(net)[3], rel=1e-5)


@pytest.mark.slow
def test_a_schedule_has_the_best_step_of_each_period():
    net, scales = with_table("losses out of proportion"), [0.1, 1.2]
    plan = orpd.schedule(net, "loss", loads=scales, workers=0)
    losses = [losses_by_step(net, scale) for scale in scales]
    steps = [each.index(min(each)) for each in losses]
    assert plan.table["steps_on shunt 9"].tolist() == steps and len(set(steps)) == 2
    assert plan.table.losses_mw.tolist() == approx([min(each) for each in losses], rel=1e-5)
