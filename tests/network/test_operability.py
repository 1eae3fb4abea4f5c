"""The power flow returns the operable solution, whatever voltages the case holds."""

import copy
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower import api as pypower

import pyomo_orpd as orpd
from benchmarks.field import losses, pypower_flow
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.network.active_power import slack_shares
from pyomo_orpd.network.newton import Voltages
from pyomo_orpd.network.power_flow import Flow
from pyomo_orpd.results import wording

PD, QD, VM, VA, SHIFT = 2, 3, 7, 8, 9  # columns of PYPOWER's tables


def grid(lines, loads=None, held=()):
    """Build a PYPOWER case from lines `(from, to, r, x)` and MVA by bus. Bus 1 is the reference."""
    count = max(max(line[:2]) for line in lines)
    bus = np.array([[k + 1, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for k in range(count)], float)
    for number, load in (loads or {}).items():
        bus[number - 1, [PD, QD]] = load.real, load.imag
    bus[[k - 1 for k in held], 1], bus[0, 1] = 2, 3
    gen = np.array([[k, 0, 0, 900, -900, 1, 100, 1, 900, 0] + [0] * 11 for k in (1, *held)], float)
    branch = np.array([[*line, 0, 0, 0, 0, 0, 0, 1, -360, 360] for line in lines], float)
    costs = np.array([[2, 0, 0, 2, 10, 0]] * len(gen), float)
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": costs}
    return {"version": "2", "baseMVA": 100.0, **tables}


def holding(case, v):
    case = copy.deepcopy(case)
    case["bus"][:, VM], case["bus"][:, VA] = np.abs(v), np.angle(v, deg=True)
    return case


def both_voltages(z, mva):
    """Return the high and the low voltage of a load behind an impedance from a source of 1 p.u."""
    drop = z * np.conj(mva / 100)
    squares = sorted(np.roots([1, 2 * drop.real - 1, abs(drop) ** 2]), reverse=True)
    return [square + drop.conjugate() for square in squares]


def is_operable(case, v, opened=()):
    loaded, v = load_case(case, None), np.array(v, complex)
    flow = Flow(loaded.network, slack_shares(loaded.network, loaded.controls))
    flow = flow.without(np.array(opened, int))
    state = flow.solve(Voltages(v, np.angle(v), np.zeros(1)))
    assert state.v == pytest.approx(v, abs=1e-6)
    return flow.is_operable(state)


def assert_voltages(flow, solved):
    assert flow.converged and not flow.message
    assert flow.buses[["vm", "va"]].to_numpy() == pytest.approx(solved["bus"][:, VM:9], abs=1e-5)


@pytest.mark.parametrize("z", [0.02 + 0.2j, 0.2 + 0.02j, 0.2 + 0j, 0.01 - 0.2j])
@pytest.mark.parametrize("mva", [5 + 1j, 100 + 20j, -80 - 10j])
def test_of_the_two_solutions_of_a_line_only_the_high_one_is_operable(z, mva):
    case, (high, low) = grid([(1, 2, z.real, z.imag)], {2: mva}), both_voltages(z, mva)
    assert is_operable(case, [1, high]) and not is_operable(case, [1, low])
    assert orpd.power_flow(holding(case, [1, low])).buses.vm["2"] == pytest.approx(abs(high))


@pytest.mark.parametrize(("mva", "is_high", "size"), [(460 - 400j, False, 0.92), (120j, True, 0.6)])
def test_the_size_of_the_voltage_does_not_decide(mva, is_high, size):
    v = both_voltages(0.2j, mva)[not is_high]
    assert abs(v) == pytest.approx(size, abs=0.01)
    assert is_operable(grid([(1, 2, 0, 0.2)], {2: mva}), [1, v]) == is_high


@pytest.mark.parametrize("feeders", [4, 60])
@pytest.mark.parametrize("collapsed", [0, 1, 2, 4])
def test_any_number_of_collapsed_buses_is_seen(feeders, collapsed):
    loads = {k: 60 + k + 10j for k in range(2, feeders + 2)}
    case = grid([(1, k, 0.02, 0.2) for k in loads], loads)
    v = [both_voltages(0.02 + 0.2j, mva)[k < 2 + collapsed] for k, mva in loads.items()]
    assert is_operable(case, [1, *v]) == (collapsed == 0)


def test_a_bus_without_load_that_is_short_circuited_is_seen():
    case = grid([(1, 2, 0.02, 0.2), (1, 3, 0.02, 0.2)], {2: 1e-3, 3: 50})
    v = [1, both_voltages(0.02 + 0.2j, 1e-3)[1], both_voltages(0.02 + 0.2j, 50)[0]]
    assert not is_operable(case, v)


@pytest.mark.parametrize("capacitor", [-0.1, -0.35, -0.5])
def test_a_series_capacitor_is_no_collapse(capacitor):
    z, mva = 0.03 + 1j * (0.4 + capacitor), 90 + 20j
    case = grid([(1, 2, 0.03, 0.4), (2, 3, 0, capacitor)], {3: mva})
    for end, is_high in zip(both_voltages(z, mva), (True, False), strict=True):
        middle = end + 1j * capacitor * (1 - end) / z
        assert is_operable(case, [1, middle, end]) == is_high


def test_a_generator_beyond_the_largest_angle_is_not_operable():
    case = grid([(1, 2, 0, 0.5)], held=[2])
    case["gen"][1, 1] = 100  # sin δ = 0.5
    assert is_operable(case, np.exp(1j * np.radians([0, 30])))
    assert not is_operable(case, np.exp(1j * np.radians([0, 150])))


def test_angles_that_wind_round_a_ring_are_unwound():
    lines = [(k, k % 12 + 1, 0, 0.1) for k in range(1, 13)]
    case, wound = grid(lines, held=range(2, 13)), np.exp(1j * np.arange(12) * math.tau / 12)
    assert not is_operable(case, wound)
    assert orpd.power_flow(holding(case, wound)).buses.va.abs().max() < 1e-6


def test_an_open_branch_closes_no_loop():
    case = grid([(k, k % 6 + 1, 0, 0.1) for k in range(1, 7)], {6: 800}, held=range(2, 7))
    assert is_operable(case, np.exp(-1j * math.asin(0.8) * np.arange(6)), opened=[5])


def test_shifts_that_add_up_to_a_whole_turn_are_no_winding():
    case = grid([(1, 2, 0.01, 0.1), (2, 3, 0.01, 0.1), (1, 3, 0.01, 0.1)], {3: 50 + 10j})
    case["branch"][:2, 8], case["branch"][:2, SHIFT] = 1, [30, 330]
    case["bus"][1, VA] = -30
    solved = pypower_flow(case)
    case["bus"][1:, VM], case["bus"][1:, VA] = 0.05, [-120, -80]
    flow = orpd.power_flow(case)
    assert flow.losses_mw == pytest.approx(losses(solved), abs=1e-5)


def test_a_stored_whole_turn_breaks_no_angle_limit():
    case = grid([(1, 2, 0.01, 0.1), (2, 3, 0.01, 0.1)], {3: 50 + 10j})
    case["branch"][:, 11:13] = -30, 30
    solved = pypower_flow(case)
    case["bus"][1:, VA] = 360, -360
    assert_voltages(flow := orpd.power_flow(case), solved)
    assert not flow.violations


def with_stale_voltages(case, seed):
    """Spoil the stored voltages of a few buses, or of all."""
    case, random = copy.deepcopy(case), np.random.default_rng(seed)
    others = np.flatnonzero(case["bus"][:, 1] != 3)
    stale = random.choice(others, random.choice([1, 2, 4, len(others)]), replace=False)
    case["bus"][stale, VA] += random.uniform(-1, 1, len(stale)) * random.choice([60, 180, 400])
    case["bus"][stale, VM] = random.uniform(random.choice([0.05, 0.9]), 1.1, len(stale))
    return case


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case9", "case14", "case30", "case57", "case118", "case300"])
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6))
def test_stale_voltages_give_what_pypower_finds_from_a_good_start(name, seed):
    case = getattr(pypower, name)()
    case["gen"] = case["gen"].astype(float)
    flow = orpd.power_flow(with_stale_voltages(case, seed), reactive_limits=False)
    assert_voltages(flow, pypower_flow(case))


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_stale_voltages_leave_the_same_generators_at_their_limits(seed):
    case = pypower.case118()
    good, stale = (orpd.power_flow(each) for each in (case, with_stale_voltages(case, seed)))
    assert stale.generators.qg.tolist() == pytest.approx(good.generators.qg.tolist(), abs=1e-3)


def low_set_point(q_min, q_max):
    """Bus 2 is held at 0.55 p.u., which is below the nose of its curve once it is let go."""
    case = grid([(1, 2, 0, 0.2)], {2: 220}, held=[2])
    case["gen"][1, 3:6] = q_max, q_min, 0.55
    return case


@pytest.mark.filterwarnings("ignore:.*is implausible")
def test_a_generator_that_reaches_a_limit_below_the_nose_ends_above_it():
    flow = orpd.power_flow(low_set_point(q_min=0, q_max=50))  # it would have to absorb 13.75 MVAr
    assert flow.buses.vm["2"] == pytest.approx(abs(both_voltages(0.2j, 220)[0]))
    assert not flow.message


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is implausible")
def test_it_is_said_when_no_solution_is_operable(tmp_path):
    """At its upper limit the generator absorbs 20 MVAr, and the bus is above its set-point."""
    case = low_set_point(q_min=-50, q_max=-20)
    case["bus"][1, PD] = 225
    low = both_voltages(0.2j, 225 + 20j)[1]
    flow = orpd.power_flow(case)
    assert (flow.converged, flow.losses_mw, flow.violations) == (False, None, [])
    assert "no operable solution" in flow.message and f"{abs(low):.3f} p.u." in flow.message

    stored = orpd.power_flow(holding(case, [1, low]))
    assert stored.buses.vm["2"] == pytest.approx(abs(low))
    assert "no operable solution" in stored.message and "shown all the same" in stored.message

    result = orpd.solve(case)
    assert not result.before["converged"] and flow.message in wording.notes(result)
    orpd.write_report(result, tmp_path / "page.html")
    assert "no operable solution" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_state_before_and_the_slacks_limits_are_those_of_the_operable_solution():
    z, mva = 0.03 + 0.19j, 6
    case, (high, low) = grid([(1, 2, z.real, z.imag)], {2: mva}), both_voltages(z, mva)
    case["gen"][0, 8] = 50  # the collapsed solution needs more, which would widen this limit
    result = orpd.solve(holding(case, [1, low]), "loss", fixed_power=True)
    assert result.before["losses_mw"] == pytest.approx(100 * z.real * abs(0.06 / high) ** 2)
    assert not result.before["violations"] and not result.warnings


def test_a_generator_that_cannot_absorb_enough_is_named_as_the_cause():
    """Bus 2 needs `5v² − 5v − 6v²` of reactive power, which falls as its voltage `v` rises."""
    case = grid([(1, 2, 0, 0.2)], held=[2])
    case["bus"][1, 5], case["gen"][1, 4] = 600, -500  # holding 1 p.u. takes −600 MVAr
    v = max(np.roots([1, 5, -5]))
    assert not orpd.power_flow(case).converged
    flow = orpd.power_flow(holding(case, [1, v]))
    assert flow.buses.vm["2"] == pytest.approx(v)
    assert "generators at bus 2 cannot absorb enough" in flow.message
    assert "collapse" not in flow.message
