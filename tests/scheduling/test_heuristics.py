"""Heuristics and safeguards of a schedule, against the same schedule without them."""

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.search.bounding import Relaxed
from pyomo_orpd.search.refining import Refiner
from tests.scheduling.test_schedule import CONTROLS, FACTORS, grid

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pyomo_orpd.ORPDWarning")]


def test_caution_finds_a_better_plan(tune):
    def cost():
        loads = [0.8, 1.0, 0.9]
        return orpd.schedule("case24_ieee_rts", "cost", "tcr2", loads=loads, max_moves=1).objective

    cautious = cost()
    tune(planning={"first_caution": 0})
    assert cautious < cost() - 0.1


def test_a_bound_above_a_verified_period_is_withdrawn(monkeypatch):
    monkeypatch.setattr(Relaxed, "bound", 1e6)
    day = orpd.schedule(grid(0), relaxation="tcr2", controls=CONTROLS, loads=FACTORS[:2])
    assert (day.status, day.lower_bound, day.certified) == ("feasible", None, False)
    assert "gives no bound" in day.message


@pytest.mark.parametrize(
    ("case", "job", "is_spared"),
    [
        ("case14", {"move_price": 1.0}, True),
        (grid(1), {"controls": {"taps": {"ratios": [0.9, 1.03, 1.1]}}}, False),  # coarse steps
        (grid(0), {"controls": CONTROLS}, False),  # a loose first relaxation
    ],
)
def test_sdr3_is_spared_only_where_it_gains_nothing(monkeypatch, tune, case, job, is_spared):
    rounds, solve_next = [], Refiner.solve_next
    monkeypatch.setattr(Refiner, "solve_next", lambda *a: rounds.append(0) or solve_next(*a))

    def day():
        rounds.clear()
        loads = [0.5, 1.1, 0.6, 1.0, 0.7]
        return orpd.schedule(case, "loss", loads=loads, fixed_power=True, **job), len(rounds)

    probed, few = day()
    tune(planning={"periods_per_probe": 1})
    thorough, many = day()
    assert (few < many / 2) == is_spared
    gaps = [each.objective - each.lower_bound for each in (probed, thorough)]
    assert gaps[0] <= 1.1 * gaps[1]


def test_a_period_that_no_position_suits_is_not_blamed_on_limits_on_moves():
    """Only a ratio between the two positions keeps the voltages in their band."""
    controls = {"buses": {"v_min": 0.99, "v_max": 1.01}, "taps": {"ratios": [0.8, 1.2]}}
    day = orpd.schedule(grid(0, 0.8), relaxation="tcr2", controls=controls, loads=[0.5])
    assert day.status == "unsolved" and "Allow more moves" not in day.message
    assert "No dispatch was found for period" in day.message and "likeliest cause" in day.message
