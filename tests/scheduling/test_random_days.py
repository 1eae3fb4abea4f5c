"""Random days of real equipment that leaves service, against the oracle in `judge`."""

import json

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pyomo_orpd as orpd
from tests.scheduling.days import random_day
from tests.scheduling.judge import assert_true
from tests.scheduling.judge_of_outages import assert_true_of_outages


def judged(seed, with_outages=False):
    """Schedule a random day, hold the answer against the oracle, and return the answer."""
    day = random_day(seed)
    outages = two_outages(day, seed) if with_outages else None
    found = orpd.schedule(day.data(), "loss", controls=day.controls(), secure=outages, workers=0)
    answer = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    settings = assert_true(day, answer)
    if outages and settings:
        assert_true_of_outages(day, answer, settings, outages)
    elif outages:
        assert answer["security"]["secured"] == []
    return answer


def two_outages(day, seed):
    """Choose among the branches and the generators besides the slack, in service or not."""
    branches = [f"branch {k}" for k in range(1, len(day.case["branch"]) + 1)]
    names = [*branches, "generator 2", "generator 3"]
    return np.random.default_rng(seed).choice(names, 2, replace=False).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "status"),
    [(3, "feasible"), (4, "infeasible"), (12, "feasible")],
    ids=["a continuous device", "no schedule", "a transformer that returns out of step"],
)
def test_a_few_days_get_true_answers(seed, status):
    assert judged(seed)["status"] == status


@pytest.mark.slow
@settings(max_examples=6, phases=[Phase.generate])  # a smaller seed is no simpler day
@given(st.integers(0, 10**6))
def test_random_days_get_true_answers(seed):
    judged(seed)
