"""What the second release, commit 46651c5, promised beyond the first.

That release wrote `files`, from the first release's made-up grid. No later release may write them
again. `interface.json` is what `interface.describe` returned, and `LINES` made the rest.
"""

import json
import shutil
from pathlib import Path

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from tests.released.saved import FREE, assert_keeps
from tests.released.second.interface import describe

FILES = Path(__file__).with_name("files")
GRID = "valley.m --controls controls.toml"
STUDY = "study valley.m --controls tight.toml --loads loads.csv --soft-limits --workers 0"
LINES = {
    "info": f"info {GRID}",
    "fixed": f"solve {GRID} --objective loss --fixed-power --output fixed.case.json",
    "soft": "solve valley.m --controls tight.toml --soft-limits",
    "secure": f"solve {GRID} --secure branches",
    "sdr3": f"bound {GRID} --relaxation sdr3",
    "study": f"{STUDY} --save soft.jsonl --output study.csv",
    "schedule": f"schedule {GRID} --loads day.csv --max-moves 1 --move-price 0.1 "
    "--output periods.csv --orders orders.csv",
    "secure-schedule": f"schedule {GRID} --loads day.csv --secure generators --workers 0",
}
# Reasons for outages are wording, their prices are estimates and a diagnosis is a hint.
FREE_NOW = FREE | {"unsecured", "binding", "diagnosis", "gap_losses_percent"}


@pytest.fixture
def files(folder):
    shutil.copytree(FILES, folder, dirs_exist_ok=True)
    return folder


def released(name):
    return json.loads((FILES / f"{name}.json").read_text(encoding="utf-8"))


def heading(path):
    return Path(path).read_text(encoding="utf-8-sig").splitlines()[0].split(",")


def test_every_member_and_flag_is_still_there():
    now, then = describe(), released("interface")
    for part in "members", "flags":
        for name, items in then[part].items():
            assert set(items) <= set(now[part][name]), name


def test_every_call_that_worked_still_does():
    def by_position(arguments):
        return [each for each in arguments if each[1] == "POSITIONAL_OR_KEYWORD"]

    functions = describe()["functions"]
    for name, then in released("interface")["functions"].items():
        now = functions[name]
        assert by_position(now)[: len(by_position(then))] == by_position(then), name
        assert all(each in now for each in then), name
        assert all(each in then or each[2] != "needed" for each in now), name


@pytest.mark.parametrize("name", LINES)
def test_json_keeps_its_keys_types_and_values(files, capsys, name):
    (files / "soft.jsonl").unlink()
    main([*LINES[name].split(), "--json"])
    assert_keeps(json.loads(capsys.readouterr().out), released(name), FREE_NOW)
    for table in "study.csv", "periods.csv", "orders.csv":
        then = heading(FILES / table)
        assert [column for column in heading(table) if column in then] == then


def test_a_saved_study_opens_whole_and_resumes(files):
    path, rows = files / "soft.jsonl", released("study")["scenarios"]
    assert_keeps(orpd.StudyResult.load(path).to_dict()["scenarios"], rows)
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:2]))
    inputs = {"controls": "tight.toml", "loads": "loads.csv", "soft_limits": True}
    now = orpd.study("valley.m", save=path, workers=0, **inputs).to_dict()["scenarios"]
    assert_keeps(now, rows, FREE_NOW)
    assert now[0]["seconds"] == rows[0]["seconds"]


def test_a_solved_case_holds_its_dispatch(files):
    flow = orpd.power_flow("fixed.case.json")
    assert flow.losses_mw == pytest.approx(released("fixed")["losses_mw"], abs=1e-5)
    assert flow.violations == []
