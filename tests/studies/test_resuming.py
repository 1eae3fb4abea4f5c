import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.studies import rows
from tests.studies.grids import tiny

VERSION_1 = Path(__file__).with_name("version-1.jsonl")
SAVED = Path("saved.jsonl")


def run(data=None, **keywords):
    return orpd.study(data or tiny(), **{"loads": [0.5, 1], "save": SAVED, "workers": 0} | keywords)


@pytest.mark.slow
def test_a_killed_command_resumes_without_repeating_or_losing_work(solved, capsys):
    factors = [1 + step / 32 for step in range(16)]
    orpd.write_case(tiny(), "tiny.json")
    Path("day.csv").write_text("\n".join(["factor", *map(str, factors)]))
    arguments = ["study", "tiny.json", "--loads", "day.csv", "--json", "--workers"]
    saved = Path("tiny.json.unfinished.jsonl")
    command = [sys.executable, "-m", "pyomo_orpd", *arguments, "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as driver:
        while driver.poll() is None and not (saved.exists() and saved.read_text().count("\n") > 3):
            time.sleep(0.005)
        driver.kill()
        assert driver.stderr.read() == b""  # it ends only when the worker has gone too
    before = orpd.StudyResult.load(saved).to_dict()["scenarios"]
    assert 3 <= len(before) < len(factors)

    assert main([*arguments, "0"]) == 0
    after = json.loads(capsys.readouterr().out)["scenarios"]
    assert solved == [40 * factor for factor in factors[len(before) :]]
    assert after[: len(before)] == before
    assert [row["index"] for row in after] == list(range(len(factors)))


@pytest.mark.slow
def test_a_line_that_was_cut_short_is_solved_again(solved):
    run()
    SAVED.write_bytes(SAVED.read_bytes()[:-30])
    assert orpd.StudyResult.load(SAVED).counts == {"feasible": 1, "pending": 1}
    run()
    run()
    assert solved == [20, 40, 40]
    assert orpd.StudyResult.load(SAVED).counts == {"feasible": 2}


@pytest.mark.slow
def test_the_best_so_far_at_ctrl_c_is_not_saved(monkeypatch):
    def interrupted(data, **options):
        def press(progress):
            if progress.stage == "verify":
                signal.raise_signal(signal.SIGINT)

        return orpd.solve(data, progress=press, **options)

    monkeypatch.setattr(rows, "solve", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run()
    finally:
        signal.signal(signal.SIGINT, previous)
    assert orpd.StudyResult.load(SAVED).counts == {"pending": 2}
    monkeypatch.setattr(rows, "solve", orpd.solve)
    assert run(loads=[1]).counts == {"feasible": 1}  # with nothing to lose, inputs may change


@pytest.mark.slow
def test_a_failed_scenario_gets_another_chance(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(rows, "solve", lambda *_, **__: 1 / 0)
        assert set(run().table.reason) == {"ZeroDivisionError: division by zero"}
    assert run().counts == {"feasible": 2}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": tiny(1.01)}, "the case changed"),
        ({"loads": [0.5, 1.01]}, "the loads changed"),
        ({"outages": ["branch 1"]}, "the outages changed"),
        ({"controls": {"taps": {"locked": True}}}, "the controls changed"),
        ({"relaxation": "sdr1"}, "relaxation was not given and is now 'sdr1'"),
        ({"fixed_power": True}, "fixed_power was False and is now True"),
        ({"soft_limits": True}, "soft_limits was False and is now True"),
    ],
)
def test_changed_inputs_are_refused(change, message):
    run()
    before = SAVED.read_bytes()
    with pytest.raises(orpd.ORPDError, match=f"saved.jsonl: cannot resume, as {message}"):
        run(**change)
    assert SAVED.read_bytes() == before


def test_a_changed_file_of_a_folder_is_refused():
    os.mkdir("cases")
    orpd.write_case(tiny(), "cases/a.json")
    run("cases", loads=None)
    orpd.write_case(tiny(0.9), "cases/a.json")
    with pytest.raises(orpd.ORPDError, match="the case changed"):
        run("cases", loads=None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("my notes\n", "not a saved study"),
        ('{"format": "pyomo-orpd study", "version": 2}\n', "format version 2"),
        ('{"format": "pyomo-orpd study", "version": 1}\n', "damaged"),
    ],
)
def test_another_file_is_refused_and_left_alone(text, message):
    SAVED.write_text(text)
    with pytest.raises(orpd.ORPDError, match=message):
        run()
    assert SAVED.read_text() == text


def test_a_study_of_version_1_opens_and_resumes(solved):
    """The file stands for users' own: it is never to be made again."""
    study = orpd.StudyResult.load(VERSION_1)
    assert study.counts == {"feasible": 1, "infeasible": 1, "pending": 1}
    night = study.table.loc["night"]
    assert night.objective == pytest.approx(10 * (30 + night.losses_mw))

    shutil.copy(VERSION_1, SAVED)
    resumed = run(loads={"night": 0.5, "heat": 9, "noon": 1})
    assert solved == [40]
    assert resumed.counts == {"feasible": 2, "infeasible": 1}


def test_a_study_that_began_with_tcr2_alone_goes_on_so(monkeypatch):
    named = []

    def recorded(data, **options):
        named.append(options["relaxation"])
        return orpd.solve(data, **options)

    monkeypatch.setattr(rows, "solve", recorded)
    shutil.copy(VERSION_1, SAVED)
    run(loads={"night": 0.5, "heat": 9, "noon": 1})
    run(loads=[1], save="new.jsonl")
    assert named == ["tcr2", None]
