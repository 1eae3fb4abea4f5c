"""The linear model, against differences of PYPOWER's power flows."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_orpd as orpd
from benchmarks.fewest_actions import BASE, CONTROLS, applied, random_grid
from benchmarks.field import losses
from benchmarks.outage_flow import within_reactive_limits
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.search.advice.controls import controls_of
from pyomo_orpd.search.advice.linear import LinearModel
from pyomo_orpd.search.advice.settings import AdviceSettings
from pyomo_orpd.search.advice.states import Budget, Grid

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_orpd.ORPDWarning")
STEP = 1e-5


def linear_model(data):
    case, free = load_case(data, CONTROLS, fixed_power=True), Budget(math.inf, math.inf)
    grid = Grid(case, controls_of(case), {}, [], free, AdviceSettings(), Deadline())
    return LinearModel(grid, grid.start)


def flow_at(data, control, value):
    after = value * (BASE if control.kind in ("shunt", "reactive") else 1)
    action = {"kind": control.kind, "name": control.name, "after": after, "followers": [], "gs": 0}
    action |= {"bus": control.name[-1], "generators": [control.name]}
    return within_reactive_limits(applied(data, action))


def quantity(solved, limit):
    row = int(limit.name) - 1
    if limit.kind == "bus":
        return limit.sign * solved["bus"][row, 7]
    if limit.kind == "generator":
        return limit.sign * solved["gen"][row, 1 if limit.quantity == "active" else 2] / BASE
    first = 13 if limit.sign > 0 else 15
    return np.hypot(*solved["branch"][row, first : first + 2]) / BASE


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 1000))
def test_the_slopes_of_every_limit_and_of_the_losses(seed):
    data = random_grid(seed)
    model, now = linear_model(data), within_reactive_limits(data)
    grid = model.grid
    of_losses = dict(zip(grid.controls, model.slopes_of_losses(), strict=True))
    for control in grid.controls:
        # A plant at a limit responds only once its set-point has come to its voltage.
        is_voltage = control.kind == "voltage"
        start = now["bus"][int(control.set_point.bus) - 1, 7] if is_voltage else control.present
        value = max((start - STEP, start + STEP), key=lambda v: abs(model.changes(control, v)))
        [change], after = model.changes(control, np.array([value])), flow_at(data, control, value)
        assert abs(change) == pytest.approx(STEP, rel=1e-2)
        saved = (losses(after) - losses(now)) / BASE
        assert of_losses[control] == pytest.approx(saved / change, rel=0.02, abs=2e-3)
        slopes = model.slopes([control])[:, 0] / grid.scale
        for (_, limit), slope in zip(grid.limits, slopes, strict=True):
            if not (limit.stops_a_plant and limit.name in ("2", "3")):
                expected = (quantity(after, limit) - quantity(now, limit)) / change
                assert slope == pytest.approx(expected, rel=0.02, abs=5e-3), (control, limit)


def test_the_price_of_reactive_load_is_what_it_adds_to_the_losses():
    data = random_grid(3)
    result = orpd.advise(data, controls=CONTROLS, max_actions=0)
    before = losses(within_reactive_limits(data))
    data["bus"][3, 3] += 0.01
    expected = (losses(within_reactive_limits(data)) - before) / 0.01
    assert abs(expected) > 1e-4
    assert result.model_data.data["elements"]["bus"]["4"]["qlmp"] == pytest.approx(expected, 0.02)
