"""Wherever time runs out, a run ends quietly with a result that is true and can be shown."""

import gc
import itertools
import json
import weakref

import pytest

import pyomo_orpd as orpd
from pyomo_orpd import deadline, garbage
from pyomo_orpd.cli.summary import summary
from pyomo_orpd.reports.page import write_report
from tests import oracle


class Ticking:
    """A clock on which a second passes with each look, so that a limit counts looks."""

    def __init__(self):
        self.monotonic = itertools.count().__next__


@pytest.fixture(scope="module")
def optimum():
    return oracle.enumerated(oracle.small_grid(3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "is_large", "options"),
    [
        (orpd.solve, False, {"gap": 0}),
        (orpd.solve, True, {"soft_limits": True}),
        (orpd.bound, False, {"relaxation": "sdr3"}),
    ],
)
def test_every_stage_can_be_cut_short(
    job, is_large, options, optimum, request, monkeypatch, tmp_path, capfd, caplog
):
    if is_large:
        request.getfixturevalue("as_if_large")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(deadline, "time", Ticking())
    results = [
        job(oracle.small_grid(3), controls=oracle.FEW_RATIOS, time_limit=looks, **options)
        for looks in sorted({round(1.3**power) for power in range(28)})
    ]
    for result in results:
        assert result.lower_bound is None or result.lower_bound <= optimum * (1 + 1e-7)
        assert result.objective is None or result.objective >= optimum * (1 - 1e-7)
        assert result.status != "unsolved" or result.stopped == "time limit"
        assert summary(result) and json.dumps(result.to_dict())
    assert "before the model was built" in results[0].message and results[-1].status != "unsolved"
    if job is orpd.solve:
        for result in {(r.status, r.message, bool(r.before)): r for r in results}.values():
            write_report(result, tmp_path / "report.html")
    assert capfd.readouterr() == ("", "") and not caplog.records


@pytest.mark.slow
def test_what_a_large_run_leaves_is_freed_by_the_next(monkeypatch):
    monkeypatch.setattr(garbage, "MANY", 0)
    model = weakref.ref(orpd.solve("case9").model)
    monkeypatch.setattr(garbage, "MANY", 10**9)
    orpd.bound("case9")
    assert model() is None and gc.isenabled() and not gc.get_freeze_count()
