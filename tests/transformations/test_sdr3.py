"""`orpd.sdr3` as a model author uses it. `tests/edits` holds its cuts against planted points."""

import pickle

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_orpd as orpd
from pyomo_orpd.solvers.conic import certificate
from pyomo_orpd.solvers.conic.compiler import CompiledModel
from pyomo_orpd.solvers.conic.problem import Settings
from pyomo_orpd.solvers.conic.solvers import solve_conic
from tests import oracle
from tests.helpers import conic_bound, local_optimum, relax

LOCKED = {"taps": {"locked": True}, "shunts": {"locked": True}}
NOTHING = {"injections": False, "chords": False, "current_limits": False, "angle_cuts": False}
PJM = "pglib_opf_case5_pjm"


def test_with_every_option_off_it_is_sdr2():
    m = orpd.create_model("case30")
    assert conic_bound(relax(m, "sdr3", **NOTHING)) == pytest.approx(conic_bound(relax(m)), 1e-6)


@pytest.mark.parametrize(
    ("option", "case", "controls", "baseline", "share"),  # PGLib's baseline, and what is closed
    [
        ({"injections": True}, PJM, None, 17552, 0.95),
        ({"current_limits": True}, "pglib_opf_case30_as__api", LOCKED, 4996.22, 0.8),
        ({"angle_cuts": True}, "pglib_opf_case24_ieee_rts__sad", LOCKED, 76918, 0.2),
    ],
    ids=["injections", "current_limits", "angle_cuts"],
)
def test_each_kind_of_cut_closes_a_part_of_the_gap(option, case, controls, baseline, share):
    m = orpd.create_model(case, controls=controls)
    plain, stronger = conic_bound(relax(m)), conic_bound(relax(m, "sdr3", **NOTHING | option))
    assert plain + share * (baseline - plain) < stronger <= baseline


@pytest.mark.parametrize("option", [{"chords": True}, {"pieces": 3}], ids=["chords", "pieces"])
def test_a_ratio_between_two_allowed_ones_no_longer_comes_free(option):
    """The mean of 1/t² is held to that of the squared mean, at a ratio that is not allowed."""
    m = orpd.create_model(oracle.small_grid(), controls=oracle.FEW_RATIOS)
    bounds = []
    for options in NOTHING, NOTHING | option:
        relaxed = relax(m, "sdr3", **options)
        tap, square = relaxed.grid.tap["2"], relaxed.grid.vm_squared["2"]
        middle, half = (1 + 1 / 1.05) / 2, (1 - 1 / 1.05) / 2
        relaxed.mean = pyo.Constraint(expr=tap.w_kl == middle * square)
        relaxed.square = pyo.Constraint(expr=square == 1)
        relaxed.objective.expr = (tap.w_ll - middle**2) / half**2  # the variance of 1/t
        bounds.append(conic_bound(relaxed))
    assert bounds == pytest.approx([0, 1], abs=2e-3)


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 10**6), st.sampled_from([0, 2, 3]))
def test_the_bound_lies_between_that_of_sdr2_and_the_enumerated_optimum(seed, pieces):
    case = oracle.small_grid(seed, awkward=True)
    m = orpd.create_model(case, controls=oracle.FEW_RATIOS)
    bound = conic_bound(relax(m, "sdr3", pieces=pieces))
    assert conic_bound(relax(m)) * (1 - 1e-5) <= bound <= oracle.enumerated(case)


def test_buses_that_inject_nothing_leave_the_bound_certified():
    m = orpd.create_model("case39", controls=LOCKED)  # ten of its buses have nothing on them
    bound = conic_bound(relax(m, "sdr3", injections=True))
    assert local_optimum(m) * (1 - 1e-5) < bound <= local_optimum(m)


def set_load(m):
    m.grid.pl["2"] = 3.6


def widen_generator(m):
    m.grid.pg["2"].setub(2.5)


def charge_battery(m):
    m.battery.setlb(-1.0)


@pytest.mark.parametrize("edit", [set_load, widen_generator, charge_battery])
def test_the_cuts_follow_edits_that_come_after_the_transformation(edit):
    m = orpd.create_model(PJM)
    m.battery = pyo.Var(bounds=(0, 0.1))
    m.grid.inject("3", p=m.battery)
    m.objective.expr += 5000 * m.battery
    relaxed = relax(m, "sdr3")
    before = conic_bound(relaxed)
    edit(m)
    edit(relaxed)
    optimum, after = local_optimum(m), conic_bound(relaxed)
    assert after == pytest.approx(conic_bound(relax(m, "sdr3")), rel=1e-5)
    assert 0.97 * optimum < after <= optimum and after != pytest.approx(before, rel=1e-6)


def test_an_injection_without_limits_takes_only_its_own_bus_its_cuts():
    m = orpd.create_model(PJM)
    m.condenser = pyo.Var()
    m.grid.inject("2", q=m.condenser)
    relaxed, sdr3 = relax(m, "sdr3"), pyo.TransformationFactory("orpd.sdr3")
    grid = relaxed.grid
    sources = [sdr3.get_source(cut) for cut in grid.relaxation.cut.values()]
    assert [bus for bus in grid.buses if any(grid.vm_squared[bus] is s for s in sources)] == [
        *"1345"
    ]
    assert conic_bound(relaxed) <= local_optimum(m)


def test_names_hold_for_every_grid_that_has_them():
    m = pyo.ConcreteModel()
    m.small, m.large = orpd.GridBlock(data=PJM), orpd.GridBlock(data="case14")
    m.objective = pyo.Objective(expr=m.small.objective() + m.large.objective())
    relaxed = relax(m, "sdr3", injections=[2, "9"], pieces={"8": 4})
    assert list(relaxed.small.relaxation.injection_current) == ["2"]
    assert list(relaxed.large.relaxation.injection_current) == ["2", "9"]
    assert relaxed.small.relaxation.component("piece") is None
    assert [n for tap, n in relaxed.large.relaxation.piece if tap == "8"] == [0, 1, 2, 3]
    assert conic_bound(relaxed) <= 17552 + 8078.75


@pytest.mark.slow
@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_has_cuts_of_its_own(copy):
    relaxed = relax(orpd.create_model("case14"), "sdr3", pieces=2)
    other = copy(relaxed)
    relaxed.grid.pl["4"] = 0.1
    assert conic_bound(relaxed) < 7000
    assert conic_bound(other) == pytest.approx(8078.7, abs=0.05)  # the paper's dispatch: 8078.75


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"injections": ["4", "44"]}, "option 'injections': .*bus '44'"),
        ({"injections": "4"}, "True, False, or a list of names"),
        ({"pieces": {"1": 2}}, "option 'pieces': .*tap changer '1'"),
        ({"pieces": -1}, "a whole number, 0 or more"),
        ({"pieces": {"8": 2.5}}, "a whole number, 0 or more"),
        ({"angle_cuts": [99]}, "option 'angle_cuts': .*branch '99'"),
    ],
)
def test_a_wrong_option_is_named_and_leaves_the_model_exact(options, message):
    m = orpd.create_model("case14")
    with pytest.raises(orpd.ORPDError, match=message):
        pyo.TransformationFactory("orpd.sdr3").apply_to(m, **options)
    assert m.grid.component("relaxation") is None


def test_rebalanced_multipliers_prove_more_of_a_rough_solve(monkeypatch):
    def rough_bound():
        return solve_conic(problem, "hermitian", Settings(max_iterations=12)).bound

    problem = CompiledModel(relax(orpd.create_model("case57"), "sdr3")).problem
    better = rough_bound()
    monkeypatch.setattr(certificate, "rebalanced", lambda problem, y: y)
    assert rough_bound() + 0.1 < better <= 41688.61  # the paper's dispatch
