"""What a study keeps of each dispatch, and how it is shown and written."""

import csv
import json
import re
from pathlib import Path

import openpyxl
import pytest
from pypower.api import case9, ppoption, runpf

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.cli.summary import study_summary
from pyomo_orpd.formats.sheets import export
from pyomo_orpd.results.wording import SAVING
from pyomo_orpd.studies import rows
from tests.studies.grids import tiny, without_costs


def power_flow(factor, set_points=None):
    """By PYPOWER: the solved case9, and its losses."""
    case = case9()
    case["bus"][:, 2:4] *= factor
    case["gen"] = case["gen"].astype(float)
    if set_points is not None:
        case["gen"][:, [1, 5]] = set_points[["pg", "vg"]]
    solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    return solved, solved["gen"][:, 1].sum() - solved["bus"][:, 2].sum()


@pytest.fixture(scope="module")
def nine():
    return orpd.study(case9(), "loss", loads={"noon": 1, "peak": 1.2}, workers=0)


def test_the_set_points_give_the_figures_in_another_power_flow(nine):
    row, set_points = nine.table.loc["peak"], nine.set_points.loc["peak"]
    (before, losses_before), (after, losses) = power_flow(1.2), power_flow(1.2, set_points)
    units, flows = after["gen"], after["branch"]
    mva = [max(abs(complex(*f[13:15])), abs(complex(*f[15:17]))) for f in flows]
    shifts = units[:, 1] - before["gen"][:, 1]
    expected = {
        "objective_before": before["gen"][:, 1].sum(),
        "losses_before_mw": losses_before,
        "losses_mw": losses,
        "redispatch_mw": min(shifts[shifts > 0].sum(), -shifts[shifts < 0].sum()),
        "vm_min": after["bus"][:, 7].min(),
        "vm_max": after["bus"][:, 7].max(),
        "max_loading_percent": 100 * max(mva / flows[:, 5]),
        "q_reserve_up": (units[:, 3] - units[:, 2]).sum(),
        "q_reserve_down": (units[:, 2] - units[:, 4]).sum(),
        "gap_losses_percent": 100 * (row.objective - row.lower_bound) / losses,
    }
    assert {key: row[key] for key in expected} == pytest.approx(expected, abs=1e-3)


def test_the_csv_file_and_the_json_have_the_set_points(nine):
    nine.to_csv("table.csv")
    with open("table.csv", encoding="utf-8-sig", newline="") as stream:
        peak = list(csv.DictReader(stream))[1]
    sent = json.loads(json.dumps(nine.to_dict(), allow_nan=False))["scenarios"][1]["set_points"]
    for key in "vg", "pg":
        assert float(peak[f"{key} 2"]) == sent["2"][key] == nine.set_points[key]["peak", "2"]


@pytest.mark.slow
def test_the_summary_leads_with_before_and_after_and_says_each_assumption_once():
    study = orpd.study(without_costs(), loads=[0.5, 1], workers=0)
    text = study_summary(study)
    assert text.splitlines()[1].split() == ["before", "after"]
    assert re.search(r"\n  gap .* % of the losses", text)
    for shown in text, study._repr_html_():
        assert shown.count("has no costs") == 1 and SAVING in shown and "saving" not in shown


def test_a_count_of_devices_that_an_outage_changes_is_still_one_assumption(monkeypatch):
    said = iter(["1 of 1 are guessed", "2 of 2 are guessed", "2 of 2 are guessed"])
    monkeypatch.setattr(rows, "solve", lambda *_, **__: orpd.Result(assumptions=[next(said)]))
    assert orpd.study(tiny(), loads=[1, 1, 1], workers=0).assumptions == ["2 of 2 are guessed"]


@pytest.mark.slow
def test_a_dispatch_that_breaks_limits_is_listed_with_them_and_never_called_feasible():
    data = tiny()
    data.data["elements"]["branch"]["t"]["rating_long_term"] = 10.0  # it feeds a load of 20 MW
    study = orpd.study(data, loads=[1], workers=0, soft_limits=True)
    text = study_summary(study)
    assert re.search(r"Still breaking limits:\n.*ranch t", text)
    assert "feasible" not in text and "Without a dispatch" not in text
    assert study.table.broken["1"] > 0 and study.table.max_loading_percent["1"] > 190


def test_what_version_1_did_not_keep_is_not_known():
    study = orpd.StudyResult.load(Path(__file__).with_name("version-1.jsonl"))
    assert study.table[["objective_before", "vm_min", "redispatch_mw"]].isna().all(axis=None)
    assert study.set_points.empty and study.assumptions == []
    assert "The state before is not known in 1 of 1" in study_summary(study)
    study.to_excel("old.xlsx")
    assert list(openpyxl.load_workbook("old.xlsx")["taps"].values)[1] == ("night", "t", 8, 1)


@pytest.mark.slow
def test_a_workbook_keeps_text_as_text_and_numbers_as_numbers():
    orpd.write_case(tiny(tap="=t"), "tiny.json")
    Path("day.csv").write_text("name,factor\n=1+1,1\n#N/A,9\n007\x07,1\n")
    line = "study tiny.json --loads day.csv --workers 0 --output table.XLSX"
    assert main(line.split()) == 3
    book = openpyxl.load_workbook("table.XLSX")
    headings, *cells = book["scenarios"].values
    table = [dict(zip(headings, row, strict=True)) for row in cells]
    assert [row["scenario"] for row in table] == ["=1+1", "#N/A", "007\ufffd"]
    assert table[0]["objective"] == pytest.approx(10 * (60 + table[0]["losses_mw"]))
    assert table[1]["objective"] is None and table[0]["certified"] is True
    assert book["taps"]["B2"].value == "=t"
    kinds = {cell.data_type for sheet in book for row in sheet for cell in row}
    assert not kinds & {"f", "e"}


def test_a_table_that_is_too_long_for_a_sheet_goes_on_in_another(nine, monkeypatch):
    monkeypatch.setattr(export, "ROWS_PER_SHEET", 4)
    nine.to_excel("long.xlsx")
    book = openpyxl.load_workbook("long.xlsx")
    assert [book[title].max_row for title in ("set_points", "set_points 2")] == [1 + 4, 1 + 2]
