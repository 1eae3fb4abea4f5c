import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.studies import rows
from tests.studies.grids import over_time, tiny


@pytest.mark.slow
def test_results_equal_those_of_single_solves():
    Path("c.toml").write_text("[tap.t]\nratios = [0.97, 1.02]\n[buses]\nv_max = 1.03\n")
    options = {"objective": "loss", "relaxation": "sdr2", "controls": "c.toml"}
    study = orpd.study(tiny(), loads=[0.5, 1.5], workers=0, **options)
    for name, factor in ("1", 0.5), ("2", 1.5):
        single = orpd.solve(tiny(factor), **options)
        for key in "objective", "lower_bound", "losses_mw":
            assert study.table.loc[name, key] == pytest.approx(getattr(single, key), rel=1e-9)
        assert study.tap_ratios.loc[name, "t"] == single.taps["t"]["ratio"]
        assert study.shunt_steps.loc[name, "c"] == single.shunts["c"]["steps_on"]


def test_a_scenario_without_a_dispatch_is_a_row_with_its_reason():
    study = orpd.study(over_time([float("nan"), 400.0, 40.0]), workers=0)
    assert list(study.table.status) == ["failed", "infeasible", "feasible"]
    assert "load 'a': p_load is NaN" in study.table.reason["h0"]
    assert "lacks" in study.table.reason["h1"]
    assert list(study.tap_positions["t"].isna()) == [True, True, False]


def test_a_folder_is_solved_in_natural_order_past_a_broken_file():
    Path("cases").mkdir()
    orpd.write_case(tiny(), "cases/grid10.json")
    Path("cases/grid2.m").write_text("mpc.bus = [")
    Path("cases/notes.txt").write_text("not a case")
    table = orpd.study("cases", workers=0).table
    assert list(table.status.items()) == [("grid2.m", "failed"), ("grid10.json", "feasible")]
    assert "grid2.m: line 1" in table.reason["grid2.m"]


@pytest.mark.slow
def test_a_warning_of_many_scenarios_is_given_once_and_kept_in_each_row():
    data = tiny()
    data.data["elements"]["storage"] = {"battery": {"bus": "2"}}
    with pytest.warns(orpd.ORPDWarning, match=r"storage.*\(scenario '1' and 2 more\)") as caught:
        study = orpd.study(data, loads=[1, 1, 1], workers=0)
    assert len(caught) == 1
    assert study.table.warnings.str.contains("storage").all()


def test_a_solve_has_one_thread_and_leaves_the_environment_as_it_was(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    monkeypatch.setattr(
        rows, "solve", lambda *_, **__: orpd.Result(message=os.environ["OMP_NUM_THREADS"])
    )
    assert list(orpd.study(tiny(), loads=[1], workers=0).table.reason) == ["1"]
    assert os.environ["OMP_NUM_THREADS"] == "7"


@pytest.mark.slow
def test_the_progress_bar_counts_scenarios_on_standard_error(capsys):
    orpd.study(tiny(), loads=[1, 1], workers=0, progress=True)
    printed = capsys.readouterr()
    assert "2/2" in printed.err and not printed.out


@pytest.mark.slow
def test_names_stay_text_in_a_spreadsheet():
    names = ["=1+1", "-5 °C", "a;@b", "plain"]
    orpd.study(tiny(tap="=t"), loads=dict.fromkeys(names, 1), workers=0).to_csv("table.csv")
    with open("table.csv", encoding="utf-8-sig", newline="") as stream:
        table = list(csv.DictReader(stream))
    assert [row["scenario"] for row in table] == ["'=1+1", "'-5 °C", "a;'@b", "plain"]
    assert float(table[0]["ratio =t"]) == pytest.approx(0.9 + 0.0125 * int(table[0]["position =t"]))


def command(*arguments, loads="factor\n0.5\n1\n"):
    orpd.write_case(tiny(), "tiny.json")
    Path("day.csv").write_text(loads)
    return main(["study", "tiny.json", "--loads", "day.csv", "--workers", "0", *arguments])


@pytest.mark.slow
def test_the_command_prints_json_and_leaves_only_what_was_asked_for(capsys):
    assert command("--json", "--objective", "loss", "--output", "t.csv", "--report", "r.html") == 0
    printed = json.loads(capsys.readouterr().out)
    made = [row["objective"] - row["losses_mw"] for row in printed["scenarios"]]
    assert made == pytest.approx([30, 60])
    assert sorted(os.listdir()) == ["day.csv", "r.html", "t.csv", "tiny.json"]


@pytest.mark.slow
def test_the_command_lists_infeasible_scenarios_and_exits_with_3(capsys):
    assert command(loads="name,factor\nnoon,1\nheat,9\n") == 3
    printed = capsys.readouterr().out
    assert "2 scenarios: 1 feasible, 1 infeasible" in printed and "heat  infeasible" in printed


@pytest.mark.parametrize("flag", ["--output", "--report", "--save"])
@pytest.mark.parametrize("name", ["day.csv", "tiny.json"])
def test_the_command_never_replaces_an_input(flag, name, capsys):
    assert command(flag, name) == 2
    assert f"cannot write {name}" in capsys.readouterr().err


@pytest.mark.slow
def test_importing_the_package_loads_nothing_that_only_studies_and_reports_need():
    late = "pandas", "matplotlib", "dask", "distributed", "tqdm", "jinja2"
    code = f"import sys, pyomo_orpd.cli; print([m for m in {late} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
