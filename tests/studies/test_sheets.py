"""Workbooks, pipes, branches by their buses, likely slips, and limits on size."""

import datetime
import os
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pytest

import pyomo_orpd as orpd
from pyomo_orpd.errors import unknown
from pyomo_orpd.scenarios.sources import scenarios_of
from tests.studies.grids import tiny
from tests.studies.test_scenarios import demand, out_of_service, sheet


def workbook(change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    if change:
        change(book.worksheets[0])
    book.save("book.xlsx")
    return "book.xlsx"


def rewrite(path, old, new):
    """Change the XML of a workbook, to what only Excel or a hostile program would write."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts = {name: xml.replace(b"<v></v>", b"<v />") for name, xml in parts.items()}  # of lxml
    assert any(old in content for content in parts.values())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old, new))
    return path


def test_a_workbook_gives_its_numbers_times_and_percentages():
    def as_percent(page):
        page["B4"].number_format = "0%"

    rows = [
        ["Winter day"],
        [],
        ["time", "Factor (%)", "p 3"],
        [datetime.time(3), 0.5, 1.125],
        [datetime.datetime(2026, 1, 2, 18, 30), 200, "2,5"],
        [datetime.date(2026, 1, 3), "100%", 1e-7],
    ]
    scenarios = scenarios_of(tiny(), workbook(as_percent, day=rows), None)
    expected = [("03:00", 20 + 5j), ("2026-01-02 18:30", 80 + 20j), ("2026-01-03", 40 + 10j)]
    assert demand(scenarios, "2") == expected
    assert [power.real for _, power in demand(scenarios, "3")] == [1.125, 2.5, 1e-7]


def test_one_workbook_holds_both_loads_and_outages():
    path = workbook(cover=[["A study"]], a=[["branch"], [2.0]], b=[["factor"], [0.5]])
    scenarios = scenarios_of(tiny(), path, path)
    assert demand(scenarios, "2") == [("1, branch 2", 20 + 5j)]
    assert out_of_service(scenarios) == {"1, branch 2": ["2"]}


def test_of_several_sheets_that_fit_the_named_one_is_read_or_the_first_with_a_warning():
    half, double = [["factor"], [0.5]], [["factor"], [2]]
    named = scenarios_of(tiny(), workbook(old=half, Loads=double), None)
    with pytest.warns(orpd.ORPDWarning, match="sheet 'old' is read, and not 'new'"):
        first = scenarios_of(tiny(), workbook(old=half, new=double), None)
    assert demand(named, "2") + demand(first, "2") == [("1", 80 + 20j), ("1", 20 + 5j)]


def test_a_merged_name_holds_for_all_its_rows():
    rows = [["scenario", "branch"], ["storm", 1], [None, 2], [None, "t"]]
    path = workbook(lambda page: page.merge_cells("A2:A3"), outages=rows)
    found = out_of_service(scenarios_of(tiny(), None, path))
    assert found == {"storm": ["1", "2"], "branch t": ["t"]}


def test_a_formula_counts_as_its_saved_value_and_is_refused_without_one():
    def outages():
        return workbook(outages=[["scenario", "branch"], ["a", "=1+1"]])

    with pytest.raises(orpd.ORPDError, match="sheet 'outages': row 2: a formula was saved without"):
        scenarios_of(tiny(), None, outages())
    path = rewrite(outages(), b"</f><v />", b"</f><v>2</v>")
    assert out_of_service(scenarios_of(tiny(), None, path)) == {"a": ["2"]}
    path = rewrite(outages(), b'r="B2"', b'r="B2" t="str"')  # its value is empty text
    assert out_of_service(scenarios_of(tiny(), None, path)) == {"a": []}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<sheetData>", b"<sheetData>" + b" " * 2**25, "unpacked, .* limit of 32 MiB"),
        (b'<row r="2"', b'<row r="999999999"', "limit of 1,048,576 rows"),
        (b"<workbook ", b"<!DOCTYPE x [<!ENTITY a 'b'>]><workbook ", "damaged"),
        (b"<sheets>", b"<sheets", "damaged"),
    ],
    ids=["zip bomb", "far row", "entity", "broken"],
)
def test_a_hostile_or_damaged_workbook_is_refused(old, new, message):
    path = rewrite(workbook(loads=[["factor"], [1]]), old, new)
    with pytest.raises(orpd.ORPDError, match=f"^book.xlsx: .*{message}"):
        scenarios_of(tiny(), path, None)


def test_a_workbook_of_the_old_format_is_refused_with_the_cure():
    Path("day.xls").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(512))
    with pytest.raises(orpd.ORPDError, match=r"day\.xls: .*save it as \.xlsx"):
        scenarios_of(tiny(), "day.xls", None)


@pytest.mark.parametrize(
    ("header", "row", "count", "message"),
    [
        ("factor", "1" * 1023, 2**15, "32 MiB; split"),
        ("factor", "1", 2**20, "1,048,576 rows"),
        ("factor", "1", 200_001, "200,000 scenarios"),
        ("factor", "," * 4000, 1001, "4,000,000 cells"),
    ],
    ids=["bytes", "rows", "scenarios", "cells"],
)
def test_a_csv_file_beyond_a_limit_is_refused(header, row, count, message):
    with pytest.raises(orpd.ORPDError, match=f"^sheet.csv: .*limit of {message}"):
        scenarios_of(tiny(), sheet(f"{header}\n" + f"{row}\n" * count), None)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs the paths of descriptors")
def test_loads_outages_and_controls_come_from_pipes(piped):
    study = orpd.study(
        tiny(),
        loads=piped(Path(workbook(day=[["name", "factor"], ["night", 0.5]])).read_bytes()),
        outages=piped(b"branch\n1\n"),
        controls=piped(b"[tap.t]\nratios = [0.97]\n"),
        workers=0,
    )
    row = study.table.loc["night, branch 1"]
    assert row.objective == pytest.approx(10 * (30 + row.losses_mw))
    assert list(study.tap_ratios["t"]) == [0.97]


@pytest.mark.parametrize(
    ("called", "name"),
    [("2-Oak-Hill", "t"), ("oak-hill – 2", "t"), ("1-2 #2", "2"), ("2-1 (1)", "1")],
)
def test_a_branch_goes_by_its_buses(called, name):
    for source in [f"branch {called}"], sheet(f"branch\n{called}\n"):
        found = out_of_service(scenarios_of(tiny(bus="Oak-Hill"), None, source))
        assert found == {f"branch {called}": [name]}


def test_the_own_name_of_a_branch_comes_before_buses():
    found = out_of_service(scenarios_of(tiny(tap="1-2"), None, ["branch 1-2"]))
    assert found == {"branch 1-2": ["1-2"]}


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("1-2", "2 branches join buses 1 and 2; write '1-2 #1' for branch 1, or '1-2 #2'"),
        ("1-2 #3", "no circuit 3 joins buses 1 and 2"),
        ("1-3", "no branch joins buses 1 and 3"),
        ("02-Mar", "unknown branch '02-Mar'; if a spreadsheet made a date"),
    ],
)
def test_buses_that_do_not_tell_one_branch_are_refused(cell, message):
    with pytest.raises(orpd.ORPDError, match=f"^sheet.csv: line 2: {message}"):
        scenarios_of(tiny(), None, sheet(f"branch\n{cell}\n"))


def test_a_name_is_suggested_only_if_it_is_close():
    numbers = [str(number) for number in range(1, 21)]
    assert unknown("branch", "4-5", numbers) == "unknown branch '4-5'"
    assert unknown("objective", "LOSS", ["cost", "loss"]).endswith("did you mean 'loss'?")
    assert unknown("option", "tol", ["solver", "tolerance"]).endswith("did you mean 'tolerance'?")
    assert unknown("objective", "x", ["cost", "loss"]).endswith("choose from 'cost', 'loss'")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Facter,p 2\n0.5,30\n", "line 1: column 'Facter' is taken for .* did you mean 'factor'"),
        ("hour,factor\n1,1\n2,95\n3,80\n", "line 3: the factor 95 .* 1 more .* write 0.95"),
    ],
)
def test_a_likely_slip_gets_one_warning(text, message):
    with pytest.warns(orpd.ORPDWarning, match=message) as caught:
        scenarios_of(tiny(), sheet(text), None)
    assert len(caught) == 1


def test_a_percentage_that_says_so_and_a_real_word_get_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        scenarios = scenarios_of(tiny(), sheet("sector,factor\nnorth,50%\n"), None)
    assert demand(scenarios, "2") == [("north", 20 + 5j)]


def test_the_ordinary_sheets_get_their_right_results(shared):
    folder = shared / "cases/ordinary"
    with pytest.warns(orpd.ORPDWarning, match="did you mean 'factor'"):
        scenarios_of("case14", folder / "first_column.csv", None)
    with pytest.warns(orpd.ORPDWarning, match="95 times the load"):
        scenarios_of("case14", folder / "percent.csv", None)
    assert out_of_service(scenarios_of("case14", None, folder / "from_to.csv")) == {"a": ["7"]}
