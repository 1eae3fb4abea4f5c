"""The paper's cases, against the published tables and an independent implementation's values."""

import csv
import json
import subprocess
import sys

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from tests.helpers import RELAXATIONS


def table(shared, name):
    with open(shared / "reference" / name, newline="") as rows:
        return {(row["case"], row["objective"]): row for row in csv.DictReader(rows)}


def test_info_gives_the_published_counts(shared, capsys):
    rows = [row for row in table(shared, "published.csv").values() if row["objective"] == "cost"]
    assert len(rows) == 22
    for row in rows:
        main(["info", str(shared / f"cases/paper/{row['case']}.m"), "--json"])
        facts = json.loads(capsys.readouterr().out)
        counts = [facts[key] for key in ("buses", "branches", "switched_shunts", "tap_changers")]
        assert counts == [int(row[key]) for key in ("buses", "branches", "shunts", "taps")]


@pytest.mark.parametrize("objective", ["cost", "loss"])
@pytest.mark.parametrize(
    ("case", "solver"),
    [
        ("case14", "clarabel"),
        ("case57", "clarabel"),
        ("case89pegase", "auto"),
        ("case300", "hermitian"),
    ],
)
def test_bounds_are_the_converged_ones(shared, case, solver, objective):
    known = table(shared, "best_known.csv")[case, objective]
    for name in RELAXATIONS:
        result = orpd.bound(shared / f"cases/paper/{case}.m", objective, name, solver=solver)
        assert (result.status, result.certified) == ("bounded", True)
        assert result.lower_bound == pytest.approx(float(known[name]), rel=1e-5)


def test_the_strongest_relaxation_on_a_large_grid(shared):
    result = orpd.bound(shared / "cases/paper/case2383wp.m", relaxation="sdr2")
    known = float(table(shared, "best_known.csv")["case2383wp", "cost"]["sdr2"])
    assert (result.solver, result.lower_bound) == ("hermitian", pytest.approx(known, rel=1e-5))


@pytest.mark.parametrize(
    ("case", "objective"),
    [("case24_ieee_rts", "loss"), ("case89pegase", "cost"), ("case300", "cost")],
)
def test_a_written_dispatch_passes_the_independent_checker(shared, tmp_path, case, objective):
    original, solved = shared / f"cases/paper/{case}.m", tmp_path / "solved.m"
    result = orpd.solve(original, objective)
    orpd.write_case(result.model_data, solved)
    options = "--objective", objective, "--expect", str(result.objective)
    subprocess.run(
        [sys.executable, shared / "check_solution.py", original, solved, *options], check=True
    )
    assert result.objective <= float(
        table(shared, "best_known.csv")[case, objective]["feasible"]
    ) * (1 + 1e-5)


def test_every_spelling_of_a_grid_gives_its_optimum(shared):
    paths = sorted((shared / "cases/awkward").glob("*.m"))
    plain = orpd.solve(shared / "cases/awkward/plain.m")
    assert len(paths) == 12
    assert (plain.objective, plain.unchanged_objective) == pytest.approx(
        (4962.684, 4978.569), abs=1e-3
    )
    for path in paths:
        result = orpd.solve(path)
        assert result.certified and result.taps == plain.taps
        assert (result.objective, result.lower_bound) == pytest.approx(
            (plain.objective, plain.lower_bound), rel=1e-6
        )
