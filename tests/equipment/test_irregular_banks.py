"""Banks whose admittances do not lie on a line, against enumeration by SciPy."""

import copy
import math

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_orpd as orpd
from pyomo_orpd.errors import ControlsError, ModelError
from pyomo_orpd.formats.controls_file import write_controls
from tests import oracle
from tests.edits.checks import certified_bound
from tests.equipment.grids import a_bank_with_any_admittances, start, with_admittance
from tests.helpers import relax

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_orpd.errors.ORPDWarning")


@pytest.fixture(scope="module")
def grid():
    return a_bank_with_any_admittances(seed=1)


@pytest.fixture(scope="module")
def optima(grid):
    """The least cost at each position."""
    return [oracle.power_flow_optimum(state) for state in grid.states]


def with_keys(grid, **keys):
    controls = copy.deepcopy(grid.controls)
    controls["shunt"]["shunt_3"] |= keys
    return controls


@pytest.mark.slow
def test_results_give_the_position_and_both_parts_of_its_admittance(grid, optima):
    best = optima.index(min(optima))
    gs, bs = grid.states[best]["bus"][oracle.SHUNT, 4:6]
    result = orpd.solve(grid.data, controls=grid.controls, gap=0.002)
    row, [move] = result.switched_shunts.loc["shunt_3"], result.moves
    assert [row.steps_on, row.gs, row.bs, row.bs_min, row.bs_max] == approx([best, gs, bs, -8, 30])
    assert [row.gs_before, row.bs_before] == approx(oracle.small_grid(1)["bus"][oracle.SHUNT, 4:6])
    assert [move["position"], move["gs"], move["after"]] == approx([best, gs, bs])


@pytest.mark.parametrize("position", range(6))
def test_each_position_has_its_own_optimum_and_bound(grid, optima, position):
    model = orpd.create_model(grid.data, controls=grid.controls)
    model.grid.shunt["shunt_3"].steps_on.fix(position)
    result = orpd.solve(model)
    assert result.objective == approx(optima[position], rel=1e-6)
    assert optima[position] * (1 - 1e-4) < result.lower_bound <= optima[position] * (1 + 1e-8)


def test_a_relaxation_follows_a_position_that_is_fixed_afterwards(grid, optima):
    relaxed = relax(orpd.create_model(grid.data, controls=grid.controls), "sdr2")
    relaxed.grid.shunt["shunt_3"].steps_on.fix(5)
    assert certified_bound(relaxed) == approx(optima[5], rel=1e-4)


def test_what_a_relaxation_adds_is_traced_to_the_bank(grid):
    transformation = pyo.TransformationFactory("orpd.tcr2")
    model = transformation.create_using(orpd.create_model(grid.data, controls=grid.controls))
    bank = model.grid.shunt["shunt_3"]
    assert transformation.get_source(bank.level["g"]) is bank


def test_a_position_between_two_levels_is_refused(grid):
    model = orpd.create_model(grid.data, controls=grid.controls)
    model.grid.shunt["shunt_3"].steps_on.fix(1.5)
    with pytest.raises(ModelError, match=r"shunt_3.*known only at the positions from 0 to 5"):
        orpd.bound(model)


def test_a_bank_that_may_not_move_keeps_an_admittance_that_is_no_level(grid):
    result = orpd.solve(grid.data, controls=grid.controls | {"moves": {"budget": 0}})
    assert result.moves == []
    assert result.objective == approx(oracle.power_flow_optimum(oracle.small_grid(1)), rel=1e-6)


def test_a_change_of_the_conductance_alone_is_a_move_and_is_written():
    case, grid = start(seed=1)
    bs = case["bus"][oracle.SHUNT, 5]
    bank = {"admittances": [[0, bs], [2, bs]]}
    result = orpd.solve(grid.data, controls={"taps": {"locked": True}, "shunt": {"shunt_3": bank}})
    assert result.objective == approx(oracle.power_flow_optimum(with_admittance(case, 0, bs)))
    assert [move["gs"] for move in result.moves] == [0]
    assert result.model_data.data["elements"]["shunt"]["shunt_3"]["gs"] == 0


def test_a_continuous_bank_has_straight_losses_and_that_is_said(grid):
    result = orpd.solve(grid.data, controls=with_keys(grid, continuous=True))
    row = result.switched_shunts.loc["shunt_3"]
    assert row.gs == approx(0.1 + (1.5 - 0.1) * (row.bs + 8) / (30 + 8))
    assert any("conductance taken as linear" in str(each) for each in result.assumptions)


def test_later_controls_overrule_the_levels_that_a_case_lists(grid):
    data = copy.deepcopy(grid.data)
    data.data["elements"]["shunt"]["shunt_3"]["orpd"] = grid.controls["shunt"]["shunt_3"]

    def levels(**keys):
        bank = orpd.create_model(data, controls={"shunt": {"shunt_3": keys}}).grid.case.banks
        return [100 * bank["shunt_3"].admittance(each) for each in bank["shunt_3"].settings]

    lossless = {"gs_min": 0, "gs_max": 0}
    assert levels(**lossless) == approx([-8j, 0, 14j, 14j, 30j, 22j])
    assert levels(blocks=[[2, 5]], **lossless) == approx([0, 5j, 10j])


def test_a_written_controls_file_gives_the_same_bank(grid, tmp_path):
    case = orpd.create_model(grid.data, controls=grid.controls).grid.case
    write_controls(case, path := tmp_path / "controls.toml")
    assert orpd.create_model(grid.data, controls=path).grid.case.banks == case.banks
    assert "bs_min" not in path.read_text()  # as a hint, it would contradict the rows


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"admittances": [[0, 0]]}, r"2 to 1000 rows of \[MW, MVAr\]"),
        ({"admittances": [0, 5]}, r"2 to 1000 rows of \[MW, MVAr\]"),
        ({"admittances": [[0, 0], [math.nan, 5]]}, r"2 to 1000 rows of \[MW, MVAr\]"),
        ({"steps": 2}, "give admittances or steps, not both"),
    ],
)
def test_bad_levels_are_refused(grid, keys, message):
    with pytest.raises(ControlsError, match=rf"shunt\.shunt_3.*{message}"):
        orpd.create_model(grid.data, controls=with_keys(grid, **keys))
