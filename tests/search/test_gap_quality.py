"""`gap=` on grids of 14 to 118 buses: each way to raise the bound works, and none goes too far.

Tightening and branching can stand in for each other, and for the cuts, at a price in time. So a
test of one takes the others away.
"""

import dataclasses
import itertools
import signal

import pytest
from pypower.api import case39

import pyomo_orpd as orpd
from pyomo_orpd.search import refining
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.gap import nodes, tree
from pyomo_orpd.search.gap.branching import Splitter
from pyomo_orpd.solvers.conic.solvers import solve_conic
from tests.search.test_quality import BEST_KNOWN, pypower_cost

LOCKED = {"taps": {"locked": True}, "shunts": {"locked": True}}
PJM = 17551.9  # the optimum of case5_pjm: PGLib's baseline has 1.7552e4
STEPS = {
    "stars and pieces": (refining, "_refined", lambda grid, placement, *others: placement),
    "tightening": (tree, "tightened", lambda solver, node: node),
    "branching": (Splitter, "best_split", lambda self, node, loose: [node]),
    "the tree": (tree.Tree, "grow", lambda self: iter(())),
}


@pytest.fixture
def without(monkeypatch):
    def take_away(*steps):
        for step in steps:
            monkeypatch.setattr(*STEPS[step])

    return take_away


def assert_proven(result, gap, known):
    assert (result.certified, result.message) == (True, "")
    assert known * (1 - 1.01 * gap / 100) <= result.lower_bound <= known
    assert result.gap_percent <= gap


@pytest.mark.parametrize(
    ("case", "gap", "baseline"),  # PGLib's AC objective. SDR2 leaves 0.3 % and 1.4 %.
    [("pglib_opf_case24_ieee_rts__api", 0.1, 161220), ("pglib_opf_case30_as__api", 0.01, 4996.22)],
)
def test_cuts_alone_close_the_gap_of_a_congested_grid(without, case, gap, baseline):
    without("the tree")
    assert_proven(orpd.solve(case, controls=LOCKED, gap=gap), gap, baseline)


@pytest.mark.slow
def test_tightening_closes_the_gap_of_the_power_flow(without):
    without("stars and pieces", "branching")  # the cheap cuts leave 0.005 %
    result = orpd.solve("case39", controls=LOCKED, gap=0.001, time_limit=120)
    assert_proven(result, 0.001, pypower_cost(case39()))


def test_branching_closes_the_gap_of_the_power_flow(without):
    without("stars and pieces", "tightening")  # the cheap cuts leave 5 %
    assert_proven(orpd.solve("pglib_opf_case5_pjm", gap=0.1, time_limit=120), 0.1, PJM)


@pytest.mark.parametrize("other", ["tightening", "branching"])
def test_either_tightening_or_branching_closes_the_gap_of_the_devices(without, other):
    without("stars and pieces", other)  # the cheap cuts leave 0.0013 %
    result = orpd.solve("case14", gap=0.0003, time_limit=120)
    assert_proven(result, 0.0003, BEST_KNOWN["case14", "cost"])


@pytest.mark.slow
def test_the_gap_closes_on_118_buses():
    assert_proven(orpd.solve("case118", gap=0.005), 0.005, BEST_KNOWN["case118", "cost"])


@pytest.fixture
def solves(monkeypatch):
    """Those of the nodes, each with its settings, in the order of their ends."""
    seen, solve_conic = [], nodes.solve_conic

    def recorded(problem, solver, settings):
        seen.append((problem, settings, solve_conic(problem, solver, settings)))
        return seen[-1][2]

    monkeypatch.setattr(nodes, "solve_conic", recorded)
    return seen


def congested():
    """SDR3 leaves 0.8 %. PGLib's AC objective is higher still, as there the taps are locked."""
    result = orpd.solve("pglib_opf_case24_ieee_rts__api", gap=0.1)
    assert result.certified and result.gap_percent <= 0.1 and result.objective < 161220
    return result


@pytest.mark.slow
def test_a_fractional_shunt_is_soon_split_although_no_multiplier_prices_it(solves):
    congested()
    assert 0 < len(solves) <= 20


@pytest.mark.slow
def test_nodes_share_one_analysis(solves):
    congested()
    plans = {id(plan) for _, settings, _ in solves[2:] for plan in settings.family.plans.values()}
    assert len(plans) == 1


@pytest.mark.slow
def test_nodes_that_start_warm_take_fewer_iterations(without, solves):
    without("stars and pieces")
    orpd.solve("case39", controls=LOCKED, gap=0.001)
    warm = sum(solution.iterations for *_, solution in solves)
    again = [
        (problem, dataclasses.replace(settings, start=None)) for problem, settings, _ in solves
    ]
    cold = sum(
        solve_conic(problem, "hermitian", settings).iterations for problem, settings in again
    )
    assert warm < 0.7 * cold


@pytest.mark.slow
def test_the_result_is_the_same_on_one_core_and_on_two(monkeypatch, tune):
    tune(gap={"worth_threads": 0})
    results = []
    for cores in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", cores)
        results.append(congested())
    assert len({(result.lower_bound, result.objective) for result in results}) == 1


def interrupt_after(steps):
    """A `progress` that ends the search after so many reports of it."""
    reports = itertools.count()

    def progress(now):
        if now.stage == "gap" and next(reports) == steps:
            signal.raise_signal(signal.SIGINT)

    return progress


# A bound is never claimed above the dispatch in hand, so a good one would hide a false bound.
@pytest.mark.slow
def test_tightening_does_not_pass_a_known_dispatch_to_meet_a_worse_one(without, monkeypatch):
    without("stars and pieces", "branching")
    monkeypatch.setattr(Dispatcher, "look_near", lambda *arguments, **options: None)
    result = orpd.solve("case57", rounding="nearest", gap=0.001, progress=interrupt_after(6))
    sdr2, known = 41682.1488, BEST_KNOWN["case57", "cost"]  # both from best_known.csv
    assert sdr2 + 1 < result.lower_bound <= known < result.objective - 1


@pytest.mark.slow
def test_branching_with_no_dispatch_in_hand_rises_to_the_optimum_and_no_further(
    without, monkeypatch
):
    without("stars and pieces", "tightening")
    for search in "nearest", "look_near":
        monkeypatch.setattr(Dispatcher, search, lambda *arguments, **options: None)
    stop = interrupt_after(100)
    result = orpd.solve("pglib_opf_case5_pjm", rounding="nearest", gap=0.001, progress=stop)
    assert result.objective is None and 0.99 * PJM < result.lower_bound <= PJM
