import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd
from pyomo_orpd.formats.egret.reader import build_network
from tests import oracle
from tests.blocks.copper_plates import case, generator, polynomial
from tests.helpers import RELAXATIONS, conic_bound, local_optimum, relax

LOSSY = {"rating_long_term": 100.0, "loss_factor": 0.05}


def two_islands(prices, link=LOSSY, loads=(70, 70), p_min=0.0):
    units = [generator(k, polynomial(0, c), p_min) for k, c in zip("ab", prices, strict=True)]
    return case(dict(zip("ab", loads, strict=True)), units, link)


def by_enumeration(prices, loads, rating, factor):
    """The cost is linear in what is sent one way, so it is least at an end of that range."""
    costs = []
    for sender, receiver in (0, 1), (1, 0):
        for sent in 0, min(rating, 200 - loads[sender], loads[receiver] / (1 - factor)):
            change = sent * (prices[sender] - (1 - factor) * prices[receiver])
            costs.append(np.dot(prices, loads) + change)
    return min(costs)


@pytest.mark.parametrize("seed", range(16))
def test_a_link_neither_makes_nor_burns_power(seed):
    random = np.random.default_rng(seed)
    prices, loads = random.uniform(-40, 40, 2), random.uniform(20, 120, 2)
    rating, factor = random.uniform(30, 150) if seed % 3 else np.inf, random.uniform(0.01, 0.3)
    expected = by_enumeration(prices, loads, rating, factor)
    data = two_islands(prices, {"rating_long_term": rating, "loss_factor": factor}, loads)
    bound = orpd.bound(data, relaxation=RELAXATIONS[seed % 4])
    assert bound.certified and bound.lower_bound <= expected + 1e-6
    if prices.min() > 0:
        assert bound.lower_bound == pytest.approx(expected, rel=1e-5)

    result = orpd.solve(data, gap=0.01)
    assert result.objective == pytest.approx(expected, abs=1e-3)
    assert result.certified and (result.gap_percent <= 0.01 or rating == np.inf)
    line = result.model_data.data["elements"]["dc_branch"]["link"]
    sent = max(line["pf"], line["pt"])
    assert line["pf"] + line["pt"] == pytest.approx(factor * sent, abs=1e-4)


@pytest.mark.parametrize("prices", [(10, 40), (40, 10)])
def test_plain_rounding_takes_the_way_of_the_relaxed_flow(prices):
    data = two_islands(prices, loads=(2, 2))
    expected = 10 * (2 + 2 / 0.95)
    assert orpd.solve(data, rounding="nearest").objective == pytest.approx(expected, rel=1e-5)
    exact = orpd.create_model(data)
    conic_bound(relaxed := relax(exact))
    pyo.TransformationFactory("orpd.fix_discretes").apply_to(exact, source=relaxed)
    assert local_optimum(exact) == pytest.approx(expected, rel=1e-5)


def test_a_link_between_equal_prices_stays_idle():
    result = orpd.solve(two_islands((20, 20)))
    assert result.objective == pytest.approx(2800) and result.gap_percent < 1e-3


def test_a_surplus_cannot_be_burnt():
    result = orpd.solve(two_islands((10, 10), loads=(10, 10), p_min=11.0), gap=0.01)
    assert result.status == "infeasible"


@pytest.mark.slow
@pytest.mark.parametrize("name", RELAXATIONS)
def test_a_link_within_an_ac_grid_is_the_same_from_either_end(name):
    results = []
    for ends in ("1", "3"), ("3", "1"):
        data = orpd.read_case(oracle.small_grid())
        link = {"from_bus": ends[0], "to_bus": ends[1], "rating_long_term": 30, "loss_factor": 0.01}
        data.data["elements"]["dc_branch"] = {"link": link}
        results.append(orpd.solve(data, controls=oracle.FEW_RATIOS, relaxation=name))
    assert abs(results[0].model.grid.dc_pf["link"].value) > 0.1
    assert results[0].objective == pytest.approx(results[1].objective)
    assert results[0].lower_bound == pytest.approx(results[1].lower_bound, rel=1e-5)


def test_limits_can_be_widened_in_the_exact_model_only():
    exact = orpd.create_model(two_islands((40, 10), LOSSY | {"rating_long_term": 10.0}))
    relaxed = relax(exact)
    for model in exact, relaxed:
        model.grid.dc_pf["link"].setlb(-1)
    result = orpd.solve(exact)
    assert [result.objective, result.lower_bound] == pytest.approx([700 + 700 / 0.95] * 2)
    with pytest.raises(orpd.ORPDError, match=r"dc_pf.*holds only from"):
        conic_bound(relaxed)


def test_no_hull_outlives_the_rule_of_one_way():
    exact = orpd.create_model(two_islands((-10, -10)))
    relaxed = relax(exact)
    for model in exact, relaxed:
        model.grid.dc_one_way.deactivate()
    assert conic_bound(relax(exact)) == pytest.approx(-10 * (170 + 200))  # it burns what it can
    with pytest.raises(orpd.ORPDError, match=r"dc_one_way.*has changed"):
        conic_bound(relaxed)


def test_the_way_can_be_fixed():
    exact = orpd.create_model(two_islands((40, 10)))
    exact.grid.dc_reversed["link"].fix(0)
    result = orpd.solve(exact)
    assert [result.objective, result.lower_bound] == pytest.approx([3500, 3500])


def matpowers(p_min, p_max, constant, factor):
    return {"p_min": p_min, "p_max": p_max, "loss_constant": constant, "loss_factor": factor}


@pytest.mark.parametrize(
    ("link", "pf", "pt"),
    [
        (LOSSY, 40, -38),
        (LOSSY, -38, 40),
        (matpowers(0, 50, 1, 0.05), 40, -37),
        (matpowers(-50, 50, 4, 0.05), -40, 42),  # its losses are never negative
        (matpowers(-50, 0, 0, -0.05), -40, 42),
        (matpowers(-50, 50, 1, 0.05), 40, -37),
        (matpowers(-50, 50, 1, 0.05), -38, 41),
        (matpowers(0, 50, -1, -0.05), 40, -38),
    ],
)
def test_matpowers_law_holds_unless_it_makes_power(link, pf, pt):
    line = build_network(two_islands((10, 10), link)).dc_lines["link"]
    assert line.power_into_to_end(pf / 100) == pytest.approx(pt / 100)


def test_an_amended_line_is_named_and_keeps_its_limit_at_the_to_end():
    with pytest.warns(orpd.ORPDWarning, match="DC line link can be negative"):
        result = orpd.solve(two_islands((40, 10), matpowers(-41, 50, 1, 0.05)))
    line = result.model_data.data["elements"]["dc_branch"]["link"]
    assert [line["pf"], line["pt"]] == pytest.approx([-38, 41])


def test_a_loss_factor_that_doubles_power_is_refused():
    with pytest.raises(orpd.ORPDError, match=r"link.*loss_factor of -1 makes power"):
        orpd.create_model(two_islands((10, 10), matpowers(0, 50, 0, -1)))
