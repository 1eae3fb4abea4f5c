"""Saving a run of the paper's instances, and comparing it with another."""

import json
import subprocess
import sys

import pytest

from benchmarks import compare, paper


def run(cases=("a", "b"), **changes):
    """Bounds of 100 and dispatches of 200, with changes to the results of the last case."""
    results = {name: {"lower_bound": 100.0, "certified": True} for name in compare.RELAXATIONS}
    results["dive"] = {"objective": 200.0}
    rows = [[{"case": case, "objective": "cost"}, results] for case in cases]
    rows[-1][1] = {name: result | changes.get(name, {}) for name, result in results.items()}
    return rows


@pytest.fixture
def verdict(tmp_path, capsys):
    def status_and_output(before, after):
        paths = tmp_path / "before.json", tmp_path / "after.json"
        for path, rows in zip(paths, (before, after), strict=True):
            path.write_text(json.dumps(rows))
        return compare.main(list(map(str, paths))), "".join(capsys.readouterr())

    return status_and_output


@pytest.mark.parametrize(
    ("after", "status", "words"),
    [
        (run(), 0, "change of the 8 bounds: 0.0e+00\n"),
        (run(sdr2={"lower_bound": 100.00005}), 0, "8 bounds: 5.0e-07 (b cost sdr2)"),
        (run(sdr1={"lower_bound": 100.0002}), 1, "b cost sdr1: 100.0 to 100.0002 (2.0e-06)"),
        (run(tcr1={"lower_bound": 99.9998}), 1, "8 bounds: 2.0e-06 (b cost tcr1)"),
        (run(tcr2={"lower_bound": None}), 1, "b cost tcr2: 100.0 to None"),
        (run(tcr2={"lower_bound": float("nan")}), 1, "b cost tcr2: 100.0 to nan"),
        (run(tcr2={"certified": False}), 1, "no longer certified: 1\n  b cost tcr2"),
        (run(dive={"objective": 200.0001}), 0, "worse by more than 1e-06: 0"),
        (run(dive={"objective": 200.0004}), 1, "worse by more than 1e-06: 1\n  b cost"),
        (run(dive={"objective": None}), 1, "worse by more than 1e-06: 1\n  b cost"),
        (run(dive={"objective": 199.0}), 0, "Better by more than 1e-06: 1\n  b cost"),
        (run(["b"]), 0, "not compared: 1\nLargest relative change of the 4 bounds"),
        (run(["c"]), 2, "no instance in common"),
        ({"status": "feasible"}, 2, "after.json was not written by benchmarks.paper"),
    ],
)
def test_each_kind_of_change_is_told(verdict, after, status, words):
    given, output = verdict(run(), after)
    assert given == status and words in output


def test_a_dispatch_where_there_was_none_is_better(verdict):
    status, output = verdict(run(dive={"objective": None}), run())
    assert status == 0 and "Better by more than 1e-06: 1" in output


def test_a_missing_file_is_named(tmp_path, capsys):
    assert compare.main([str(tmp_path / "absent.json")] * 2) == 2
    assert "absent.json: No such file" in capsys.readouterr().err


@pytest.mark.slow
def test_a_saved_run_holds_the_known_values(tmp_path, monkeypatch, capsys):
    saved, instances = tmp_path / "run.json", paper.instances
    monkeypatch.setattr(paper, "instances", lambda options: instances(options)[:1])  # cost alone
    monkeypatch.setattr(paper, "warm_up", lambda: None)
    monkeypatch.setattr(sys, "argv", ["paper.py", "--only", "case14", "--save", str(saved)])
    paper.main()
    assert "Passed the independent checker: 1 of 1" in capsys.readouterr().out
    outcome = compare.load(saved)["case14 cost"]
    converged = {"sdr1": 8078.4095, "sdr2": 8078.6398, "tcr1": 8078.4063, "tcr2": 8078.6383}
    assert outcome.bounds == pytest.approx(converged, rel=1e-5)
    assert outcome.certified == set(converged)
    assert outcome.dispatch == pytest.approx(8078.7452, rel=1e-6)


def test_a_file_that_cannot_be_saved_is_refused_before_the_run(tmp_path):
    command = [
        sys.executable,
        "-m",
        paper.__name__,
        "--only",
        "case14",
        "--save",
        tmp_path / "no/a.json",
    ]
    refused = subprocess.run(command, capture_output=True, text=True)
    assert refused.returncode == 2 and "--save needs the name of a file" in refused.stderr
