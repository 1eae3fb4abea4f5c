"""A dispatch in which no grid can run is reported as such."""

import math

import numpy as np
import pytest

import pyomo_orpd as orpd
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.network.solution import BusState, Solution
from pyomo_orpd.problems.operable import WOUND, operability_warning
from tests.network.test_operability import grid

LOCKED = {"shunts": {"locked": True}}


def compensated(mw, mvar, z=0.02 + 0.2j):
    """Return a case in which one line feeds a load and a capacitor from 1 p.u., and its voltages.

    The line and the capacitor make a source `e` behind an impedance, so the two solutions are
    those of a plain line. The limits at the load are 0.9 and 1.1 p.u.
    """
    case = grid([(1, 2, z.real, z.imag)], {2: mw})
    case["bus"][1, 5], case["bus"][0, 11:13] = mvar, 1
    e = 1 / (1 + z * 1j * mvar / 100)
    drop = z * e * mw / 100
    squares = np.roots([1, 2 * drop.real - abs(e) ** 2, abs(drop) ** 2])
    return case, np.sqrt(sorted(squares, reverse=True))


@pytest.mark.slow
@pytest.mark.parametrize(("mw", "mvar", "is_low"), [(420, 400, True), (100, 20, False)])
def test_a_dispatch_on_the_lower_half_of_the_curve_carries_a_warning(mw, mvar, is_low):
    case, voltages = compensated(mw, mvar)
    result = orpd.solve(case, controls=LOCKED, relaxation="tcr2")
    assert result.buses.vm["2"] == pytest.approx(voltages[int(is_low)], abs=1e-5)
    assert ("beyond the point of voltage collapse" in result.message) == is_low


@pytest.mark.slow
def test_a_schedule_names_its_collapsed_periods():
    case, _ = compensated(420, 400)
    result = orpd.schedule(case, loads={"noon": 1.0}, controls=LOCKED, relaxation="tcr2")
    assert result.status == "feasible" and "beyond the point of voltage collapse" in result.message


@pytest.mark.parametrize(("turns", "warning"), [(0, ""), (1, WOUND)])
def test_a_dispatch_that_winds_round_a_ring_carries_a_warning(turns, warning):
    case = load_case(grid([(k, k % 12 + 1, 0, 0.1) for k in range(1, 13)], held=range(2, 13)), None)
    step = turns * math.tau / 12
    buses = {k: BusState(1.0, step * (int(k) - 1), 0j) for k in case.network.buses}
    outputs = dict.fromkeys(case.network.generators, 20j * (1 - math.cos(step)))
    assert operability_warning(case, Solution(0.0, buses, outputs, {}, {}, {}, {})) == warning
