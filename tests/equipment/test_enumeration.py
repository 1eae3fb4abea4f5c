"""Each kind of equipment against enumeration, and against true points that no cut may remove."""

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from pypower import api as pypower

import pyomo_orpd as orpd
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.matpower.from_egret import from_egret
from pyomo_orpd.formats.matpower.plain import as_plain
from tests import oracle
from tests.edits.checks import certified_bound
from tests.equipment.grids import EQUIPMENT, RATED_TAPS, a_closed_switch
from tests.helpers import RELAXATIONS, relax

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_orpd.errors.ORPDWarning")


@pytest.fixture(scope="module", params=EQUIPMENT, ids=lambda make: make.__name__)
def solved(request):
    grid = request.param(seed=1)
    return request.param, grid, orpd.solve(grid.data, controls=grid.controls, gap=0.002)


@pytest.mark.slow
def test_the_dispatch_is_the_enumerated_optimum_and_is_proven_to_be(solved):
    _, grid, result = solved
    optimum = min(oracle.power_flow_optimum(state, **grid.options) for state in grid.states)
    assert result.objective == pytest.approx(optimum, rel=2e-5)
    assert result.certified and result.gap_percent <= 0.002
    assert result.lower_bound <= optimum * (1 + 1e-8)
    assert result.violations == []


@pytest.mark.slow
def test_the_power_flow_of_the_solved_case_is_the_dispatch(solved, tmp_path):
    _, grid, result = solved
    orpd.write_case(result.model_data, tmp_path / "solved.json")
    for _, bus in (data := orpd.read_case(tmp_path / "solved.json")).elements("bus"):
        bus.update(vm=1.0, va=0.0)
    limits = {key: grid.controls[key] for key in ("limits", "buses") if key in grid.controls}
    flow = orpd.power_flow(data, controls=limits)
    assert flow.losses_mw == pytest.approx(result.losses_mw, abs=1e-4)
    assert flow.buses.vm.to_dict() == pytest.approx(result.buses.vm.to_dict(), abs=1e-6)
    assert flow.violations == []


def test_pypower_finds_the_same_state_in_the_plain_tables(solved):
    make, _, result = solved
    fields = from_egret(as_plain(result.model_data))
    tables = {key: np.array(fields[key], float) for key in ("bus", "gen", "branch")}
    if make is a_closed_switch:
        tables["branch"][:, 3] += 1e-8 * (tables["branch"][:, 3] == 0)
    case = {"version": "2", "baseMVA": 100.0, **tables}
    flow, converged = pypower.runpf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-7))
    names = list(Elements(result.model_data)["bus"])
    assert converged and flow["bus"][:, 7] == pytest.approx(result.buses.vm[names].values, abs=1e-6)
    losses = flow["gen"][:, 1].sum() - flow["bus"][:, 2].sum()
    assert losses == pytest.approx(result.losses_mw, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("make", EQUIPMENT)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6))
def test_no_relaxation_removes_a_true_point(make, seed):
    """One on the edge of what a random state allows."""
    grid, random = make(seed), np.random.default_rng(seed)
    state, weights = grid.states[random.integers(len(grid.states))], random.normal(size=6)
    aim = lambda point: weights @ np.r_[point.vm[:4], point.pg[1], point.qg[1]]  # noqa: E731
    _, point = oracle.optimal_point(state, aim, **grid.options)
    assume(point is not None)
    assert_kept(grid, point, [*RELAXATIONS, "sdr3"], pieces=seed % 4)


@pytest.mark.slow
@pytest.mark.parametrize("state", range(3))
@pytest.mark.parametrize("make", RATED_TAPS)
def test_no_cut_removes_a_true_point_at_the_rating_of_a_tap_changer(make, state):
    grid = make(seed=1, room=1.15)  # so that every ratio has a feasible point
    aims = (lambda x, w=w: (w * x.sf[oracle.TAP]).real for w in (-1, -1 - 1j, -1 + 1j))
    points = [oracle.optimal_point(grid.states[state], aim, **grid.options)[1] for aim in aims]
    assert any(points)
    for point in filter(None, points):
        assert_kept(grid, point, ["sdr3"], pieces=3)


def assert_kept(grid, point, names, pieces):
    """With a price on leaving the point, a bound above 0 shows that it was cut off."""
    m = orpd.create_model(grid.data, controls=grid.controls)
    pairs = [
        *zip((m.grid.vm_squared[bus] for bus in grid.buses), point.vm**2, strict=True),
        *zip(m.grid.pg.values(), point.pg, strict=True),
        *zip(m.grid.qg.values(), point.qg, strict=True),
        (m.grid.pf["4"], point.sf[3].real),
        (m.grid.qt["3"], point.st[2].imag),
    ]
    m.objective.expr = sum(abs(ours - float(theirs)) for ours, theirs in pairs)
    for name in names:
        relaxed = relax(m, name, **{"pieces": pieces} if name == "sdr3" else {})
        assert -1e-3 < certified_bound(relaxed) < 1e-6, name
