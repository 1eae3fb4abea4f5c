"""Plants that are locked or may change only so far. PYPOWER replays each dispatch."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_orpd as orpd
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.problems import reuse
from pyomo_orpd.problems.problem import read_problem
from pyomo_orpd.search.dispatch import Dispatcher
from tests import oracle
from tests.rules import replay
from tests.rules.replay import FIXED, PG, Q_MAX, Q_MIN, QG, V_MAX, V_MIN, VG, VM, two_plants

LOCKED = oracle.FEW_RATIOS | {"generators": {"locked": True}}
NO_DEVICES = {"taps": {"locked": True}, "shunts": {"locked": True}}


def roomy(*arguments, **options):
    """A grid whose voltages and whose reference are within their limits at any setting."""
    case = two_plants(*arguments, **options)
    case["bus"][:, [V_MIN, V_MAX]], case["gen"][0, [Q_MIN, Q_MAX]] = (0.85, 1.15), (-200, 200)
    return case


def test_a_model_without_rules_has_none_of_their_components():
    grid = orpd.create_model(roomy(), controls={"generator": {"2": {"locked": False}}}).grid
    assert [name for name in ("at_limit", "changed", "holds_voltage") if grid.component(name)] == []


@pytest.mark.slow
@pytest.mark.parametrize(("set_point", "limit"), [(1.1, 25), (0.93, -15), (1.02, None)])
def test_locked_plants_give_the_best_of_all_power_flows(set_point, limit, tmp_path):
    case = roomy(set_point=set_point)
    result = orpd.solve(case, "loss", "tcr2", controls=LOCKED)
    best = min(losses for _, losses in replay.enumerated(case, 2, ((), ())))
    assert result.losses_mw == pytest.approx(best, abs=1e-4)
    assert result.certified and result.lower_bound <= best + case["bus"][:, 2].sum()
    solved = replay.replayed(case, result)
    if limit is not None:
        assert solved["gen"][1, QG] == pytest.approx(limit)
    orpd.write_case(result.model_data, tmp_path / "solved.m")
    written = orpd.read_case(tmp_path / "solved.m")
    assert [unit["vg"] for _, unit in written.elements("generator")] == [1.02, set_point]
    assert orpd.power_flow(written).losses_mw == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(("set_point", "others", "power"), [(1.1, True, 25), (1.02, False, -15)])
def test_one_solve_finds_the_plants_that_are_at_a_limit(set_point, others, power):
    """The first plant cannot hold its voltage. The second can, but the objective pushes it off."""
    tables = {"generator": {"1": {"locked": others}, "2": {"locked": True}}}
    model = orpd.create_model(roomy(set_point=set_point), "loss", NO_DEVICES | tables)
    model.objective.expr = -model.grid.vm["1"]
    dispatcher = Dispatcher(model, Deadline())
    dispatcher.program.load(dispatcher.solve_continuous().x)
    assert 100 * model.grid.qg["2"].value == pytest.approx(power)
    assert abs(model.grid.vm["4"].value - set_point) > 0.01


@pytest.mark.slow
def test_a_locked_plant_keeps_its_active_power_and_may_be_pushed_onto_a_limit():
    """The plant holds its voltage now. Raising the other's pays, even once it has let go."""
    case = roomy(set_point=1.02)
    controls = NO_DEVICES | {"generator": {"2": {"locked": True}}}
    result = orpd.solve(case, "cost", "tcr2", controls=controls)
    solved = replay.replayed(case, result)
    assert replay.actions(result) == [("vg", "1")]
    assert solved["gen"][1, [PG, QG]] == pytest.approx([40, -15])
    assert solved["bus"][0, VM] == pytest.approx(1.15, abs=1e-5)


@pytest.mark.slow
def test_a_set_point_changes_by_no_more_than_its_largest_change():
    case = roomy(set_point=1.02)
    controls = NO_DEVICES | FIXED | {"generators": {"max_change": 0.01}}
    result = orpd.solve(case, "loss", "tcr2", controls=controls)
    replay.replayed(case, result)
    changes = [each["vg"] - each["vg_before"] for each in result.set_points.values()]
    assert max(changes) == pytest.approx(0.01, abs=1e-6) and min(changes) >= -0.01
    tried = replay.enumerated(case, 2, ((1.01, 1.03), (1.01, 1.03)), has_devices=False)
    assert result.losses_mw <= min(losses for _, losses in tried) + 1e-5


@pytest.mark.slow
def test_the_bound_of_locked_plants_closes_on_the_enumerated_optimum():
    case = roomy(set_point=1.1)
    best = min(losses for _, losses in replay.enumerated(case, 2, ((), ())))
    best += case["bus"][:, 2].sum()
    result = orpd.solve(case, "loss", controls=LOCKED, gap=0.1)
    assert best * (1 - 1.1e-3) <= result.lower_bound <= best + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "power"),
    [
        ({"capability": [[0, -15, 20], [30, -15, 17], [100, -15, 3]]}, lambda vm: 15.0),
        ({"max_current": 41}, lambda vm: np.sqrt((41 * vm) ** 2 - 40**2)),
    ],
    ids=["capability curve", "current limit"],
)
def test_a_locked_plant_stops_at_a_limit_that_is_no_box(table, power):
    case = roomy(set_point=1.1)
    controls = LOCKED | NO_DEVICES | {"generator": {"2": table}}
    result = orpd.solve(case, "loss", "tcr2", controls=controls)
    case["gen"][1, Q_MAX] = power(result.buses["vm"]["4"])
    assert replay.replayed(case, result)["gen"][1, QG] == pytest.approx(case["gen"][1, Q_MAX])
    assert result.certified


@pytest.mark.slow
@pytest.mark.parametrize(("most", "powers"), [(60, None), (4, 4.0)])
def test_plants_that_hold_one_bus_keep_their_shares_up_to_a_limit(most, powers):
    case = roomy(set_point=1.015, q_range=(-60, 60))
    third = case["gen"][1].copy()
    third[[0, PG, Q_MAX, 9]] = 2, 10, most, 0
    case["gen"], case["bus"][1, 1] = np.vstack([case["gen"], third]), replay.PV
    case["gencost"] = case["gencost"][[0, 1, 1]]
    data = orpd.read_case(case)
    for name, share in ("2", 0.75), ("3", 0.25):
        data.data["elements"]["generator"][name] |= {
            "regulated_bus": "3",
            "regulation_share": share,
        }
    controls = NO_DEVICES | FIXED | {"generator": {"3": {"locked": True}, "1": {"locked": True}}}
    result = orpd.solve(data, "loss", "tcr2", controls=controls)
    first, second = (result.set_points[name] for name in "23")
    assert result.buses["vm"]["3"] == pytest.approx(1.015)
    assert second["qg"] == pytest.approx(powers or first["qg"] / 3, abs=1e-3)
    assert (first["vg"], first["regulation_share"], second["regulation_share"]) == (
        1.015,
        0.75,
        0.25,
    )
    assert orpd.power_flow(result.model_data).losses_mw == pytest.approx(result.losses_mw, abs=1e-4)


@pytest.mark.slow
def test_a_locked_inverter_keeps_its_reactive_power():
    case = roomy()
    case["bus"][3, 1], case["gen"][1, QG] = replay.PQ, -7
    result = orpd.solve(case, "loss", "tcr2", controls=LOCKED)
    assert replay.replayed(case, result)["gen"][1, QG] == pytest.approx(-7)
    assert result.set_points["2"]["qg"] == pytest.approx(-7)


@pytest.mark.slow
def test_under_soft_limits_a_locked_plant_lets_its_voltage_go_and_keeps_its_reactive_limit():
    case = roomy(set_point=1.1)
    case["bus"][3, V_MIN] = 1.09  # more reactive power would mend it, but the plant has none
    result = orpd.solve(case, "loss", "tcr2", controls=LOCKED | NO_DEVICES, soft_limits=True)
    solved = replay.replayed(case, result)
    [broken] = result.violations
    assert (result.status, broken.element) == ("least_violation", "bus 4")
    assert broken.amount == pytest.approx(1.09 - solved["bus"][3, VM], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("rule", [{"locked": True}, {"max_change": 0.005}])
def test_after_an_outage_a_plant_holds_its_set_point_and_not_the_voltage_that_it_had(rule):
    """The plant is at its limit until it loses the line to the reference bus."""
    case = roomy(set_point=1.06, q_range=(-40, 40))
    case["gen"][0, VG] = 0.98
    controls = NO_DEVICES | FIXED | {"generators": rule}
    model = orpd.create_model(case, "loss", controls)
    model.after = orpd.OutageBlock(grid=model.grid, outage="branch 4")
    grids = orpd.solve(model, relaxation="tcr2").grids
    intact = replay.replayed(case, grids["grid"])
    case = replay.after(case, grids["grid"])
    case["branch"][3, 10] = 0
    expected = replay.power_flow(case)["bus"][:, VM]
    assert expected[3] > intact["bus"][3, VM] + 0.005
    assert grids["after"].buses["vm"].to_numpy() == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_a_secure_dispatch_leaves_a_locked_plant_alone():
    def after_outage(result):
        changed = replay.after(case, result)
        changed["branch"][0, 10] = 0
        return replay.power_flow(changed)

    case = roomy(set_point=1.02)
    controls = oracle.FEW_RATIOS | FIXED | {"generator": {"2": {"locked": True}}}
    plain = orpd.solve(case, "loss", "tcr2", controls=controls)
    case["bus"][1, V_MIN] = after_outage(plain)["bus"][1, VM] + 0.005
    result = orpd.solve(case, "loss", "tcr2", controls=controls, secure=["branch 1"], workers=0)
    assert result.security["secured"] == ["branch 1"] and result.security["price"] > 0
    assert ("vg", "2") not in replay.actions(result)
    replay.replayed(case, result)
    assert replay.keeps_limits(after_outage(result))


def test_a_kept_model_serves_another_load_but_not_another_set_point():
    def model(load, set_point):
        case = roomy(set_point=set_point)
        case["bus"][1, 2] = load
        problem = read_problem(case, "loss", LOCKED, True)
        return reuse.made_of_model(problem, "test", lambda made: made, lambda made: made)

    first = model(30, 1.02)
    assert model(35, 1.02) is first and pyo.value(first.grid.pl["2"]) == 0.35
    assert model(35, 1.03) is not first


@pytest.mark.slow
def test_each_period_of_a_schedule_leaves_the_locked_plants_alone():
    case, loads = roomy(set_point=1.04), {"night": 0.5, "noon": 1.0}
    controls = LOCKED | FIXED
    day = orpd.schedule(case, "loss", loads=loads, max_moves=1, controls=controls, workers=0)
    assert day.status == "feasible"
    for name in loads:
        assert [each["vg"] for each in day.periods[name].set_points.values()] == [1.02, 1.04]
        flow = orpd.power_flow(day.periods[name].model_data)
        assert flow.losses_mw == pytest.approx(day.periods[name].losses_mw, abs=1e-4)
