"""The released names, their arguments, and what they return."""

import inspect
import pickle
from concurrent.futures import ThreadPoolExecutor
from operator import attrgetter

import numpy as np
import pytest
from egret.data.model_data import ModelData
from matplotlib.figure import Figure

import pyomo_orpd as orpd
from tests.released.saved import (
    CASE,
    CONTROLS,
    FILES,
    assert_keeps,
    least_cost,
    saved_json,
    saved_rows,
)

EXPORTS = """CliquePSDBlock EdgePSDBlock GridBlock ORPDError ORPDWarning Result ShuntBlock
StudyResult TapChangerBlock bound create_model plots psd read_case solve study write_case
write_report"""

NEEDED = inspect.Parameter.empty
OF_ANY_SOLVE = {"solver": "auto", "controls": None, "time_limit": None, "progress": None}
OF_A_DISPATCH = {"rounding": "dive", "gap": None}
OF_A_STUDY = dict.fromkeys(["loads", "outages", "save", "workers", "executor"])
RESULT_PLOTS = ["voltage_profile", "branch_loading", "reactive_reserves"]
STUDY_PLOTS = ["objectives", "gaps", "tap_positions"]

# The arguments that may be given by position, in order; and those given only by keyword.
SIGNATURES = {
    "read_case": ({"source": NEEDED}, {}),
    "write_case": ({"data": NEEDED, "path": NEEDED}, {}),
    "create_model": ({"data": NEEDED, "objective": "cost", "controls": None}, {}),
    "solve": (  # released with "tcr2", with which None still begins
        {"data": NEEDED, "objective": None, "relaxation": None},
        OF_ANY_SOLVE | OF_A_DISPATCH | {"drop_nonconvex": False},
    ),
    "bound": (
        {"data": NEEDED, "objective": None, "relaxation": "tcr2"},
        OF_ANY_SOLVE | {"drop_nonconvex": False},
    ),
    "study": (  # released with "cost", which None still means for a case that has costs
        {"data": NEEDED, "objective": None, "relaxation": None},
        OF_ANY_SOLVE | OF_A_DISPATCH | OF_A_STUDY,
    ),
    "write_report": ({"result": NEEDED, "path": NEEDED}, {}),
    "psd": ({"matrix": NEEDED, "differences": ()}, {}),
    "StudyResult.load": ({"path": NEEDED}, {}),
    "StudyResult.to_csv": ({"self": NEEDED, "path": NEEDED}, {}),
    **{f"plots.{name}": ({"result": NEEDED, "ax": None}, {}) for name in RESULT_PLOTS},
    **{f"plots.{name}": ({"study": NEEDED, "ax": None}, {}) for name in STUDY_PLOTS},
}

TABLES = {  # the names of the rows, and the columns
    "buses": ("1 2 3 4 5", "base_kv pd qd v_min v_max vm_before vm va lmp qlmp"),
    "generators": (
        "1 2",
        "bus p_min p_max q_min q_max pg_before qg_before pg qg vg q_reserve_up q_reserve_down",
    ),
    "branches": ("1 2 3 4 5", "from_bus to_bus rating pf qf pt qt loss mva loading_percent"),
    "tap_changers": ("2 3", "from_bus to_bus min_ratio max_ratio ratio_before ratio position"),
    "switched_shunts": ("shunt_3 shunt_4", "bus bs_min bs_max bs_before bs steps_on"),
}


def test_every_released_name_is_exported():
    assert set(EXPORTS.split()) <= set(orpd.__all__) <= set(dir(orpd))
    assert issubclass(orpd.ORPDError, Exception) and issubclass(orpd.ORPDWarning, UserWarning)


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_order_and_defaults(name):
    positional, keywords = SIGNATURES[name]
    signature = inspect.signature(attrgetter(name)(orpd))
    by_position = signature.bind(*positional, **keywords).arguments
    assert [by_position[argument] for argument in positional] == list(positional)
    signature.bind(**positional, **keywords)
    signature.bind(*[argument for argument, default in positional.items() if default is NEEDED])
    released = positional | keywords
    assert {argument: signature.parameters[argument].default for argument in released} == released


def test_a_result_has_a_field_for_each_json_key(result):
    assert isinstance(result, orpd.Result) and isinstance(result.model_data, ModelData)
    plain = result.to_dict()
    assert all(getattr(result, key) == plain[key] for key in saved_json("solve.json"))
    assert result.model.objective() == result.objective == pytest.approx(least_cost())
    assert {"conic", "total"} <= result.seconds.keys()
    assert "<table" in result._repr_html_()


def test_a_result_survives_pickling(result):
    copied = pickle.loads(pickle.dumps(result))
    assert (copied.objective, copied.taps) == (result.objective, result.taps)
    assert copied.branches.equals(result.branches)


@pytest.mark.parametrize("name", TABLES)
def test_tables_keep_their_rows_and_columns(result, name):
    rows, columns = map(str.split, TABLES[name])
    table = getattr(result, name)
    assert list(table.index) == rows
    assert [column for column in table if column in columns] == columns


@pytest.mark.parametrize(
    ("table", "kind", "columns"),
    [
        ("buses", "bus", "base_kv v_max vm va lmp qlmp"),
        ("generators", "generator", "p_min p_max q_min q_max pg qg vg"),
        ("branches", "branch", "pf qf pt qt"),
        ("switched_shunts", "shunt", "bs"),
    ],
)
def test_tables_and_the_solved_case_keep_their_units(result, table, kind, columns):
    for name, released in saved_json("solved.json")["elements"][kind].items():
        for column in columns.split():
            expected = pytest.approx(released[column], abs=0.01)
            assert getattr(result, table).loc[name, column] == expected
            assert result.model_data.data["elements"][kind][name][column] == expected


def test_a_result_without_a_dispatch_has_a_diagnosis_and_empty_columns(overloaded):
    result = orpd.solve(overloaded)
    assert (result.status, result.objective, result.model_data) == ("infeasible", None, None)
    assert result.buses.vm.isna().all() and result.buses.qd["5"] == pytest.approx(200)
    first, plain = result.diagnosis[0], result.to_dict()["diagnosis"][0]
    released = {"kind": "shortage", "element": "bus 5", "quantity": "reactive power"}
    released |= {"amount": 116.4901, "unit": "MVAr", "per_unit": 1.1649}
    assert_keeps({key: getattr(first, key) for key in released}, released)
    assert_keeps(plain, released)
    assert "bus 5" in str(first)


@pytest.mark.parametrize("function", [orpd.solve, orpd.bound])
def test_progress_gets_the_stage_the_figures_and_the_time(function):
    seen = []
    function(CASE, progress=seen.append)
    assert seen
    for step in seen:
        assert isinstance(step.stage, str) and isinstance(step.seconds, float)
        assert isinstance(step.objective, float | None) and isinstance(step.bound, float | None)


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        ("loss", lambda r: r.generators.pg.sum()),
        ("voltage", lambda r: ((r.buses.vm - 1) ** 2).sum()),
        ("reactive", lambda r: r.generators.qg.abs().sum()),
        ("moves", lambda r: len(r.moves)),
        ("loss + 9*voltage", lambda r: r.generators.pg.sum() + 9 * ((r.buses.vm - 1) ** 2).sum()),
        ({"loss": 1, "moves": 0.01}, lambda r: r.generators.pg.sum() + 0.01 * len(r.moves)),
    ],
)
def test_objectives_keep_their_names_and_units(objective, value):
    result = orpd.solve(CASE, objective, controls=CONTROLS)
    assert result.objective == pytest.approx(value(result), abs=1e-4)


@pytest.mark.parametrize("loads", [[0.6, 1.0], {"night": 0.6, "peak": 1.0}])
def test_a_study_takes_lists_dictionaries_and_an_executor(loads):
    with ThreadPoolExecutor(1) as executor:
        study = orpd.study(
            CASE, loads=loads, outages=[["branch 5"]], controls=CONTROLS, executor=executor
        )
    storms = [row["objective"] for row in saved_rows()[1:4:2]]
    assert isinstance(study, orpd.StudyResult)
    assert np.allclose(study.table.objective, storms)


@pytest.mark.parametrize("name", RESULT_PLOTS + STUDY_PLOTS)
def test_plots_draw_on_the_axes_and_return_them(result, name):
    subject = result if name in RESULT_PLOTS else orpd.StudyResult.load(FILES / "study.jsonl")
    axes = Figure().subplots()
    assert getattr(orpd.plots, name)(subject, axes) is axes
    assert axes.has_data()


def test_bad_input_raises_and_what_is_not_kept_warns(folder):
    with pytest.raises(orpd.ORPDError):
        orpd.read_case("absent.m")
    with pytest.warns(orpd.ORPDWarning):
        orpd.write_case(orpd.read_case("solved.json"), "without_controls.m")
