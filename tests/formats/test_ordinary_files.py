"""Traits of public files: the reference files with their known results, and costs and tables."""

import warnings

import numpy as np
import pytest
from pytest import approx

import pyomo_orpd as orpd
from pyomo_orpd.formats.egret.reader import build_network
from pyomo_orpd.formats.loading import load_case
from tests import oracle
from tests.formats.samples import DC_LINE, TEXT, by_hand, edited, network, read, with_table

LOCKED = {"taps": {"locked": True}, "shunts": {"locked": True}}


@pytest.mark.filterwarnings("ignore::pyomo_orpd.ORPDWarning")
@pytest.mark.parametrize(
    ("name", "objective", "controls", "expected"),
    [
        ("impedance_load.m", "cost", None, 607.237),
        ("lines_with_ratio_one.m", "cost", None, 636.910),
        ("vector_group.m", "cost", None, 633.671),
        ("ratio_outside.m", "cost", None, 633.803),
        ("iron_losses.mat", "loss", LOCKED, 21.5218),
        ("zero_voltage_limits.mat", "loss", LOCKED, 21.1230),
        ("text_in_extra_table.m", "cost", None, 633.578),
        ("dummy_cost.m", "loss", LOCKED, 21.1230),
        ("edits_other_case.m", "cost", LOCKED, 787.84),
        ("calls_other_case.m", "cost", LOCKED, 787.84),
        ("loop_scales_load.m", "cost", LOCKED, 761.38),
    ],
)
def test_the_reference_files_give_their_results(shared, name, objective, controls, expected):
    result = orpd.solve(shared / "cases" / "ordinary" / name, objective, controls=controls)
    assert (result.status, result.objective) == ("feasible", approx(expected, rel=1e-5))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (edited("2 0 0 3 0 25 0;", ""), "gencost has 1 rows, and needs 2 or 4"),
        (edited("2 0 0 3", "3 0 0 3"), "gencost row 2: the model"),
        (edited("2 0 0 3", "2 0 0 4"), "gencost row 2: NCOST is 4, but only 3"),
        (edited("0 25 0", "0 NaN 0"), "generator row 2.: a value of p_cost is NaN"),
        (edited("2 0 0 3 0 25 0", "1 0 0 2 9 1 3 2"), "generator row 2.: .*rising power"),
        (with_table("gencost", "0"), "gencost has 1 rows"),
        (TEXT + "mpc.gencost = 'none';", "gencost must be a matrix"),
        (TEXT + DC_LINE + "mpc.dclinecost = [2 0 0];", "dclinecost row 1"),
    ],
    ids=lambda value: value[-30:],
)
def test_one_unusable_cost_leaves_the_case_without_any(tmp_path, text, cause):
    with pytest.warns(orpd.ORPDWarning, match=f"^small.m: the costs cannot be used.*{cause}"):
        grid = network(tmp_path, text)
    assert [unit.p_cost for unit in grid.generators.values()] == [None, None]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        orpd.write_case(orpd.read_case(tmp_path / "small.m"), tmp_path / "out.m")
        with pytest.raises(orpd.CaseError, match="cost"):
            orpd.create_model(tmp_path / "out.m", "cost")


@pytest.mark.parametrize(
    ("kind", "values", "cause"),
    [("cubic", {}, "of type 'cubic'"), ("polynomial", {10**9: 1}, "the power")],
)
def test_an_unusable_egret_cost_is_named(kind, values, cause):
    data = by_hand()
    data.data["elements"]["generator"]["coal"]["p_cost"].update(cost_curve_type=kind, values=values)
    with pytest.warns(orpd.ORPDWarning, match=cause):
        assert cause in build_network(data).cost_fault


def test_costs_that_are_added_later_mend_a_placeholder(tmp_path):
    data = read(tmp_path, with_table("gencost", "0"))
    for unit in data.data["elements"]["generator"].values():
        unit["p_cost"] = 20
    assert build_network(data).cost_fault is None


@pytest.mark.parametrize("rows", ["1 'A1'; 2 'B'", "'bus' 'id'; 1 2", '1 2\n3 "x" 4\n5'])
def test_text_among_numbers_is_a_fault_only_in_a_table_that_is_needed(tmp_path, rows):
    found = read(tmp_path, f"{TEXT}mpc.labels = [{rows}];").data["elements"]
    assert found == read(tmp_path, TEXT).data["elements"]
    with pytest.raises(orpd.CaseError, match=r"gen has text, .*, among its numbers"):
        read(tmp_path, with_table("gen", rows))


def test_iron_losses_are_in_the_flows_and_in_a_written_case(tmp_path):
    case = oracle.small_grid() | {"branch_g": np.array([0, 0.02, 0.01, 0])}
    case["branch"][oracle.TAP, 8] = 0.97
    result = orpd.solve(case, "loss", controls=LOCKED)
    buses = result.model_data.data["elements"]["bus"].values()
    voltages = np.array([bus["vm"] * np.exp(1j * np.radians(bus["va"])) for bus in buses])
    sent, _, _ = oracle.flows(case)(voltages)
    assert result.losses_mw == approx(oracle.BASE * sent.real.sum(), abs=1e-4)
    for name in "out.m", "out.json":
        orpd.write_case(result.model_data, tmp_path / name)
        assert load_case(tmp_path / name).network.branches["2"].charging.imag == -0.02


def test_iron_losses_go_by_row_and_must_fit(tmp_path):
    grid = network(tmp_path, TEXT + "mpc.branch(1, 11) = 0; mpc.branch_g = [NaN; 0.5; 0];")
    assert [branch.charging for branch in grid.branches.values()] == [-0.5j, 0]
    with pytest.warns(orpd.ORPDWarning, match="branch_g has 2 values for 3 branches"):
        network(tmp_path, TEXT + "mpc.branch_g = [1 2];")
    with pytest.raises(orpd.CaseError, match=r"branch row 1.: branch_g is NaN"):
        network(tmp_path, TEXT + "mpc.branch_g = [NaN 0 0];")


def test_an_island_with_only_load_is_said_to_have_no_generator(tmp_path):
    with pytest.warns(orpd.ORPDWarning) as caught:
        network(tmp_path, TEXT + "mpc.branch(2:3, 11) = 0;")
    assert [str(each.message) for each in caught] == [
        "small.m: no generator is connected to the load at buses: '35'"
    ]


def test_an_island_behind_a_dc_line_is_said_to_have_no_generator(tmp_path):
    with pytest.warns(orpd.ORPDWarning, match="no reference bus and no generator.*'35'"):
        network(tmp_path, TEXT + DC_LINE + "mpc.branch(2:3, 11) = 0;")


def test_in_service_none_is_out_of_service_as_in_egret():
    data = by_hand()
    data.data["elements"]["load"]["town"]["in_service"] = None
    assert data.clone_in_service().data["elements"]["load"] == {}
    assert build_network(data).buses["South"].pd == 0


def test_a_shunt_without_steps_stays_as_it_is():
    data = by_hand()
    shunt = {"bus": "South", "bs": 19, "bs_min": 0, "bs_max": 0, "step_count": 0}
    data.data["elements"]["shunt"] = {"bank": shunt | {"shunt_type": "fixed"}}
    case = load_case(data)
    assert (case.banks, case.network.shunts["bank"].admittance) == ({}, 0.19j)
    assert list(load_case(data, {"shunt": {"bank": {"locked": False, "bs_max": 19}}}).banks) == [
        "bank"
    ]
