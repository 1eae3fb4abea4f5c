import csv
import json
import subprocess
import sys

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.formats.loading import load_case
from tests import oracle
from tests.studies.grids import tiny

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


@pytest.mark.slow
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
    for part in "259.49 MW", "lower bound", "of the losses", "Taps and banks", "(ratio 0.9780":
        assert part in text
    assert "no checked sequence" in text and "use advise" in text
    in_order = "1.0100 to 1.0900 p.u.", "reactive reserve", "Switching sheet", "lower bound"
    assert sorted(in_order, key=text.index) == list(in_order)


@pytest.mark.slow
def test_a_terminal_gets_sentences_that_fit_its_width(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "60")
    assert main(["solve", "grid.m", "--controls", "few.toml"]) == 0
    sheet = capsys.readouterr().out.partition("Switching sheet")[2].partition("Where a MVAr")[0]
    assert 50 < max(map(len, sheet.splitlines())) <= 60


@pytest.mark.slow
def test_the_sheet_has_the_settings_of_the_solved_case():
    command = "solve grid.m --controls few.toml --output solved.m --sheet orders.csv"
    assert main(command.split()) == 0
    with open("orders.csv", encoding="utf-8-sig", newline="") as file:
        rows = {(row["kind"], row["name"]): row for row in csv.DictReader(file)}
    units = orpd.read_case("solved.m").data["elements"]["generator"]
    for kind, name, key in ("voltage", "1", "vg"), ("reactive", "2", "qg"), ("active", "2", "pg"):
        assert float(rows[kind, name]["after"]) == pytest.approx(units[name][key], abs=1e-6)


def test_without_a_dispatch_no_sheet_is_written(tmp_path, capsys):
    assert main(["solve", "grid.m", "--time-limit", "0", "--sheet", "orders.csv"]) == 4
    assert "orders.csv is not written" in capsys.readouterr().err
    assert not (tmp_path / "orders.csv").exists()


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


GANGED = """
tap.9.follows = 8
tap.10.ratios = [0.9, 1, 1.03]
shunt.'the "new" one.é' = {bus = 3, bs_max = 10, follows = "shunt_9"}
active_power = {fixed = true, slack = {1 = 1, 2 = 2.5}}
bus.4 = {}
"""


def test_info_says_whom_a_device_follows(tmp_path, capsys):
    (tmp_path / "ganged.toml").write_text(GANGED, encoding="utf-8")
    main(["info", "case14", "--controls", "ganged.toml", "--json"])
    facts = json.loads(capsys.readouterr().out)
    assert [tap["follows"] for tap in facts["taps"].values()] == [None, "8", None]
    assert [shunt["follows"] for shunt in facts["shunts"].values()] == [None, "shunt_9"]

    main(["info", "case14", "--controls", "ganged.toml"])
    taps = capsys.readouterr().out.split("\n\n")[1].splitlines()
    assert [line.split()[-1] for line in taps] == ["follows", "no", "8", "no"]
    main(["info", "case14"])
    assert "follows" not in capsys.readouterr().out


def test_written_controls_keep_every_entry_and_their_hints_change_nothing(tmp_path):
    (tmp_path / "ganged.toml").write_text(GANGED, encoding="utf-8")
    main(["info", "case14", "--controls", "ganged.toml", "--write-controls", "start.toml"])
    given, written = load_case("case14", "ganged.toml"), load_case("case14", "start.toml")
    assert {place: written.controls.get(place) for place in given.controls.tables} == (
        given.controls.tables
    )
    assert (written.taps, written.banks) == (given.taps, given.banks)

    preamble, _, tables = (tmp_path / "start.toml").read_text(encoding="utf-8").partition("\n[")
    assert 'follows = "8"' in preamble and "\n# min_ratio = 0.9\n" in tables
    (tmp_path / "all.toml").write_text("[" + tables.replace("\n# ", "\n"), encoding="utf-8")
    hinted = load_case("case14", "all.toml")
    assert (hinted.taps, hinted.banks) == (given.taps, given.banks)


@pytest.mark.parametrize("name", ["a.b", 'a "b"', "two\nlines", "\x7f\x1b", "Süd\\"])
def test_written_controls_hold_any_name(name):
    orpd.write_case(tiny(bus=name, tap=name), "odd.json")
    assert main(["info", "odd.json", "--write-controls", "start.toml"]) == 0
    assert load_case("odd.json", "start.toml").controls.names("tap") == [name]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve nowhere.m", "nowhere.m: no such file"),
        ("info few.toml", "few.toml"),
        ("solve grid.m --controls grid.m", "not valid TOML"),
        ("solve grid.m --output grid.m", "already reads or writes"),
        ("solve grid.m --output ./no/solved.m", "no folder"),
        ("solve grid.m --output solved.txt", "must end in"),
        ("solve grid.m --sheet orders.txt", "must end in .csv or .xlsx"),
        ("solve grid.m --sheet few.toml --controls few.toml", "already reads or writes"),
        ("solve grid.m --sheet lost.csv --secure lost.csv", "this run reads that file"),
        ("solve grid.m --sheet a.csv --report a.csv", "already reads or writes"),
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


def test_a_case_that_the_input_loads_is_an_input_too(tmp_path, capsys):
    (tmp_path / "edited.m").write_text("function mpc = edited\nmpc = loadcase('grid');\n")
    before = (tmp_path / "grid.m").read_bytes()
    assert main(["solve", "edited.m", "--output", "grid.m"]) == 2
    assert "already reads or writes" in capsys.readouterr().err
    assert (tmp_path / "grid.m").read_bytes() == before
