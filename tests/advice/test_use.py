"""`advise` as users call it: the command, other tools' networks, time limits and bad input."""

import json
import math

import pandapower
import pandapower.networks
import pytest

import pyomo_orpd as orpd
from benchmarks.advice import BAND, replay
from pyomo_orpd.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_orpd.ORPDWarning")


def test_a_sound_grid_is_left_as_it_is(capsys):
    assert main(["advise", "case9", "--worth", "inf"]) == 0
    assert "Leave it as it is" in capsys.readouterr().out


@pytest.mark.slow
def test_the_command_prints_only_json_and_writes_the_case_after_the_list(tmp_path, capfd):
    output, sheet = tmp_path / "after.m", tmp_path / "sheet.csv"
    assert main(["advise", "case14", "--json", "--output", str(output), "--sheet", str(sheet)]) == 0
    answer, flow = json.loads(capfd.readouterr().out), orpd.power_flow(output)
    assert len(answer["before"]["violations"]) == 4 and flow.violations == []
    assert flow.losses_mw == pytest.approx(answer["actions"][-1]["losses_mw"], abs=1e-5)
    assert sheet.read_text(encoding="utf-8-sig").count("set-point") >= 2


def test_limits_that_stay_broken_give_their_exit_code(capsys):
    assert main(["advise", "case14", "--max-actions", "0"]) == 5
    assert "as many actions as it may have" in capsys.readouterr().out


def test_with_no_time_the_snapshot_is_left_alone_and_that_is_said():
    result = orpd.advise("case14", time_limit=0)
    assert result.stopped == "time limit" and not result.actions and result.status != "feasible"
    assert "No safe action" not in result.message


@pytest.mark.parametrize(
    ("option", "value", "complaint"),
    [
        ("--worth", "-1", "0 MW or more"),
        ("--worth", "nan", "0 MW or more"),
        ("--margin", "inf", "margin must be"),
        ("--max-actions", "-2", "whole number"),
    ],
)
def test_a_bad_option_is_named(option, value, complaint, capsys):
    assert main(["advise", "case9", option, value]) == 2
    assert complaint in capsys.readouterr().err


def test_a_model_is_refused_with_the_cure():
    with pytest.raises(orpd.ModelError, match="give the model to solve"):
        orpd.advise(orpd.create_model("case9"))


@pytest.mark.slow
def test_pandapower_finds_the_state_with_its_controllers_on():
    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
    steps = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": 0, "tap_step_percent": 1.5}
    for column, value in (steps | {"tap_side": "hv", "tap_changer_type": "Ratio"}).items():
        net.trafo[column] = value
    for trafo in net.trafo.index:
        pandapower.control.DiscreteTapControl(net, trafo, 0.985, 1.005)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.96, 1.05

    result = orpd.advise(net, worth=math.inf)
    assert [(action["kind"], action["name"]) for action in result.actions] == [("tap", "trafo 0")]
    assert [each["name"] for each in result.regulators] == ["trafo 0"]
    orpd.apply(result, net)
    pandapower.runpp(net, run_control=True, numba=False)
    assert net.res_bus.vm_pu.min() == pytest.approx(result.actions[0]["vm_min"], abs=1e-6)
    assert net.res_bus.vm_pu.between(0.96, 1.05).all()


@pytest.mark.slow
def test_one_action_mends_go2_617_and_powsybl_agrees(shared):
    path = shared / "cases/raw/go2_617.raw"
    result = orpd.advise(path, controls=BAND, worth=math.inf)
    assert result.status == "feasible" and len(result.actions) == 1
    assert result.advice["fewest_proven"] and not result.warnings[1:]
    assert all(float(figure) < 1e-4 for figure in replay(path, result))
