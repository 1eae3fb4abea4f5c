"""The rounds of SDR3, and the default `solve` that goes on to them."""

import itertools
import json
import math

import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd
from benchmarks.small_grids import random_grid
from pyomo_orpd.blocks import chordal
from pyomo_orpd.blocks.chordal import work
from pyomo_orpd.cli import main
from pyomo_orpd.search import refining
from pyomo_orpd.search.gap.settings import GapSettings
from pyomo_orpd.transformations import sdr3
from tests.helpers import conic_bound, relax
from tests.search.test_quality import BEST_KNOWN

CONGESTED, BASELINE = "pglib_opf_case30_as__api", 4996.22  # TCR2 leaves 42 %, and SDR2 1.4 %


@pytest.fixture
def rounds(monkeypatch):
    """The relaxation of each."""
    seen, take = [], refining.Refiner._take

    def recorded(self, relaxed):
        seen.append(relaxed)
        take(self, relaxed)

    monkeypatch.setattr(refining.Refiner, "_take", recorded)
    return seen


@pytest.mark.slow
def test_the_command_takes_sdr3_and_leaves_a_tenth_of_the_gap_of_sdr2(capsys):
    assert main(["bound", "case118", "--relaxation", "sdr3", "--json"]) == 0
    result, known = json.loads(capsys.readouterr().out), BEST_KNOWN["case118", "cost"]
    assert (result["relaxation"], result["certified"]) == ("sdr3", True)
    assert known * (1 - 0.00007) < result["lower_bound"] <= known  # SDR2 is 0.069 % below


@pytest.mark.slow
def test_a_large_gap_goes_on_to_sdr3():
    stages = []
    result = orpd.solve(CONGESTED, progress=lambda now: stages.append(now.stage))
    assert (result.relaxation, result.certified, result.message) == ("sdr3", True, "")
    assert 0.9995 * BASELINE < result.lower_bound <= BASELINE
    assert "sdr3" in stages and result.seconds["sdr3"] > 0


def test_a_small_gap_ends_with_tcr2(rounds):
    assert (orpd.solve("case14").relaxation, rounds) == ("tcr2", [])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tcr2", "sdr2"])
def test_a_named_relaxation_is_all_that_is_solved(rounds, name):
    result = orpd.solve(CONGESTED, relaxation=name)
    alone = conic_bound(relax(orpd.create_model(CONGESTED), name))
    assert (result.relaxation, rounds) == (name, [])
    assert result.lower_bound == pytest.approx(alone, rel=1e-5) and result.gap_percent > 1


@pytest.mark.slow
def test_under_loss_it_is_the_share_of_the_real_losses_that_counts():
    options = {"objective": "loss", "fixed_power": True}
    first = orpd.solve("case118", relaxation="tcr2", **options)
    assert first.gap_percent < 0.1 and first.gap_mw > 0.03 * first.losses_mw
    result = orpd.solve("case118", **options)
    assert result.certified and 0 <= result.gap_mw < 0.001 * result.losses_mw


@pytest.mark.slow
def test_a_model_that_is_maximised_goes_on_too():
    m = orpd.create_model(CONGESTED)
    m.objective.expr, m.objective.sense = -m.objective.expr, pyo.maximize
    assert -BASELINE <= orpd.solve(m).upper_bound < -0.9995 * BASELINE


def test_the_work_that_was_not_asked_for_is_bounded_by_a_count(rounds, tune):
    def spent():
        return sum(work(each.grids[0].relaxation.products.cliques) for each in rounds)

    tune(gap={"small": 0})
    unbounded = orpd.solve("pglib_opf_case5_pjm")
    tune(bounding={"most_work": (budget := spent() - 1)})
    rounds.clear()
    result = orpd.solve("pglib_opf_case5_pjm")
    assert 0 < spent() <= budget and result.certified and result.stopped is None
    assert result.lower_bound <= unbounded.lower_bound * (1 + 1e-6)
    tune(bounding={"most_work": 1})
    assert orpd.solve("pglib_opf_case5_pjm").relaxation == "tcr2"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [13, 277])  # the dive finds nothing, and twice the least cost
def test_a_short_search_finds_the_dispatch_that_the_dive_missed(seed):
    first = orpd.solve(random_grid(seed), relaxation="tcr2")
    result = orpd.solve(random_grid(seed))
    assert result.objective < (first.objective or math.inf) / 2
    assert result.certified and result.gap_percent < 1 and result.max_violation < 1e-6


@pytest.mark.slow
def test_the_short_search_ends_at_its_count(tune):
    tune(gap={"short_search": 20 * GapSettings.overhead})
    result = orpd.solve(random_grid(183))
    assert result.gap_percent > 1 and result.stopped is None
    # This dispatch is a low solution, and the message says that and nothing else.
    assert result.message.startswith("The dispatch solves the equations, but it lies beyond")
    assert "gap" not in result.message


@pytest.mark.slow
def test_stars_keep_the_cliques_small(rounds, monkeypatch):
    monkeypatch.setattr(sdr3, "SMALL_WORK", 0)
    orpd.bound("case118", relaxation="sdr3")
    first, *later = (work(each.grids[0].relaxation.products.cliques) for each in rounds)
    assert later and first < min(later) <= max(later) <= sdr3.GROWTH * first


@pytest.mark.slow
def test_sdr3_proves_that_there_is_no_dispatch_where_tcr2_cannot():
    m = orpd.create_model("pglib_opf_case5_pjm")
    m.budget = pyo.Constraint(
        expr=m.grid.objective() <= 17000
    )  # the optimum is 17552, and SDR2's 16636
    assert orpd.solve(m, relaxation="tcr2").status == "unsolved"
    assert orpd.solve(m).status == "infeasible"


def test_the_cliques_of_a_graph_are_found_once_for_its_work_and_its_cones(monkeypatch):
    graphs, find = [], chordal.maximal_cliques
    monkeypatch.setattr(chordal, "maximal_cliques", lambda *a: graphs.append(a) or find(*a))
    orpd.solve("pglib_opf_case5_pjm", time_limit=600, relaxation="sdr3")
    assert graphs and all(a != b for a, b in itertools.pairwise(graphs))
