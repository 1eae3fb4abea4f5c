"""`gap=` on grids of 14 to 118 buses: each way to raise the bound works, and none goes too far.

Tightening and branching can stand in for each other, and for the cuts, at a price in time. So a
test of one takes the others away.
"""

import itertools
import signal

import pytest
from pypower.api import case39

import pyomo_orpd as orpd
from pyomo_orpd.algorithms.dispatch import Dispatcher
from pyomo_orpd.algorithms.gap import closing
from pyomo_orpd.algorithms.gap.branching import Tree
from tests.algorithms.test_quality import BEST_KNOWN, pypower_cost

LOCKED = {"taps": {"locked": True}, "shunts": {"locked": True}}
STEPS = {"tightening": (closing, "tighten"), "branching": (Tree, "grow")}


@pytest.fixture
def without(monkeypatch):
    def take_away(*steps):
        for step in steps:
            monkeypatch.setattr(*STEPS[step], lambda *arguments: iter(()))

    return take_away


def assert_proven(result, gap, known):
    assert (result.certified, result.message) == (True, "")
    assert known * (1 - 1.01 * gap / 100) <= result.lower_bound <= known
    assert result.gap_percent <= gap


@pytest.mark.parametrize(
    ("case", "gap", "baseline"),  # PGLib's AC objective. SDR2 leaves 0.3 % and 1.4 %.
    [("pglib_opf_case24_ieee_rts__api", 0.1, 161220), ("pglib_opf_case30_as__api", 0.5, 4996.2)],
)
def test_cuts_alone_close_the_gap_of_a_congested_grid(without, case, gap, baseline):
    without("tightening", "branching")
    assert_proven(orpd.solve(case, controls=LOCKED, gap=gap), gap, baseline)


@pytest.mark.parametrize("other", STEPS)
def test_either_tightening_or_branching_closes_the_gap_of_the_power_flow(without, other):
    without(other)  # SDR2 and the cuts leave 0.005 %
    result = orpd.solve("case39", controls=LOCKED, gap=0.001)
    assert_proven(result, 0.001, pypower_cost(case39()))


@pytest.mark.parametrize("other", STEPS)
def test_either_tightening_or_branching_closes_the_gap_of_the_devices(without, other):
    without(other)  # SDR2 and the cuts leave 0.0013 %
    assert_proven(orpd.solve("case14", gap=0.0003), 0.0003, BEST_KNOWN["case14", "cost"])


def test_the_gap_closes_on_118_buses():
    assert_proven(orpd.solve("case118", gap=0.05), 0.05, BEST_KNOWN["case118", "cost"])


@pytest.mark.parametrize(("other", "reports"), [("tightening", 4), ("branching", 2)])
def test_the_bound_does_not_pass_a_known_dispatch_to_meet_a_worse_one(
    without, monkeypatch, other, reports
):
    """A bound is never claimed above the dispatch in hand, so a good one would hide a false one."""
    without(other)
    monkeypatch.setattr(Dispatcher, "look_near", lambda *arguments, **options: None)
    count = itertools.count(1)

    def stop_in_the_end(progress):
        if progress.stage == "gap" and next(count) == 3 + reports:  # three precede the search
            signal.raise_signal(signal.SIGINT)

    result = orpd.solve("case57", rounding="nearest", gap=0.001, progress=stop_in_the_end)
    sdr2, known = 41682.1488, BEST_KNOWN["case57", "cost"]  # both from best_known.csv
    assert sdr2 + 1 < result.lower_bound <= known < result.objective - 1
