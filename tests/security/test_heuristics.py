"""Each heuristic of the search for a secure dispatch, against the same search without it."""

import math
from typing import NamedTuple

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.network.outages.estimates import Estimator
from pyomo_orpd.problems import solving
from pyomo_orpd.search.security.securing import Securer
from tests.security.grids import CONTROLS, meshed, secure_optimum

pytestmark = pytest.mark.slow

CASE14 = {"data": "case14", "objective": "loss", "fixed_power": True}
MESHED = {"data": meshed(0, 70), "controls": CONTROLS}
NO_DAMPING = dict.fromkeys(["least_damping", "most_damping", "holding_damping"], 0)
NO_PRUNING = {"far": math.inf, "far_if_old": math.inf, "most_cuts_per_limit": 999}


class Search(NamedTuple):
    result: orpd.Result
    secured: int
    solves: int
    most_cuts: int


@pytest.fixture
def search(monkeypatch, tune):
    """Gives a function that secures all branches. Its changes of the settings add up."""
    sizes, solve = [], Securer.solve
    monkeypatch.setattr(
        Securer, "solve", lambda s, *a: sizes.append(len(s.pool.cuts)) or solve(s, *a)
    )

    def search(job, **changes):
        tune(security={"tiny_buses": 0} | changes)
        sizes.clear()
        result = orpd.solve(**job, relaxation="tcr2", secure="branches", workers=0)
        return Search(result, len(result.security["secured"]), len(sizes), max(sizes))

    return search


def test_pruning_keeps_the_cuts_few(search):
    assert search(CASE14).most_cuts < 0.6 * search(CASE14, **NO_PRUNING).most_cuts


def test_further_dives_secure_more(search):
    assert search(CASE14).secured > search(CASE14, most_dives=1).secured


def test_damping_secures_more_or_sooner(search):
    damped, free = search(CASE14, most_careful_rounds=1), search(CASE14, **NO_DAMPING)
    assert (damped.secured, -damped.solves) > (free.secured, -free.solves)


def test_wider_margins_end_the_rounds_sooner_where_estimates_are_poor(search, monkeypatch):
    slopes = Estimator._slopes
    monkeypatch.setattr(Estimator, "_slopes", lambda *a: {k: 5 * v for k, v in slopes(*a).items()})
    widened, narrow = search(MESHED, most_careful_rounds=1), search(MESHED, widest_margin=5e-6)
    assert widened.secured == 5 and widened.solves < narrow.solves


def test_copies_of_the_grid_raise_the_bound_and_leave_it_valid(search):
    copied, plain = search(MESHED).result, search(MESHED, most_copies=0).result
    assert copied.gap_percent < plain.gap_percent / 5
    binding = {int(each["outage"].split()[1]) - 1 for each in copied.security["binding"]}
    assert copied.lower_bound <= secure_optimum(MESHED["data"], sorted(binding)) * (1 + 1e-7)


def test_the_whole_grid_gives_a_proof_where_no_part_of_it_can(tune):
    """Without generator 2, the slack cannot carry the load."""
    case = meshed(0)
    case["gen"][0, 8] = 0.9 * case["bus"][:, 2].sum()
    model = orpd.create_model(case)  # a user's model gets no proofs from parts
    assert orpd.solve(model, secure=["generator 2"]).security["proven"] == ["generator 2"]
    tune(security={"proof_work": 0})
    assert orpd.solve(model, secure=["generator 2"]).security["proven"] == []


def test_a_plain_solve_that_its_share_of_the_time_cuts_short_is_tried_again(monkeypatch):
    monkeypatch.setattr(solving, "PLAIN_SHARE", 0)
    result = orpd.solve(**MESHED, secure=["branch 4"], time_limit=600)
    assert (result.status, result.security["secured"]) == ("feasible", ["branch 4"])
