"""What the release saved still opens, and means the same."""

import pytest

import pyomo_orpd as orpd
from tests.released.saved import FREE, STATUSES, assert_keeps, least_cost, saved_json, saved_rows

FIGURES = "objective lower_bound gap_percent losses_mw saving max_violation moves seconds"


def resume(**changes):
    inputs = {"loads": "loads.csv", "outages": "outages.csv", "controls": "controls.toml"}
    return orpd.study("valley.m", save="study.jsonl", workers=0, **inputs | changes)


def test_a_saved_study_opens_whole(folder):
    study, rows = orpd.StudyResult.load("study.jsonl"), saved_rows()
    assert (study.case, study.objective_name, study.counts) == ("valley.m", "cost", STATUSES)
    assert_keeps(study.to_dict()["scenarios"], rows)

    table = study.table
    assert list(table.index) == [row["scenario"] for row in rows]
    released = f"status {FIGURES} certified stopped reason warnings".split()
    assert list(table.columns)[: len(released)] == released
    for column in "status", "certified", "reason":
        assert list(table[column]) == [row[column] for row in rows]
    for column in FIGURES.split():
        known = [row[column] for row in rows if row[column] is not None]
        assert list(table[column].dropna()) == known
    assert table.stopped.isna().all() and (table.warnings == "").all()
    assert study.tap_positions.loc["18:00, storm"].to_dict() == {"2": 1, "3": 1}
    assert study.tap_ratios.loc["18:00, storm"].to_dict() == {"2": 0.975, "3": 0.98}
    assert study.shunt_steps.loc["18:00, storm"].to_dict() == {"shunt_3": 2, "shunt_4": 0}


def test_a_saved_study_gives_a_report(folder):
    study = orpd.StudyResult.load("study.jsonl")
    orpd.write_report(study, "study.html")
    assert "heat, storm" in (folder / "study.html").read_text(encoding="utf-8")
    assert "<table" in study._repr_html_()


def test_a_saved_study_resumes_with_only_what_is_missing(folder):
    path, rows = folder / "study.jsonl", saved_rows()
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:3]) + lines[3][:40])  # as a power cut leaves it
    assert orpd.StudyResult.load(path).counts == {"feasible": 2, "pending": 4}

    now = resume().to_dict()["scenarios"]
    assert_keeps(now, rows, FREE)
    kept = [new["seconds"] == old["seconds"] for new, old in zip(now, rows, strict=True)]
    assert kept == [True] * 2 + [False] * 4
    assert orpd.StudyResult.load(path).counts == STATUSES


@pytest.mark.parametrize(
    "change", [{"loads": [0.6, 1, 3]}, {"controls": None}, {"relaxation": "sdr2"}], ids=str
)
def test_a_saved_study_does_not_resume_as_another(folder, change):
    with pytest.raises(orpd.ORPDError, match=next(iter(change))):
        resume(**change)


def test_a_written_controls_file_gives_the_same_dispatch(folder):
    result = orpd.solve("valley.m", "loss", controls="written-controls.toml")
    assert_keeps(result.to_dict(), saved_json("solve.json"), FREE)


def test_the_hints_of_a_written_controls_file_can_be_switched_on(folder):
    path = folder / "written-controls.toml"
    lines = path.read_text(encoding="utf-8").splitlines()
    own_ratios = "# min_ratio = 0.94", "# max_ratio = 1.02"  # that tap has a list instead
    prose = "# Devices", "# Any"
    kept = [line for line in lines if not line.startswith(own_ratios + prose)]
    path.write_text("\n".join(line.removeprefix("# ") for line in kept), encoding="utf-8")
    result = orpd.solve("valley.m", "loss", controls=path)
    assert result.generators.pg["2"] == pytest.approx(55)
    assert result.objective == pytest.approx(result.generators.pg.sum() + 0.1 * len(result.moves))


def test_a_solved_case_keeps_its_controls_and_the_shunt_that_is_off(folder):
    result, released = orpd.solve("solved.json"), saved_rows()[2]
    assert (result.taps, result.shunts, result.moves) == (released["taps"], released["shunts"], [])
    assert (result.objective, result.unchanged_objective) == pytest.approx((least_cost(),) * 2)
    assert list(result.tap_changers.max_ratio) == pytest.approx([1.05, 1.02])
    assert result.buses.v_min["5"] == 0.97


def test_a_solved_case_is_written_back_with_all_its_attributes(folder):
    orpd.write_case(orpd.read_case("solved.json"), "again.json")
    assert_keeps(saved_json(folder / "again.json"), saved_json("solved.json"))


def test_a_solved_matpower_file_holds_its_dispatch(folder):
    locked = {"taps": {"locked": True}, "shunts": {"locked": True}}
    result = orpd.solve("solved.m", controls=locked)
    assert result.objective == pytest.approx(least_cost())
    assert list(result.buses.vm_before) == pytest.approx(list(result.buses.vm), abs=1e-4)
