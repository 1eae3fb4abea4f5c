"""The default objective, fixed power and soft limits."""

import json
import shutil
from pathlib import Path

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from tests.studies.grids import tiny, without_costs


def test_a_case_without_costs_minimises_losses():
    study = orpd.study(without_costs(), loads=[1], workers=0)
    assert study.objective_name == "loss"
    assert study.table.objective["1"] == pytest.approx(60 + study.table.losses_mw["1"])
    assert study.set_points.pg["1", "h"] == pytest.approx(15)


def test_fixed_power_reaches_each_solve():
    held, free = (
        orpd.study(without_costs(), "loss", loads=[1], workers=0, fixed_power=fixed)
        for fixed in (True, False)
    )
    assert held.set_points.pg["1", "h"] == pytest.approx(15)
    assert free.set_points.pg["1", "h"] > 20  # it is beside a load of that much


@pytest.mark.slow
def test_the_cases_of_a_folder_share_one_objective():
    Path("cases").mkdir()
    orpd.write_case(without_costs(), "cases/a.json")
    assert orpd.study("cases", workers=0).objective_name == "loss"
    orpd.write_case(tiny(), "cases/b.json")
    study = orpd.study("cases", workers=0)
    assert (study.objective_name, list(study.table.status)) == ("cost", ["failed", "feasible"])
    assert "has no cost" in study.table.reason["a.json"]


def test_a_study_of_version_1_does_not_resume_with_fixed_power():
    shutil.copy(Path(__file__).with_name("version-1.jsonl"), "old.jsonl")
    loads = {"night": 0.5, "heat": 9, "noon": 1}
    with pytest.raises(orpd.ORPDError, match="fixed_power was False and is now True"):
        orpd.study(tiny(), loads=loads, save="old.jsonl", workers=0, fixed_power=True)


@pytest.mark.slow
@pytest.mark.parametrize(("factors", "code"), [("1", 5), ("1\n9", 3)])
def test_a_dispatch_that_breaks_limits_exits_with_5_unless_another_is_worse(factors, code, capsys):
    data = tiny()
    data.data["elements"]["branch"]["t"]["rating_long_term"] = 10.0  # it feeds a load of 20 MW
    orpd.write_case(data, "tiny.json")
    Path("day.csv").write_text(f"factor\n{factors}\n")
    line = "study tiny.json --loads day.csv --workers 0 --soft-limits --json"
    assert main(line.split()) == code
    row = json.loads(capsys.readouterr().out)["scenarios"][0]
    assert row["status"] == "least_violation" and row["taps"] and row["moves"] is not None


def test_a_fault_of_the_controls_names_their_file():
    Path("c.toml").write_text("[bus.9]\nv_min = 1\n")
    with pytest.raises(orpd.ControlsError, match=r"^c\.toml: \[bus\]: unknown bus '9'"):
        orpd.study(tiny(), loads=[1], controls="c.toml", workers=0)
