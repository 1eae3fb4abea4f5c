"""Soft limits and the diagnosis never break a voltage limit, or a reactive one, to ease a rating.

The grid is one line from a source to a load, so algebra gives every expected value.
"""

import cmath
import math

import numpy as np
import pytest
from scipy.optimize import brentq

import pyomo_orpd as orpd

Z, LOAD, V_MIN, V_MAX = 0.0007 + 0.009j, 8.5 + 1j, 0.95, 1.05  # per unit
ROOM = 2e-3  # relative: the answer may break limits by a thousandth more than the least
Q_MAX, RATING, ANGLE_MAX = 3, 5, 12  # columns of PYPOWER's tables


def feeder(load=LOAD, z=Z):
    bus = np.array([[k, 1, 0, 0, 0, 0, 1, 1, 0, 400, 1, V_MAX, V_MIN] for k in (1, 2)], float)
    bus[0, 1], bus[1, 2:4] = 3, (100 * load.real, 100 * load.imag)
    gen = np.array([[1, 0, 0, 900, -900, 1, 100, 1, 2000, 0] + [0] * 11], float)
    branch = np.array([[1, 2, z.real, z.imag, 0, 0, 0, 0, 0, 0, 1, -360, 360]], float)
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": np.array([[2, 0, 0, 2, 10, 0]])}
    return {"version": "2", "baseMVA": 100.0, **tables}


def state(source=V_MAX, load=LOAD, z=Z):
    """Return the load's voltage, the size of the current, and the power that the source gives."""
    drop = z * load.conjugate()
    square = max(np.roots([1, 2 * drop.real - source**2, abs(drop) ** 2]))
    current = abs(load) / math.sqrt(square)
    return (square + drop.conjugate()) / source, current, load + z * current**2


def overloaded(kind):
    """Return a case that a higher voltage would ease, its controls, and the least violation."""
    case, controls, (_, current, sent) = feeder(), {}, state()
    if kind == "current rating":
        controls, excess = {"branch": {"1": {"current_rating": 600}}}, 100 * current - 600
    elif kind == "current limit":
        controls, excess = {"generator": {"1": {"max_current": 600}}}, 100 * current - 600
    elif kind == "rating":
        case["branch"][0, RATING], excess = 300, 100 * abs(sent) - 300
    else:  # a weak line, as a volt must be worth more of the angle than it costs
        case = feeder(load=1 + 0j, z=0.5j)
        case["bus"][1, 12], case["branch"][0, ANGLE_MAX] = 0.5, 5
        excess = -math.degrees(cmath.phase(state(load=1 + 0j, z=0.5j)[0])) - 5
    return case, controls, excess


KINDS = ["current rating", "current limit", "rating", "angle limit"]


@pytest.mark.parametrize("kind", KINDS)
def test_no_voltage_limit_is_broken_to_ease_a_rating(kind):
    case, controls, excess = overloaded(kind)
    result = orpd.solve(case, controls=controls, soft_limits=True)
    [broken] = result.violations
    assert result.status == "least_violation" and kind.split()[0] in broken.quantity
    assert broken.amount == pytest.approx(excess, rel=ROOM)
    assert result.buses.vm.max() <= V_MAX + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_diagnosis_names_no_voltage_limit_that_only_eases_a_rating(kind):
    case, controls, excess = overloaded(kind)
    limits = [f for f in orpd.solve(case, controls=controls).diagnosis if f.kind == "limit"]
    assert all(kind in finding.quantity for finding in limits)
    assert limits[0].amount == pytest.approx(excess, rel=1e-4)


def test_a_model_reports_its_overload_of_current_at_its_own_voltage():
    case, controls, excess = overloaded("current limit")
    [broken] = orpd.solve(orpd.create_model(case, controls=controls), soft_limits=True).violations
    assert broken.amount == pytest.approx(excess, rel=ROOM)


def test_a_voltage_limit_that_must_give_gives_no_further_for_a_rating():
    """Each p.u. at the source lifts the load by more than 1 p.u., so the source's limit gives."""
    case, controls, _ = overloaded("current rating")
    case["bus"][1, 12] = 1.045
    source = brentq(lambda vm: abs(state(vm)[0]) - 1.045, 1, 1.2)
    soft, hard = (orpd.solve(case, controls=controls, soft_limits=flag) for flag in (True, False))
    for findings in soft.violations, hard.diagnosis:
        voltages = [f for f in findings if "voltage" in f.quantity]
        assert sum(f.amount for f in voltages) == pytest.approx(source - V_MAX, abs=3e-5)
        overload = max(f.amount for f in findings if "current" in f.quantity)
        assert overload == pytest.approx(100 * state(source)[1] - 600, rel=ROOM)


def test_no_voltage_limit_is_broken_to_ease_a_reactive_limit():
    case = feeder()
    case["gen"][0, Q_MAX] = 50
    [broken] = orpd.solve(case, soft_limits=True).violations
    assert broken.quantity == "upper reactive limit"
    assert broken.amount == pytest.approx(100 * state()[2].imag - 50, rel=ROOM)


def test_no_reactive_limit_is_broken_to_ease_a_rating():
    """Each MVAr from the condenser beside the load would ease both ends of the line."""
    case = feeder(load=1 + 3j)
    case["gen"] = np.vstack([case["gen"], [2, 0, 0, 20, 0, 1, 100, 1, 0, 0] + [0] * 11])
    case["gencost"], case["branch"][0, RATING] = np.vstack([case["gencost"]] * 2), 150
    result = orpd.solve(case, soft_limits=True)
    [broken] = result.violations
    assert broken.element == "branch 1" and result.generators.qg["2"] <= 20 + 1e-4
    assert broken.amount == pytest.approx(100 * abs(state(load=1 + 2.8j)[2]) - 150, rel=ROOM)


def test_the_bound_holds_for_a_dispatch_with_the_same_overload_at_another_voltage():
    """A load of constant current overloads the line alike at any voltage, and costs least at the
    lowest; or at the highest, if the generator is paid to take power."""
    controls = {"branch": {"1": {"current_rating": 600}}, "loads": {"current_share": 1}}
    case = feeder(load=8.5 + 0j, z=0.001 + 0j)
    case["gencost"][0, 4] = -10
    result = orpd.solve(case, controls=controls, soft_limits=True)
    assert result.violations[0].amount == pytest.approx(250, rel=ROOM)
    assert result.certified and result.lower_bound <= -10 * 850 * V_MAX + 1e-2
    assert result.objective == pytest.approx(-10 * 850 * V_MAX, rel=1e-5)


@pytest.mark.parametrize(("vm", "va"), [(1.0, -150), (0.08, -80), (1.0, 179)])
def test_stale_voltages_do_not_change_the_least_violation(vm, va):
    case, controls, excess = overloaded("current rating")
    case["bus"][1, 7:9] = vm, va
    [broken] = orpd.solve(case, controls=controls, soft_limits=True).violations
    assert broken.amount == pytest.approx(excess, rel=ROOM)
    limits = [f for f in orpd.solve(case, controls=controls).diagnosis if f.kind == "limit"]
    assert [f.amount for f in limits] == pytest.approx([excess] * 2, rel=1e-4)
