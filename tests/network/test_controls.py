import json

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.formats.loading import load_case
from tests.oracle import small_grid

TAP = {"min_ratio": 0.95, "max_ratio": 1.05, "step": 0.05}
TOML = """
[taps]
min_ratio = 0.95
max_ratio = 1.05
step = 0.05
[shunt.shunt_3]
steps = 3
[bus.4]
v_max = 1.01
[moves]
budget = 1
"""


def essentials(case):
    return case.taps, case.banks, dict(case.network.buses), case.move_budget


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_python_toml_and_egret_attributes_say_the_same(tmp_path, encoding):
    controls = {
        "taps": TAP,
        "shunt": {"shunt_3": {"steps": 3}},
        "bus": {4: {"v_max": 1.01}},
        "moves": {"budget": 1},
    }
    from_python = load_case(small_grid(), controls)
    assert from_python.taps["2"].settings == (0.95, 1.0, 1.05)
    assert from_python.banks["shunt_3"].settings == (0, 1, 2, 3)

    (tmp_path / "controls.toml").write_text(TOML, encoding)
    assert essentials(load_case(small_grid(), tmp_path / "controls.toml")) == essentials(
        from_python
    )

    data = orpd.read_case(small_grid())
    elements = data.data["elements"]
    elements["branch"]["2"]["orpd"], elements["shunt"]["shunt_3"]["orpd"] = TAP, {"steps": 3}
    elements["bus"]["4"]["orpd"], data.data["system"]["orpd"] = (
        {"v_max": 1.01},
        {"moves": {"budget": 1}},
    )
    (tmp_path / "case.json").write_text(json.dumps(data.data))
    assert essentials(load_case(tmp_path / "case.json")) == essentials(from_python)


def test_the_specific_prevails_over_the_general():
    controls = {
        "taps": {"ratios": [1.0], "locked": True},
        "tap": {"2": {"step": 0.1, "locked": False}},
    }
    controls |= {
        "buses": {"v_max": 1.2},
        "level": {"230": {"v_max": 1.1}},
        "bus": {"4": {"v_max": 1.0}},
    }
    case = load_case(small_grid(), controls)
    assert case.taps["2"].settings == (0.9, 1.0, 1.1)
    assert [bus.v_max for bus in case.network.buses.values()] == [1.2, 1.2, 1.1, 1.0]


def test_egrets_variable_shunts_keep_their_steps():
    data = orpd.read_case(small_grid())
    shunt = {"bus": "3", "shunt_type": "variable", "bs": 10, "gs": 0, "bs_min": -10, "bs_max": 30}
    data.data["elements"]["shunt"]["shunt_3"] = shunt | {"step_count": 4}
    bank = load_case(data).banks["shunt_3"]
    assert (bank.base, bank.step, bank.control.home) == (-0.1j, pytest.approx(0.1j), 2)
    data.data["elements"]["shunt"]["shunt_3"]["step_count"] = "many"
    with pytest.raises(orpd.ORPDError, match=r"shunt_3.*whole number"):
        load_case(data)


def test_a_phase_shifter_is_a_tap_changer_only_if_named():
    assert list(load_case(small_grid(awkward=True)).taps) == ["2"]
    assert list(load_case(small_grid(awkward=True), {"tap": {"6": {}}}).taps) == ["2", "6"]


def test_controls_of_an_element_that_is_out_of_service_are_passed_over():
    case = small_grid()
    case["branch"][1, 10] = 0
    assert load_case(case, {"tap": {"2": TAP}}).taps == {}


def test_a_dispatch_outside_its_limits_is_moved_onto_them_with_a_warning():
    case = small_grid()
    case["gen"][1, 1] = 500
    with pytest.warns(orpd.ORPDWarning, match="outside its limits"):
        unit = load_case(case, {"active_power": {"fixed": True}}).network.generators["2"]
    assert unit.p_min == unit.p_max == 0.9


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ({"tapz": {}}, "unknown section 'tapz'; did you mean 'tap"),
        (
            {"taps": {"min_ration": 1}},
            r"\[taps\]: unknown key 'min_ration'; did you mean 'min_ratio'",
        ),
        ({"tap": {"22": {}}}, "unknown transformer '22'; did you mean '2'"),
        ({"tap": {"locked": True}}, r"belongs in \[taps\]"),
        ({"shunt": {"shunt3": {}}}, "did you mean 'shunt_3'"),
        ({"shunt": {"new": {"bus": 33}}}, "unknown bus '33'"),
        ({"shunt": {"new": {"bus": 3}}}, "bs_min or bs_max"),
        ({"shunts": {"bs_min": 5, "bs_max": 1}}, "bs_min is above bs_max"),
        ({"shunts": {"steps": 1.5}}, "whole number"),
        ({"bus": {"44": {}}}, "did you mean '4'"),
        ({"bus": {"4": {"v_min": 1.5}}}, r"\[bus.4\]: v_min 1.5 is above"),
        ({"level": {"220": {}}}, "did you mean '230'"),
        ({"taps": {"step": 0.03}}, "do not lead from 0.9 to 1.1"),
        ({"taps": {"step": 1e-300}}, "more than 1000 positions"),
        ({"taps": {"step": 0.1, "ratios": [1]}}, "not both"),
        ({"taps": {"ratios": []}}, "list of 1 to"),
        ({"taps": {"locked": "yes"}}, "true or false"),
        ({"moves": {"price": float("nan")}}, "0 or more"),
        ({"active_power": {"fixed": True, "slack": "distribute"}}, "did you mean 'distributed'"),
        ({"active_power": {"slack": "1"}}, "needs fixed = true"),
        ([1], "expected a table"),
        ("missing.toml", "missing.toml"),
    ],
)
def test_a_wrong_description_names_the_place_and_the_cause(controls, message):
    with pytest.raises(orpd.ORPDError, match=message):
        load_case(small_grid(), controls)
