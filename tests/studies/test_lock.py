"""Two studies never share a file, or a row."""

import json
import os
import shutil
from pathlib import Path

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.studies import rows
from pyomo_orpd.studies.store import Store, locked
from tests.studies.grids import tiny

SAVED = Path("saved.jsonl")


def run(loads=(0.5, 1), save=SAVED):
    return orpd.study(tiny(), loads=loads, save=save, workers=0)


@pytest.fixture
def meanwhile(monkeypatch):
    """Sets what happens once the first row is saved."""

    def arrange(action):
        add = Store.add

        def add_and_act(store, row):
            monkeypatch.setattr(Store, "add", add)
            add(store, row)
            action()

        monkeypatch.setattr(Store, "add", add_and_act)

    return arrange


@pytest.mark.slow
@pytest.mark.parametrize("name", ["saved.jsonl", "link.jsonl"])
def test_a_second_study_is_refused_even_after_the_file_is_deleted(meanwhile, name):
    def intrude():
        SAVED.unlink()
        with pytest.raises(orpd.ORPDError, match=f"{name}: another study is running"):
            run([2, 2], name)

    os.symlink(SAVED, "link.jsonl")
    meanwhile(intrude)
    run()
    table = orpd.StudyResult.load(SAVED).table
    assert list(table.objective / 10 - table.losses_mw) == pytest.approx([30, 60])
    assert sorted(os.listdir()) == ["link.jsonl", "saved.jsonl"]


@pytest.mark.slow
def test_a_file_that_is_replaced_stops_the_study_and_gets_none_of_its_rows(meanwhile):
    run([2], "other.jsonl")
    meanwhile(lambda: shutil.copy("other.jsonl", SAVED))
    with pytest.raises(orpd.ORPDError, match="replaced this file"):
        run()
    assert SAVED.read_bytes() == Path("other.jsonl").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("marked", [True, False])
def test_a_row_of_another_study_is_passed_over(marked, solved):
    run([1.5, 2], "other.jsonl")
    run()
    foreign = json.loads(Path("other.jsonl").read_text().splitlines()[2])
    if not marked:
        del foreign["study"]
    SAVED.write_text("\n".join([*SAVED.read_text().splitlines()[:2], json.dumps(foreign)]))
    assert orpd.StudyResult.load(SAVED).counts == {"feasible": 1, "pending": 1}
    solved.clear()
    run()
    assert solved == [40]


def test_a_file_is_not_deleted_under_the_study_that_took_it_over(monkeypatch):
    monkeypatch.setattr(rows, "solve", lambda *_, **__: orpd.Result())
    store = run()._store
    with locked(SAVED):
        store.delete_file()
    assert SAVED.exists()
    store.delete_file()
    assert os.listdir() == []
