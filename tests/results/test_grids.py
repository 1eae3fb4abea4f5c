"""A model of several grids has a result for each."""

import json
import pickle

import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import pyomo_orpd as orpd
from tests import oracle

CASES = {"north": oracle.small_grid(1), "<south>": oracle.small_grid(2, awkward=True)}


def model():
    m = pyo.ConcreteModel()
    m.area = orpd.GridBlock(list(CASES), data=CASES.get, controls=oracle.FEW_RATIOS)
    m.objective = pyo.Objective(expr=sum(grid.objective() for grid in m.area.values()))
    return m


@pytest.fixture(scope="module")
def result():
    return orpd.solve(model())


@pytest.mark.slow
def test_each_grid_has_its_own_settings_losses_and_solved_case(result):
    assert list(result.grids) == [f"area[{name}]" for name in CASES]
    for case, grid in zip(CASES.values(), result.grids.values(), strict=True):
        bs = grid.shunts["shunt_3"]["steps_on"] * case["bus"][oracle.SHUNT, 5]
        expected = oracle.pypower_optimum(oracle.with_settings(case, grid.taps["2"]["ratio"], bs))
        power = expected["gen"][:, 1]
        assert grid.generators.pg.tolist() == pytest.approx(power, abs=1e-2)
        assert grid.losses_mw == pytest.approx(power.sum() - case["bus"][:, 2].sum(), abs=1e-3)
        solved = grid.model_data.data["elements"]
        assert solved["generator"]["2"]["pg"] == pytest.approx(power[1], abs=1e-2)
        assert len(grid.branches) == len(case["branch"])


def test_the_released_fields_are_those_of_the_first_grid(result):
    first = result.grids["area[north]"]
    for name in "case", "losses_mw", "taps", "shunts", "moves", "model_data":
        assert getattr(result, name) == getattr(first, name)
    assert result.buses.equals(first.buses)


@pytest.mark.slow
def test_every_grid_is_in_the_json_the_notebook_and_the_report(result, tmp_path):
    grids = json.loads(json.dumps(pickle.loads(pickle.dumps(result)).to_dict()))["grids"]
    assert grids["area[<south>]"]["taps"] == result.grids["area[<south>]"].taps
    orpd.write_report(result, tmp_path / "report.html")
    for page in result._repr_html_(), (tmp_path / "report.html").read_text(encoding="utf-8"):
        assert "area[&lt;south&gt;]" in page
        assert all(f"{grid.losses_mw:.3f} MW" in page for grid in result.grids.values())
    assert "grids" not in orpd.bound(CASES["north"]).to_dict()


def test_a_grid_can_be_plotted(result):
    grid = result.grids["area[<south>]"]
    bars = orpd.plots.branch_loading(grid, Figure().subplots()).patches
    assert max(bar.get_width() for bar in bars) == grid.branches.loading_percent.max()
    assert len(bars) == 6


def test_without_a_dispatch_each_grid_still_has_its_tables():
    grid = orpd.bound(model()).grids["area[<south>]"]
    assert grid.losses_mw is None and grid.buses.vm.isna().all() and len(grid.branches) == 6
    assert grid.tap_changers.ratio.isna().all() and grid.switched_shunts.bs.isna().all()
