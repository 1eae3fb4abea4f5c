"""`gap=` on grids of 14 to 118 buses: each way to raise the bound works, and none goes too far.

Tightening and branching can stand in for each other, and for the cuts, at a price in time. So a
test of one takes the others away.
"""

import itertools
import signal

import pytest
from pypower.api import case39

import pyomo_orpd as orpd
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.gap import closing
from pyomo_orpd.search.gap.branching import Tree
from tests.search.test_quality import BEST_KNOWN, pypower_cost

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


def interrupt_after(steps):
    """A `progress` that ends the search after so many rounds or nodes."""
    reports = itertools.count(-2)  # three come before the search

    def progress(now):
        if now.stage == "gap" and next(reports) == steps:
            signal.raise_signal(signal.SIGINT)

    return progress


# A bound is never claimed above the dispatch in hand, so a good one would hide a false bound.
def test_tightening_does_not_pass_a_known_dispatch_to_meet_a_worse_one(without, monkeypatch):
    without("branching")
    monkeypatch.setattr(Dispatcher, "look_near", lambda *arguments, **options: None)
    result = orpd.solve("case57", rounding="nearest", gap=0.001, progress=interrupt_after(2))
    sdr2, known = 41682.1488, BEST_KNOWN["case57", "cost"]  # both from best_known.csv
    assert sdr2 + 1 < result.lower_bound <= known < result.objective - 1


def test_branching_with_no_dispatch_in_hand_rises_to_the_optimum_and_no_further(
    without, monkeypatch
):
    without("tightening")
    for search in "nearest", "look_near":
        monkeypatch.setattr(Dispatcher, search, lambda *arguments, **options: None)
    result = orpd.solve("case14", rounding="nearest", gap=0.001, progress=interrupt_after(10))
    known = BEST_KNOWN["case14", "cost"]  # SDR2 is 0.1 below
    assert result.objective is None and known - 0.01 < result.lower_bound <= known + 1e-4
