"""Only `apply` changes a network; files are written as they came; faults are named."""

import contextlib
import copy
import functools
import json
import subprocess
import sys

import numpy as np
import pandapower as pp
import pandapower.control
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from tests.formats.pandapower import nets
from tests.formats.pandapower.nets import RANGE, STEPS, losses, run

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def net():
    net = nets.feeder(tap_side="hv", **RANGE, **STEPS["ratio"])
    pp.create_shunt(net, 20, q_mvar=-2, step=0, max_step=3)
    pp.create_gen(net, 8, 3, 0.99, min_q_mvar=-1, max_q_mvar=1)
    return net


def changed(before, after):
    return {
        (name, column)
        for name, table in before.items()
        if isinstance(table, pd.DataFrame)
        for column in {*table, *after[name]}
        if column not in table or not table[column].equals(after[name][column])
    }


@pytest.mark.slow
def test_solving_changes_nothing_and_applying_only_settings(net):
    nets.run(net)
    before = copy.deepcopy(net)
    result = orpd.solve(net)
    assert not changed(before, net) and list(before) == list(net)
    orpd.apply(result, net)
    assert changed(before, net) == {("trafo", "tap_pos"), ("shunt", "step"), ("gen", "vm_pu")}
    assert net.shunt.step.dtype == before.shunt.step.dtype


@pytest.mark.slow
@pytest.mark.parametrize(
    ("controls", "edit", "message"),
    [
        (
            {"shunts": {"continuous": True}, "taps": {"continuous": True}},
            None,
            "not one of its own",
        ),
        ({"shunt": {"new": {"bus": "7", "bs_max": 3}}}, None, "'new' is only in the result"),
        ({"tap": {"trafo 2": {"locked": False, "ratios": [1.01]}}}, None, "no steps to reach it"),
        (None, ("trafo", 5, "tap_step_percent", 2.0), "'trafo 5' has other steps"),
        (None, ("line", 0, "in_service", False), "'line 0' is in service in only one"),
        (None, ("line", 0, "from_bus", 8), "'line 0' is connected elsewhere"),
    ],
)
def test_what_does_not_fit_is_refused_whole(net, controls, edit, message):
    result = orpd.solve(net, controls=controls)
    if edit:
        net[edit[0]].loc[edit[1], edit[2]] = edit[3]
    before = copy.deepcopy(net)
    with pytest.raises(orpd.CaseError, match=message):
        orpd.apply(result, net)
    assert not changed(before, net)


@pytest.mark.slow
def test_apply_needs_a_dispatch_and_a_network(net):
    with pytest.raises(orpd.ORPDError, match="no dispatch"):
        orpd.apply(orpd.bound(net), net)
    with pytest.raises(orpd.CaseError, match="pandapower or PowSyBl network, not str"):
        orpd.apply(orpd.solve(net), "grid.json")
    with pytest.raises(orpd.ORPDError, match="a result of solve first"):
        orpd.apply(net, net)


@pytest.mark.slow
def test_the_command_line_writes_the_file_again_with_its_controllers(net, tmp_path, capsys):
    pandapower.control.DiscreteTapControl(net, 5, 0.99, 1.01)
    source, solved = tmp_path / "grid.json", tmp_path / "solved.json"
    pp.to_json(net, str(source))
    text = source.read_text()
    assert main(["solve", str(source), "--output", str(solved), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    before, after = pp.from_json(str(source)), pp.from_json(str(solved))
    [regulator] = result["regulators"]
    assert after.controller.object[0].vm_upper_pu == approx(regulator["target"] + 0.01)
    assert source.read_text() == text
    assert {name for name, _ in changed(before, after)} <= {"trafo", "shunt", "gen", "controller"}
    assert after.trafo.tap_pos[5] == result["taps"]["trafo 5"]["position"]
    assert losses(run(after)) == approx(result["losses_mw"], rel=1e-6)


@pytest.mark.slow
def test_egrets_json_keeps_all_that_apply_needs(net, tmp_path):
    pp.to_json(net, str(tmp_path / "grid.json"))
    orpd.write_case(orpd.read_case(tmp_path / "grid.json"), tmp_path / "egret.json.gz")
    result = orpd.solve(tmp_path / "egret.json.gz")
    orpd.apply(result, net)
    assert losses(run(net)) == approx(result.losses_mw, rel=1e-6)


@pytest.mark.slow
def test_a_study_has_the_networks_own_positions(net):
    study = orpd.study(net, loads=[0.5, 1.0], workers=1)
    assert study.tap_positions["trafo 5"].iloc[1] == orpd.solve(net).taps["trafo 5"]["position"]


def test_without_the_extra_a_file_gets_the_install_command(net, tmp_path, monkeypatch):
    pp.to_json(net, str(tmp_path / "grid.json"))
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(orpd.CaseError, match=r'grid\.json: .*pip install "\.\[pandapower\]"'):
        orpd.read_case(tmp_path / "grid.json")


@pytest.mark.slow
def test_neither_tool_is_imported_until_it_is_used():
    code = "import sys, pyomo_orpd; print({'pandapower', 'pypowsybl'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("table", "index", "column", "value", "message"),
    [
        ("line", 1, "length_km", float("nan"), "line 1: length_km is empty"),
        ("line", 1, "to_bus", 99, "line 1: to_bus is 99, which is not in the table"),
        ("trafo", 2, "vkr_percent", 20.0, "trafo 2: vkr_percent is above vk_percent"),
        ("trafo", 5, "tap_max", 1e9, "trafo 5: tap_min to tap_max is more than"),
        ("trafo", 5, "tap_step_percent", 50.0, "trafo 5: -3 steps from neutral leave no voltage"),
        ("bus", 7, "vn_kv", 0.0, "bus 7: vn_kv must be positive"),
        ("bus", 7, "vn_kv", 1e300, "line 0: a value is too large"),
        ("ext_grid", 0, "in_service", False, "nothing supplies the network"),
    ],
)
def test_a_fault_is_named(net, table, index, column, value, message):
    net[table].loc[index, column] = value
    with pytest.raises(orpd.CaseError, match=f"pandapower network: {message}"):
        orpd.read_case(net)


def test_what_is_missing_or_left_out_is_named(net):
    pp.create_svc(net, 20, 1, -10, 1, 130)
    pp.create_load(net, pp.create_bus(net, 20), 1)
    pp.set_user_pf_options(net, trafo_model="pi")
    del net.bus["max_vm_pu"], net.line["max_loading_percent"]
    with pytest.warns(orpd.ORPDWarning) as caught:
        orpd.power_flow(net)
    said = "\n".join(str(each.message) for each in caught)
    for part in (
        "'svc 0'",
        "supplies are left out: '21'",
        "'trafo_model'",
        "v_max as 1.1",
        "'line 1'",
    ):
        assert part in said


@functools.cache
def varied():
    net = nets.with_three_windings(tap_side="mv", **RANGE, **STEPS["table"])
    pp.create_shunt(net, 20, q_mvar=-2, step=1, max_step=3)
    pp.create_pwl_cost(net, pp.create_gen(net, 8, 3, 0.99), "gen", [[0, 5, 2]])
    pp.create_switch(net, 7, 8, "b", closed=False)
    pp.create_xward(net, 20, 1, 0.5, 0.7, -0.4, 0.5, 9, 1.01)
    return net


@pytest.mark.slow
@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.data(), st.sampled_from([None, "x", 0, -1, 0.5, 1e308, 1e-320, -np.inf, True, [1], {}]))
def test_any_cell_gives_a_power_flow_or_a_clear_error(data, value):
    net = copy.copy(varied())
    tables = [name for name, each in net.items() if isinstance(each, pd.DataFrame) and len(each)]
    name = data.draw(st.sampled_from(tables))
    net[name] = table = net[name].astype(object)
    table.iat[-1, data.draw(st.integers(0, table.shape[1] - 1))] = value
    with contextlib.suppress(orpd.ORPDError):
        flow = orpd.power_flow(net)
        if flow.converged:
            assert np.isfinite([flow.losses_mw, *flow.buses.vm]).all() and flow.buses.vm.min() > 0
        else:
            assert flow.losses_mw is None and flow.model_data is None


@pytest.mark.slow
def test_a_folder_of_networks_is_a_study_whatever_archives_lie_in_it(net, tmp_path):
    pp.to_json(net, str(tmp_path / "grid.json"))
    (tmp_path / "backup.zip").write_text("anything")
    assert orpd.study(tmp_path, workers=1).table.status.tolist() == ["feasible"]


def test_a_bus_keeps_its_place(net):
    bus = pp.create_bus(net, 20, geodata=(7.5, 48.25))
    place = orpd.read_case(net).data["elements"]["bus"][str(bus)]
    assert (place["x"], place["y"]) == (7.5, 48.25)
