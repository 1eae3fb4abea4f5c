"""An outage is secured only if it keeps every limit that a power flow checks.

The grid is two parallel lines from a source to a load, which has a generator beside it.
"""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import pyomo_orpd as orpd

Z, LOAD = 0.02 + 0.2j, 1 + 0.35j  # per unit


def generator(bus, p_max, q_max, price, **more):
    cost = {"data_type": "cost_curve", "cost_curve_type": "polynomial", "values": {1: price}}
    limits = {"p_min": 0.0, "p_max": p_max, "q_min": -q_max, "q_max": q_max}
    return {"bus": bus, "pg": p_max / 4, "qg": 0.0, "vg": 1.0, "p_cost": cost} | limits | more


def two_lines(local, band=(0.9, 1.1), **of_line_b):
    bus = {"v_min": band[0], "v_max": band[1], "v_min_emergency": 0.9, "v_max_emergency": 1.1}
    bus |= {"vm": 1.0, "va": 0.0}
    line = {"from_bus": "1", "to_bus": "2", "resistance": Z.real, "reactance": Z.imag}
    line |= {"charging_susceptance": 0.0, "branch_type": "line"}
    elements = {
        "bus": {"1": bus | {"matpower_bustype": "ref"}, "2": bus | {"matpower_bustype": "PV"}},
        "branch": {"a": line, "b": line | of_line_b},
        "load": {"town": {"bus": "2", "p_load": 100 * LOAD.real, "q_load": 100 * LOAD.imag}},
        "generator": {"source": generator("1", 300.0, 200.0, 40.0), "local": local},
    }
    return {"system": {"baseMVA": 100.0}, "elements": elements}


def flow_without_a(result):
    result.model_data.data["elements"]["branch"]["a"]["in_service"] = False
    return orpd.power_flow(result.model_data, controls={"limits": {"emergency": True}})


def exact_optimum(data):
    model = orpd.create_model(data)
    model.after = orpd.OutageBlock(["branch a"], grid=model.grid)
    return orpd.solve(model).objective


@pytest.mark.slow
def test_an_inverter_keeps_its_current_limit():
    data = two_lines(generator("2", 80.0, 50.0, 1.0, max_current=50.0), band=(0.95, 1.05))
    result = orpd.solve(data, secure=["branch a"])
    assert result.security["secured"] == ["branch a"]
    assert exact_optimum(data) == pytest.approx(2124.04, abs=0.005)
    assert 2124.03 < result.objective < 2124.1
    after = flow_without_a(result)
    local = after.generators.loc["local"]
    assert math.hypot(local.pg, local.qg) <= 50 * after.buses.vm["2"] + 1e-4


def test_a_capability_curve_holds_beside_another_unit():
    """The source must supply the whole load, and its curve closes at 75 MW."""
    data = two_lines(generator("2", 80.0, 50.0, 1.0))
    units = data["elements"]["generator"]
    units["source"]["capability_curve"] = [[0, -50, 50], [60, -10, 10]]
    units["condenser"] = generator("1", 0.0, 200.0, 0.0)
    security = orpd.solve(data, secure=["generator local"]).security
    assert "capability curve" in security["unsecured"]["generator local"]
    assert security["proven"] == ["generator local"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "end"), [("rating_emergency", 1), ("current_rating_short_term", 1.1)]
)
def test_an_emergency_rating_holds_though_there_is_no_normal_one(key, end):
    """The line carries most with active power alone, sent from the highest voltage."""
    data = two_lines(generator("2", 80.0, 50.0, 100.0), **{key: 60.0})
    result = orpd.solve(data, secure=["branch a"])
    assert result.security["secured"] == ["branch a"]
    line = flow_without_a(result).branches.loc["b"]
    assert math.hypot(line.pf, line.qf) == pytest.approx(60 * end, abs=0.02)
    assert math.hypot(line.pf, line.qf) <= 60 * end + 1e-4
    assert result.objective == pytest.approx(exact_optimum(data), rel=1e-4)


def test_an_emergency_rating_of_zero_in_the_controls_takes_the_cases_away():
    data = two_lines(generator("2", 80.0, 50.0, 100.0), rating_short_term=60.0)
    controls = {"branch": {"b": {"emergency_rating": 0}}}
    security = orpd.solve(data, controls=controls, secure=["branch a"]).security
    assert security["secured"] == ["branch a"] and security["price"] < 1


def test_an_emergency_voltage_limit_holds_though_there_is_no_normal_one():
    """Without a local generator, the load's voltage follows from the source's."""
    data = two_lines(generator("2", 0.0, 0.0, 0.0))
    drop = Z * LOAD.conjugate()
    highest = brentq(lambda vm: abs(vm + drop / vm) - 1.1, 0.8, 1.1)
    del data["elements"]["bus"]["2"]["v_min"]
    for room, is_secured in (0.005, True), (-0.005, False):
        data["elements"]["bus"]["2"]["v_min_emergency"] = highest - room
        with pytest.warns(orpd.ORPDWarning, match="missing v_min"):
            security = orpd.solve(data, secure=["branch a"]).security
        assert bool(security["secured"]) is is_secured


@pytest.mark.slow
def test_a_collapsed_state_secures_nothing_though_it_keeps_every_limit():
    """A large capacitor puts the collapsed solution of one line near the voltage of two."""
    source, load, capacitor = 0.9, 5 - 0.35j, 4.3
    data = two_lines(generator("2", 0.0, 0.0, 0.0))
    elements = data["elements"]
    elements["generator"]["source"] = generator("1", 2000.0, 2000.0, 40.0)
    elements["load"]["town"] |= {"p_load": 100 * load.real, "q_load": 100 * load.imag}
    elements["shunt"] = {"c": {"bus": "2", "bs": 100 * capacitor, "shunt_type": "fixed"}}
    elements["bus"]["1"] |= {"v_min": source, "v_max": source}
    elements["bus"]["2"] |= {"v_max": 1.5, "v_max_emergency": 1.5}

    # With one line, |gain·vm² + drop| = source·vm, which is a quadratic equation in vm².
    gain, drop = 1 + 1j * capacitor * Z, Z * load.conjugate()
    middle = 2 * (gain * drop.conjugate()).real - source**2
    collapsed, operable = np.sqrt(np.sort(np.roots([abs(gain) ** 2, middle, abs(drop) ** 2])))
    assert 0.9 < collapsed < 1.5 < operable

    result = orpd.solve(data, controls={"shunts": {"locked": True}}, secure=["branch a"])
    assert result.status == "feasible" and result.security["secured"] == []
