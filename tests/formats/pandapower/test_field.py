"""Controllers and the other things that real networks have, against pandapower's own power flow."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pyomo_orpd as orpd
from pyomo_orpd.formats.loading import load_case
from tests.formats.pandapower.nets import (
    RANGE,
    assert_same_voltages,
    feeder,
    pp,
    with_three_windings,
)

control = pytest.importorskip("pandapower.control")
pytestmark = pytest.mark.filterwarnings("ignore::pyomo_orpd.ORPDWarning")

TAP = RANGE | {"tap_side": "hv", "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}


def two_taps():
    net = feeder(**TAP)
    for column, value in TAP.items():
        net.trafo.loc[2, column] = value
    return net


CONTROLLERS = {
    "band": lambda net: control.DiscreteTapControl(net, 5, 0.99, 1.01),
    "step": lambda net: control.DiscreteTapControl.from_tap_step_percent(net, 5, 1.0),
    "two taps": lambda net: control.DiscreteTapControl(net, [5, 2], 0.99, 1.01),
    "continuous": lambda net: control.ContinuousTapControl(net, 5, 1.0),
    "shunt": lambda net: control.DiscreteShuntController(net, 0, 0.98, tol=0.01),
}


def after_solving(net, by_file, folder):
    """Return a result, and the network with its settings: by `apply`, or by way of a file."""
    if not by_file:
        orpd.apply(result := orpd.solve(net, relaxation="tcr2"), net)
        return result, net
    pp.to_json(net, str(path := folder / "net.json"))
    result = orpd.solve(path, relaxation="tcr2")
    orpd.write_case(result.model_data, folder / "solved.json")
    return result, pp.from_json(str(folder / "solved.json"))


@pytest.mark.slow
@pytest.mark.parametrize("by_file", [False, True])
@pytest.mark.parametrize("kind", CONTROLLERS)
def test_the_controllers_hold_the_dispatch(kind, by_file, tmp_path):
    net = two_taps()
    pp.create_shunt(net, 20, -2, step=0, max_step=4)
    CONTROLLERS[kind](net)
    result, net = after_solving(net, by_file, tmp_path)
    assert len(result.regulators) == 1 + (kind == "two taps")
    assert all(not each["low"] < each["target_before"] < each["high"] for each in result.regulators)
    assert not any("controllers are not modelled" in each for each in result.warnings)
    pp.runpp(net, run_control=True, numba=False)
    assert_same_voltages(result, net)


def test_a_controller_of_version_2_1_is_read_and_written(tmp_path):
    """That version had another column for them, nested their state, and named the band by `u`."""
    net = feeder(**TAP)
    control.DiscreteTapControl(net, 5, 0.99, 1.01)
    document = json.loads(pp.to_json(net))
    table = json.loads(document["_object"]["controller"]["_object"])
    saved, state = table["data"][0][0], {"tid": 5, "side": "lv", "u_lower": 0.99, "u_upper": 1.01}
    saved["_object"] = json.dumps({k: saved[k] for k in ("_module", "_class")} | {"_state": state})
    table["columns"][0] = "controller"
    document["_object"]["controller"] |= {"_object": json.dumps(table), "dtype": None}
    document["_object"] |= dict.fromkeys(["version", "format_version"], "2.1.0")
    (path := tmp_path / "old.json").write_text(json.dumps(document))
    orpd.write_case(orpd.solve(path, relaxation="tcr2").model_data, new := tmp_path / "new.json")
    [regulator] = (again := orpd.solve(new, relaxation="tcr2")).regulators
    assert regulator["low_before"] == approx(again.buses.vm["7"] - 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("by_file", [False, True])
def test_transformers_that_share_a_characteristic_get_their_own_positions(by_file, tmp_path):
    shared = {"tap_changer_type": "Tabular", "tap_dependency_table": True}
    net = feeder(**TAP | shared, id_characteristic_table=0)
    net.trafo_characteristic_table["id_characteristic"] = 0
    for column, value in (TAP | shared | {"id_characteristic_table": 0}).items():
        net.trafo.loc[2, column] = value
    net.line.loc[1, "in_service"], net.bus.loc[8, "max_vm_pu"] = False, 0.99
    result, net = after_solving(net, by_file, tmp_path)
    assert net.trafo.tap_pos.nunique() == 2
    pp.runpp(net, numba=False)
    assert_same_voltages(result, net)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("by_file", [False, True])
@pytest.mark.parametrize("curve", ["Characteristic", "SplineCharacteristic"])
def test_an_impedance_follows_the_curves_of_older_versions(curve, by_file, tmp_path):
    net = feeder(**TAP)
    index = getattr(control, curve)(net, [-2, 1, 4], [8, 12, 20]).index
    net.trafo = net.trafo.drop(columns="tap_dependency_table")
    net.trafo["tap_dependent_impedance"] = [True, False]
    net.trafo["vk_percent_characteristic"] = pd.array([index, None], "Int64")
    result, net = after_solving(net, by_file, tmp_path)
    pp.runpp(net, numba=False)
    assert_same_voltages(result, net)


def test_a_placeholder_rating_leaves_the_bound_as_it_is():
    net = feeder(**TAP)
    net.line["max_i_ka"] = 99999.0
    placeholder = orpd.solve(net, relaxation="tcr2")
    net.line["max_loading_percent"] = float("nan")
    assert placeholder.lower_bound == approx(
        orpd.solve(net, relaxation="tcr2").lower_bound, abs=1e-5
    )


def said(net):
    with pytest.warns(orpd.ORPDWarning) as caught:
        orpd.power_flow(net)
    return " ".join(str(each.message) for each in caught)


def test_nothing_is_overruled_in_silence():
    net = feeder(**TAP)
    net.trafo.loc[5, "tap_neutral"], net.bus.loc[3, "max_vm_pu"] = float("nan"), 1.01
    for vm in 1.0, 1.3:
        pp.create_gen(net, 20, 1, vm, min_q_mvar=-1, max_q_mvar=1)
    pp.create_sgen(net, 7, 3, 2, max_p_mw=2, max_q_mvar=1)
    net.user_pf_options = {"enforce_p_lims": True, "enforce_q_lims": True}
    warnings = said(net)
    for part in (
        "lack tap_neutral, as pandapower then ignores their position: 'trafo 5'",
        "set-point overrules a voltage limit or another set-point at buses: '3'",
        "another voltage set-point, so the state before does not use that of: 'gen 0'",
        "implausible, and some tools ignore it, but the state before uses that of: 'gen 1'",
        "enforce_p_lims is not followed, so the state before keeps p_mw beyond its limits",
        "enforce_q_lims is not followed, so the state before keeps q_mvar beyond its limits",
    ):
        assert part in warnings


def test_a_scaled_cell_that_pandapower_would_clip_is_warned_of():
    net = feeder()
    limits = {"min_q_mvar": -2, "max_q_mvar": 2, "min_p_mw": 0, "max_p_mw": 8}
    pp.create_sgen(net, 20, 4, scaling=0.5, controllable=True, **limits)
    result = orpd.solve(net, relaxation="tcr2")
    with pytest.warns(orpd.ORPDWarning, match="clip a power before its scaling.*'sgen 0'"):
        orpd.apply(result, net)


@pytest.mark.slow
def test_a_fixed_voltage_that_cannot_be_held_is_named():
    net = feeder()
    pp.create_gen(net, 20, 1, 1.07, min_q_mvar=-0.01, max_q_mvar=0.01, controllable=False)
    assert (
        "the fixed voltage of generator gen 0, which cannot hold bus 20" in orpd.solve(net).message
    )


@pytest.mark.parametrize(("given", "band"), [("min", (1.15, 1.35)), ("max", (0.65, 0.85))])
def test_an_assumed_voltage_limit_never_contradicts_a_given_one(given, band):
    net = feeder()
    net.bus.loc[20, ["min_vm_pu", "max_vm_pu"]] = float("nan")
    value = band[given == "max"]
    by_controls = load_case(net, {"bus": {"20": {f"v_{given}": value}}})
    net.bus.loc[20, f"{given}_vm_pu"] = value
    for case in by_controls, load_case(net):
        assert case.network.buses["20"][:2] == approx(band)


def test_names_and_zones_are_kept():
    net = feeder()
    net.bus["zone"], net.bus["substation"], net.line["name"] = 4.0, "Mill", ["East", "West"]
    labels = load_case(net).labels
    assert labels.places["7"] == ("Mill", "", "4")
    assert labels.called("branch", "line 1") == "branch line 1 (West)"


def test_three_windings_and_generators_keep_their_names():
    net = with_three_windings()
    net.trafo3w["name"], net.ext_grid["name"] = "T3", "Feed"
    titles = load_case(net).labels.titles
    assert (titles["branch", "trafo3w 0 mv"], titles["generator", "ext_grid 0"]) == ("T3", "Feed")


@pytest.mark.slow
@pytest.mark.parametrize("indices", [[5], [5, 2]])
def test_a_transformer_out_of_service_keeps_its_controller_s_band(indices):
    net = two_taps()
    net.trafo.loc[5, "in_service"], net.load["scaling"] = False, 0.3
    controller = control.DiscreteTapControl(net, indices, 0.95, 0.97)
    orpd.apply(orpd.solve(net, relaxation="tcr2"), net)
    assert np.ravel(controller.vm_lower_pu)[0] == approx(0.95)


@pytest.mark.slow
def test_a_tap_whose_target_follows_a_characteristic_is_to_be_locked():
    net = two_taps()
    tap = control.ContinuousTapControl(net, 5, 1.0)
    control.VmSetTapControl(net, tap.index, control.Characteristic(net, [0, 30], [0.98, 1]).index)
    [regulator] = orpd.solve(net, relaxation="tcr2").regulators
    assert "another controller sets its target" in regulator["lock"]


@pytest.mark.slow
@pytest.mark.parametrize("size", [1e12, 1e20])
def test_placeholder_limits_of_a_generator_leave_the_bound_as_it_is(size):
    net = feeder(**TAP)
    pp.create_gen(net, 20, 1, 1.0)
    unlimited = orpd.solve(net, relaxation="tcr2")
    for table in net.gen, net.ext_grid:
        table["min_q_mvar"], table["max_q_mvar"], table["max_p_mw"] = -size, size, size
    assert orpd.solve(net, relaxation="tcr2").lower_bound == approx(unlimited.lower_bound, abs=1e-5)
