"""What users see of each kind of equipment, and what they are told if they describe it wrongly."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyomo_orpd as orpd
from pyomo_orpd.cli.summary import summary
from pyomo_orpd.network.banks import levels
from tests import oracle
from tests.equipment import grids
from tests.helpers import conic_bound, relax

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_orpd.errors.ORPDWarning")


def solve(grid, **options):
    return orpd.solve(grid.data, controls=grid.controls, **options)


@pytest.mark.slow
def test_merged_buses_keep_their_own_names_loads_and_limits(tmp_path):
    grid = grids.a_closed_switch(1)
    result = solve(grid)
    first, second = result.buses.loc["3"], result.buses.loc["3b"]
    assert (first.vm, first.va, first.lmp) == (second.vm, second.va, second.lmp)
    assert (first.pd, first.v_max, second.v_max) == (0, 1.06, 1.03) and second.pd > 0
    assert result.tap_changers.to_bus["2"] == result.branches.to_bus["2"] == "3b"
    assert result.model_data.data["elements"]["bus"]["3b"]["vm"] == first.vm
    orpd.write_report(result, tmp_path / "page.html")
    assert "3b" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_controls_and_injections_may_name_either_of_two_merged_buses():
    grid = grids.a_closed_switch(1)
    grid.controls["bus"] = {"3b": {"v_max": 1.01, "target": 0.97}}
    grid.controls["shunt"] = {"new": {"bus": "3b", "bs_max": 5, "locked": False}}
    assert solve(grid).switched_shunts.bus["new"] == "3b"
    m = orpd.create_model(grid.data, controls=grid.controls)
    m.grid.inject("3b", p=0.1)
    assert m.grid.vm["3"].ub == 1.01 and "3b" not in m.grid.buses
    assert m.grid.case.voltage_targets["3"] == 0.97
    grid.controls["bus"]["3"] = {"v_min": 1.02}
    with pytest.raises(orpd.CaseError, match="a closed switch joins buses 3 and 3b, but v_min"):
        solve(grid)


def test_the_rating_of_a_closed_switch_is_not_dropped_in_silence():
    grid = grids.a_closed_switch(1)
    grids.element(grid, "branch", "tie")["rating_long_term"] = 1
    assert any("no rating holds on: 'tie'" in each for each in solve(grid).warnings)


def test_a_phase_shifter_moves_in_degrees():
    grid = grids.a_phase_shifter(1)
    grids.element(grid, "branch", "2")["transformer_phase_shift"] = -4
    result = solve(grid)
    [move], tap = result.moves, result.taps["2"]
    assert (move["kind"], move["before"]) == ("phase shifter", -4)
    assert move["after"] == pytest.approx(tap["shift"]) == -4 + 2 * tap["position"]
    assert result.tap_changers["shift"]["2"] == tap["shift"]
    assert f"(angle -4.00 to {move['after']:.2f} degrees)" in summary(result)


@pytest.mark.parametrize("name", ["tcr1", "sdr3"])
def test_a_phase_shifter_between_two_steps_may_stay_there_if_moves_cost(name):
    grid = grids.a_phase_shifter(1)
    grids.element(grid, "branch", "2")["transformer_phase_shift"] = 0.7
    grid.controls["moves"] = {"price": 1000}
    grid.states[2]["branch"][oracle.TAP, grids.SHIFT] = 0.7
    result, optimum = solve(grid, relaxation=name), oracle.power_flow_optimum(grid.states[2])
    assert (result.moves, result.taps["2"]["shift"]) == ([], pytest.approx(0.7))
    assert optimum - 1 < result.lower_bound <= optimum == pytest.approx(result.objective, rel=1e-6)


def test_a_constraint_on_the_position_of_a_table_holds_in_the_bound():
    grid = grids.a_phase_shifter(1)
    m = orpd.create_model(grid.data, controls=grid.controls)
    values = [oracle.power_flow_optimum(state) for state in grid.states]
    worst = max((0, 4), key=lambda place: values[place] if values[place] < math.inf else 0)
    relaxed = relax(m)
    relaxed.grid.tap_table["2"].position.fix(worst)
    assert min(values) + 0.1 < conic_bound(relaxed) <= values[worst]
    m.grid.tap_table["2"].position.domain = pyo.Reals
    with pytest.raises(orpd.ModelError, match="only at the whole numbers from 0 to 4"):
        relax(m)


def test_a_relaxed_table_can_be_copied_and_traced_to_its_device():
    grid, sdr3 = grids.impedance_and_angle_by_position(1), pyo.TransformationFactory("orpd.sdr3")
    relaxed = relax(orpd.create_model(grid.data, controls=grid.controls), "sdr3")
    other = pickle.loads(pickle.dumps(relaxed.clone()))
    assert conic_bound(other) == pytest.approx(conic_bound(relaxed))
    assert sdr3.get_source(other.grid.relaxation.step["2", 0].share) is other.grid.tap_table["2"]


def test_a_tap_on_the_to_side_is_written_back_as_the_case_has_its_ends():
    result = solve(grids.a_tap_on_the_to_side(1))
    written, ours = result.model_data.data["elements"]["branch"]["2"], result.branches.loc["2"]
    assert (written["from_bus"], ours.from_bus) == ("2", "3")
    assert (written["pf"], written["pt"]) == pytest.approx((ours.pt, ours.pf))
    assert written["transformer_tap_ratio"] == pytest.approx(1 / result.taps["2"]["ratio"])


def test_parallel_transformers_have_one_position():
    grid = grids.parallel_transformers(1)
    tap = orpd.create_model(grid.data, controls=grid.controls).grid.tap
    assert tap["2"].position is tap["5"].position


@pytest.mark.slow
def test_minimising_losses_does_not_starve_loads_that_follow_the_voltage():
    grid = grids.loads_that_follow_the_voltage(1)
    result = solve(grid, objective="loss")
    load = grid.states[0]["bus"][:, 2]

    def losses(point):
        return oracle.generation(point) - load @ grid.options["load_factor"](point.vm)

    least = min(oracle.power_flow_optimum(state, losses, **grid.options) for state in grid.states)
    assert result.losses_mw == pytest.approx(least, rel=1e-5)
    assert result.objective == pytest.approx(least + load.sum())


def test_matpowers_capability_curve_holds():
    case = oracle.small_grid(1)
    case["gen"][1, 10:16] = 0, 90, -15, 25, -1, 1
    data, locked = orpd.read_case(case), {"taps": {"locked": True}, "shunts": {"locked": True}}
    assert orpd.solve(data, controls=locked).objective == pytest.approx(
        oracle.pypower_optimum(case)["f"], rel=1e-6
    )


def with_two_plants(share):
    """Generator 2 at bus 4, and a STATCOM at bus 2, both hold bus 3."""
    _, grid = grids.start(1)
    grids.element(grid, "bus", "4")["matpower_bustype"] = "PV"
    unit = grids.element(grid, "generator", "2")
    unit.update(regulated_bus="3", regulation_share=share, vg=1.01, q_max=99, q_min=-99)
    statcom = {"bus": "2", "p_min": 0, "p_max": 0, "holds_voltage": True, "max_current": 99}
    grid.data.data["elements"]["generator"]["3"] = statcom | {"regulated_bus": "3", "vg": 1.01}
    return grid


def test_plants_that_hold_one_bus_share_the_effort_until_one_reaches_its_limit():
    grid = with_two_plants(share=3)
    flow = orpd.power_flow(grid.data)
    qg = flow.generators.qg
    assert (flow.buses.vm["3"], qg["2"]) == pytest.approx((1.01, 3 * qg["3"]))
    grids.element(grid, "generator", "3")["max_current"] = most = abs(qg["3"]) / 2
    flow = orpd.power_flow(grid.data)
    assert flow.buses.vm["3"] == pytest.approx(1.01)
    assert abs(flow.generators.qg["3"]) == pytest.approx(most * flow.buses.vm["2"], abs=1e-4)


@pytest.mark.parametrize("limit", [{}, {"q_max": -5}], ids=["alike", "opposed"])
def test_the_set_points_of_plants_that_hold_one_bus_lead_to_the_dispatch(limit):
    grid = with_two_plants(share=3)
    grids.element(grid, "generator", "3").update(limit)
    result = solve(grid)
    held = {name: each.get("regulated_bus") for name, each in result.set_points.items()}
    assert held == ({"1": None, "2": "4", "3": "2"} if limit else {"1": None, "2": "3", "3": "3"})
    flow = orpd.power_flow(result.model_data, reactive_limits=False)
    assert flow.generators.qg.tolist() == pytest.approx(result.generators.qg.tolist(), abs=1e-3)


@pytest.mark.slow
def test_soft_limits_name_a_current_rating():
    _, grid = grids.start(1)
    grid.controls["branch"] = {name: {"current_rating": 5} for name in "12"}
    grid.controls["branch"]["3"] = {"current_rating": 5}
    result = solve(grid, soft_limits=True)
    assert result.status == "least_violation"
    assert any("current rating at the" in each.quantity for each in result.violations)
    assert result.branches.loading_percent.max() > 100


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(-9, 9)), max_size=4))
def test_blocks_in_order_reach_the_same_ends_by_some_of_the_levels_of_any_order(blocks):
    in_order, any_order = levels(blocks, False), levels(blocks, True)
    assert {0} <= set(in_order) <= set(any_order)
    ends = [sum(n * size for n, size in blocks if sign * size > 0) for sign in (-1, 1)]
    assert [in_order[0], in_order[-1]] == [any_order[0], any_order[-1]] == ends


SHIFTER = {"min_shift": -4, "max_shift": 4, "positions": 3}


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ({"tap": {"2": {"side": "low"}}}, 'side must be "from" or "to"'),
        ({"tap": {"2": {"min_shift": -4}}}, r"\[tap.2\]: a phase shifter needs max_shift and posi"),
        ({"tap": {"2": SHIFTER | {"continuous": True}}}, "cannot be continuous"),
        ({"tap": {"2": SHIFTER | {"min_ratio": 1}}}, "give max_shift or min_ratio, not both"),
        ({"tap": {"2": {"ratio_table": [[0, 1]]}}}, "shift_table gives the rest"),
        ({"tap": {"2": {"impedance_table": [[1, 1], [0.9, 1]]}}}, "in rising order"),
        ({"tap": {"2": {"impedance_table": [[1, 0]]}}}, "positive factor"),
        ({"shunts": {"blocks": [[1.5, 3]]}}, r"a list of \[steps, MVAr for each\]"),
        ({"shunts": {"blocks": [[1, 2**n] for n in range(11)], "any_order": True}}, "1000 levels"),
        ({"branch": {"9": {"rating": 1}}}, "unknown branch '9'"),
        ({"branch": {"1": {"from_shunt": 3}}}, r"must be \[MW, MVAr\]"),
        ({"loads": {"current_share": 0.6, "impedance_share": 0.6}}, "add up to more than 1"),
        ({"statcom": {"s": {"bus": "2"}}}, r"\[statcom.s\]: it needs max_current"),
        ({"statcom": {"1": {"bus": "2", "max_current": 5}}}, "a generator has this name"),
        ({"generator": {"1": {"regulated_bus": 7}}}, "unknown bus '7'"),
        ({"generator": {"1": {"capability": [[0, 0, 9], [5, 0, 1], [9, 0, 9]]}}}, "dent at 5 MW"),
    ],
)
def test_a_wrong_description_is_named(controls, message):
    with pytest.raises(orpd.ORPDError, match=message):
        orpd.create_model(oracle.small_grid(), controls=controls)
