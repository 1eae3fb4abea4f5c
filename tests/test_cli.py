import json
import subprocess
import sys

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from tests import oracle

KEYS = {
    "status",
    "objective",
    "lower_bound",
    "gap_percent",
    "losses_mw",
    "max_violation",
    "taps",
    "shunts",
    "seconds",
}


@pytest.fixture(autouse=True)
def grid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    orpd.write_case(orpd.read_case(oracle.small_grid()), "grid.m")
    (tmp_path / "few.toml").write_text(f"taps.ratios = {oracle.RATIOS}")


def test_with_json_the_process_prints_one_object_and_nothing_else():
    command = "solve grid.m --controls few.toml --output solved.m --json"
    run = subprocess.run(
        [sys.executable, "-m", "pyomo_orpd", *command.split()], capture_output=True
    )
    result = json.loads(run.stdout)
    assert (run.returncode, run.stderr, result["status"]) == (0, b"", "feasible")
    assert result.keys() >= KEYS and {"conic", "total"} <= result["seconds"].keys()
    assert result["objective"] == pytest.approx(oracle.enumerated(oracle.small_grid()))
    ratio = orpd.read_case("solved.m").data["elements"]["branch"]["2"]["transformer_tap_ratio"]
    assert result["taps"] == {"2": {"position": oracle.RATIOS.index(ratio), "ratio": ratio}}


def test_the_summary_gives_the_figures_and_the_moves(capsys):
    assert main(["solve", "case14", "--objective", "loss"]) == 0
    text = capsys.readouterr().out
    for part in "259.49 MW", "lower bound", "of the losses", "devices move", "0.9780  ->":
        assert part in text


def test_progress_goes_to_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["bound", "grid.m", "--json"]) == 0
    printed = capsys.readouterr()
    assert "solving the relaxation" in printed.err
    assert json.loads(printed.out)["status"] == "bounded"


def test_exit_codes_tell_infeasible_from_unsolved(tmp_path, capsys):
    (tmp_path / "hard.toml").write_text("bus.1.v_max = 0.94\nbus.2.v_min = 1.06")
    assert main(["solve", "grid.m", "--controls", "hard.toml", "--output", "solved.m"]) == 3
    assert "MVAr" in capsys.readouterr().out and not (tmp_path / "solved.m").exists()
    assert main(["solve", "grid.m", "--time-limit", "0"]) == 4


def test_info_writes_controls_that_change_nothing(tmp_path, capsys):
    main(["info", "grid.m", "--controls", "few.toml", "--json", "--write-controls", "start.toml"])
    facts = json.loads(capsys.readouterr().out)
    counts = [
        facts[key] for key in ("buses", "branches", "generators", "tap_changers", "switched_shunts")
    ]
    assert (counts, facts["taps"]["2"]["positions"]) == ([4, 4, 2, 1, 1], 3)
    main(["info", "grid.m", "--controls", "start.toml", "--json"])
    assert json.loads(capsys.readouterr().out) == facts


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve nowhere.m", "nowhere.m: no such file"),
        ("info few.toml", "few.toml"),
        ("solve grid.m --controls grid.m", "not valid TOML"),
        ("solve grid.m --output grid.m", "already reads or writes"),
        ("solve grid.m --output ./no/solved.m", "no folder"),
        ("solve grid.m --output solved.txt", "must end in"),
        ("info grid.m --write-controls few.toml", "it exists"),
        ("bound grid.m --objective costs", "did you mean 'cost'"),
    ],
)
def test_bad_input_is_one_line_and_changes_no_file(tmp_path, capsys, command, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(command.split()) == 2
    printed = capsys.readouterr()
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
