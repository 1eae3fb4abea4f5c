"""The released command: its flags, exit codes and JSON."""

import gzip
import json
import runpy
import subprocess
import sys
from importlib.metadata import entry_points

import pytest

import pyomo_orpd as orpd
from tests.released.saved import (
    FREE,
    FREE_IF_NAMED,
    STATUSES,
    assert_keeps,
    least_cost,
    saved_json,
    saved_rows,
)

GRID = "valley.m --controls controls.toml"
STUDY = f"study {GRID} --loads loads.csv --outages outages.csv --workers 0"
OF_ALL = "--controls --json"
OF_BOUND = f"{OF_ALL} --objective --relaxation --solver --time-limit"
OF_SOLVE = f"{OF_BOUND} --rounding --gap --output --report"
FLAGS = {
    "info": f"{OF_ALL} --write-controls",
    "bound": OF_BOUND,
    "solve": OF_SOLVE,
    "study": f"{OF_SOLVE} --loads --outages --workers --scheduler --save",
}


@pytest.fixture
def run(folder, monkeypatch, capsys):
    """Runs `python -m pyomo_orpd` in this process. Gives the exit code and standard output."""

    def run(line):
        monkeypatch.setattr(sys, "argv", ["pyomo-orpd", *line.split()])
        with pytest.raises(SystemExit) as ended:
            runpy.run_module("pyomo_orpd", run_name="__main__")
        return ended.value.code, capsys.readouterr().out

    return run


def test_the_command_is_installed():
    (script,) = entry_points(group="console_scripts", name="pyomo-orpd")
    assert callable(script.load())


def test_standard_output_holds_one_json_object_and_nothing_else(folder):
    command = [sys.executable, "-m", "pyomo_orpd", "solve", *GRID.split(), "--json"]
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    assert json.loads(printed)["objective"] == pytest.approx(least_cost())


@pytest.mark.parametrize("command", FLAGS)
def test_each_command_keeps_its_flags(run, command):
    code, text = run(f"{command} --help")
    assert code == 0 and set(FLAGS[command].split()) <= set(text.split())


def test_the_version_is_printed(run):
    code, text = run("--version")
    assert code == 0 and text[0].isdigit()


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (f"info {GRID}", "info.json"),
        (f"solve {GRID} --objective loss", "solve.json"),
        (f"bound {GRID}", "bound.json"),
    ],
)
def test_json_keeps_its_keys_types_and_values(run, line, name):
    code, text = run(f"{line} --json")
    assert code == 0
    assert_keeps(json.loads(text), saved_json(name), FREE)


def test_the_released_default_relaxation_gives_the_released_bound_if_it_is_named(run):
    _, text = run(f"solve {GRID} --objective loss --relaxation tcr2 --json")
    assert_keeps(json.loads(text), saved_json("solve.json"), FREE_IF_NAMED)


def test_a_study_keeps_its_json_and_its_files(run, folder):
    code, text = run(f"{STUDY} --json --save new.jsonl --output new.csv --report new.html")
    released = {"case": "valley.m", "objective_name": "cost", "counts": STATUSES}
    assert code == 3
    assert_keeps(json.loads(text), released | {"scenarios": saved_rows()}, FREE)

    old, new = (
        (folder / name).read_text(encoding="utf-8-sig").splitlines()[0].split(",")
        for name in ("table.csv", "new.csv")
    )
    assert [column for column in new if column in old] == old
    assert orpd.StudyResult.load("new.jsonl").counts == STATUSES
    assert "heat, storm" in (folder / "new.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flag", "choice"),
    [("relaxation", name) for name in ("tcr1", "tcr2", "sdr1", "sdr2")]
    + [("solver", name) for name in ("clarabel", "hermitian")],
)
def test_each_relaxation_and_solver_gives_a_certified_bound(run, flag, choice):
    answer = json.loads(run(f"bound {GRID} --{flag} {choice} --json")[1])
    assert (answer[flag], answer["certified"]) == (choice, True)
    assert 0.999 * least_cost() < answer["lower_bound"] <= least_cost()


def test_solve_takes_a_rounding_and_a_gap_and_writes_its_files(run, folder):
    options = "--rounding nearest --gap 0.001 --solver auto --output out.json.gz --report out.html"
    answer = json.loads(run(f"solve {GRID} {options} --json")[1])
    assert answer["gap_percent"] <= 0.001
    written = json.loads(gzip.decompress((folder / "out.json.gz").read_bytes()))
    assert written["system"]["total_cost"] == answer["objective"]
    assert "valley" in (folder / "out.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("study valley.m --outages generators --workers 0", 3),
        ("study valley.m --outages branches --workers 0 --time-limit 0", 4),
        ("solve valley.m --time-limit 0", 4),
        ("solve overloaded.json", 3),
        ("bound overloaded.json", 3),
        ("solve absent.m", 2),
        ("solve valley.m --relaxation none", 2),
        ("solve valley.m --output valley.m", 2),
        ("info valley.m --write-controls controls.toml", 2),
    ],
)
def test_exit_codes(run, overloaded, line, code):
    orpd.write_case(overloaded, "overloaded.json")
    assert run(line)[0] == code


def test_ctrl_c_without_a_result_exits_with_130(run, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr("egret.data.model_data.ModelData.__init__", interrupt)
    assert run("info valley.m") == (130, "")
