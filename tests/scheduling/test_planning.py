"""Plans for objectives that are known by algebra."""

import math

import numpy as np

from pyomo_orpd.search.scheduling.controls import Member, ScheduledControl
from pyomo_orpd.search.scheduling.planning import Planner
from pyomo_orpd.search.scheduling.settings import PlanningSettings
from pyomo_orpd.search.scheduling.surrogate import QuadraticModel, Sample, Surrogate


def planner_for(optimum, curvature):
    count = len(optimum)
    best = Sample(np.array(optimum, float), 0.0, np.zeros(count))
    surrogate = Surrogate(
        [QuadraticModel(best, np.array(curvature), np.zeros(count), np.full(count, 8.0))]
    )
    controls = [
        ScheduledControl(f"tap {k}", 8, (Member(4, 0, (True,)),), math.inf, math.inf, 0)
        for k in range(count)
    ]
    return Planner(controls, surrogate, None, 0.1, PlanningSettings()), surrogate


def test_parallel_transformers_move_together_where_neither_gains_alone():
    planner, _ = planner_for([6, 6, 4], [[1, -0.99, 0], [-0.99, 1, 0], [0, 0, 1]])
    assert planner.improved(planner.unmoved, caution=0).tolist() == [[6, 6, 4]]


def test_rounding_lets_later_controls_make_up_for_earlier_ones():
    """Only the sum counts, so rounding each to its nearest would be a whole step off."""
    planner, _ = planner_for([4.6, 4.6, 4.8], np.ones((3, 3)) + 1e-3 * np.eye(3))
    assert planner.rounded(seed=0).sum() == 14


def test_one_failure_keeps_plans_from_all_settings_beyond_its_cut():
    planner, surrogate = planner_for([2.2], [[1.0]])
    surrogate.add({0: Sample(np.array([2.0]), 2.5, np.array([-1.0]), is_cut=True)})
    assert planner.improved(planner.unmoved, caution=0).tolist() == [[5]]
