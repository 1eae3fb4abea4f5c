"""Few actions, and users' own binaries. PYPOWER replays the settings that change."""

import json

import pyomo.environ as pyo
import pytest
from pypower.api import case30

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.search.settings import ChoosingSettings
from tests import oracle
from tests.rules import replay
from tests.rules.replay import FIXED, PG, Q_MAX, Q_MIN, V_MAX, V_MIN, VG, two_plants

CONTROLS = oracle.FEW_RATIOS | FIXED
VOLTAGES = ((1.0, 1.04, 1.06),) * 2


@pytest.fixture
def no_tree(tune):
    """Small grids choose their actions as large ones do, with no tree search to help."""
    tune(dispatch={"few": 0})


def thirty_buses():
    """Six plants, some of which reach their limits. Its only devices are two small banks."""
    case = case30()
    case["branch"][:, 5], case["gen"][:, Q_MAX] = 0, [150, 45, 30, 30, 15, 30]
    return case


@pytest.mark.slow
def test_no_actions_are_the_power_flow():
    case = two_plants(set_point=1.05)
    case["branch"][oracle.TAP, replay.RATIO] = 1.01  # between two positions
    result = orpd.solve(case, "loss", "tcr2", controls=CONTROLS, max_actions=0)
    assert replay.actions(result) == [] and result.options["max_actions"] == 0
    replay.replayed(case, result)


@pytest.mark.slow
@pytest.mark.parametrize(("v_min", "budget"), [(0.94, 1), (1.012, 1)])
def test_a_budget_gives_no_more_losses_than_enumeration(no_tree, v_min, budget):
    case = two_plants()
    case["bus"][1, V_MIN] = v_min
    result = orpd.solve(case, "loss", "tcr2", controls=CONTROLS, max_actions=budget)
    best = min(losses for _, losses in replay.enumerated(case, budget, VOLTAGES))
    assert len(replay.actions(result)) == budget
    assert replay.keeps_limits(replay.replayed(case, result))
    assert result.losses_mw <= best + 1e-4
    assert result.certified and result.lower_bound <= best + case["bus"][:, 2].sum()


@pytest.mark.slow
def test_the_objective_actions_mends_a_voltage_without_a_redispatch(no_tree):
    case = two_plants()
    case["bus"][0, V_MAX], case["bus"][3, V_MAX] = 1.01, 1.015
    result = orpd.solve(case, "actions", "tcr2", controls=oracle.FEW_RATIOS)
    fewest = min(count for count, _ in replay.enumerated(case, 2, ((0.99, 1.005),) * 2))
    assert result.objective == len(replay.actions(result)) == fewest
    assert replay.keeps_limits(replay.replayed(case, result))
    assert result.before["objective"] == 0


@pytest.mark.slow
def test_an_action_must_be_worth_its_price(no_tree):
    case = two_plants()
    before = replay.losses(replay.power_flow(case))
    gain = before - min(losses for _, losses in replay.enumerated(case, 1, ((1.04,), (1.02, 1.04))))

    def solved(price):
        return orpd.solve(case, "loss", "tcr2", controls=CONTROLS | {"actions": {"price": price}})

    cheap = solved(price := 0.9 * gain)
    total = cheap.losses_mw + price * len(replay.actions(cheap))
    assert cheap.objective == pytest.approx(total + case["bus"][:, 2].sum()) and total < before
    assert cheap.gap_mw is None
    assert replay.actions(solved(before)) == []


@pytest.mark.slow
def test_a_continuous_device_is_an_action_but_no_move():
    case = two_plants()
    controls = FIXED | {"generators": {"locked": True}, "moves": {"budget": 0}}
    controls |= {"taps": {"continuous": True}, "actions": {"budget": 1}}
    result = orpd.solve(case, "loss", "tcr2", controls=controls)
    assert replay.actions(result) == [("tap", "2")] and result.certified
    replay.replayed(case, result)
    model = orpd.create_model(case, "actions + moves", controls)
    model.grid.tap["2"].moved.value = 1
    assert pyo.value(model.objective) == 1


@pytest.mark.slow
def test_actions_combine_with_costs_locks_and_a_largest_change(no_tree):
    case = thirty_buses()
    controls = {"generators": {"max_change": 0.02}, "generator": {"2": {"locked": True}}}
    result = orpd.solve(case, "cost", "tcr2", controls=controls, max_actions=2)
    assert replay.keeps_limits(replay.replayed(case, result, power=True))
    changes = [abs(each["vg"] - each["vg_before"]) for each in result.set_points.values()]
    assert len(replay.actions(result)) == 2 and max(changes) <= 0.02 + 1e-9 and changes[1] == 0
    assert result.set_points["2"]["pg"] == pytest.approx(case["gen"][1, PG])


@pytest.mark.slow
def test_the_way_of_large_grids_opens_gates_in_batches(as_if_large, tune):
    tune(dispatch={"few": 0, "choosing": ChoosingSettings(least_iterations=0, most_iterations=0)})
    case = thirty_buses()
    result = orpd.solve(case, "loss", "tcr2", controls=FIXED, max_actions=6)
    assert replay.keeps_limits(replay.replayed(case, result))
    assert 3 <= len(replay.actions(result)) <= 6
    assert result.losses_mw < replay.losses(replay.power_flow(case)) - 0.1


@pytest.mark.slow
def test_a_budget_holds_under_soft_limits_and_in_a_secure_dispatch(tune):
    brief = ChoosingSettings(least_iterations=0, most_iterations=150)
    tune(dispatch={"few": 0, "choosing": brief}, security={"most_dives": 1, "tiny_buses": 0})
    case = two_plants()
    case["bus"][1, V_MIN] = 1.055
    soft = orpd.solve(case, "loss", "tcr2", controls=CONTROLS, max_actions=1, soft_limits=True)
    assert soft.status == "least_violation" and len(replay.actions(soft)) == 1
    replay.replayed(case, soft)

    case["bus"][1, V_MIN], case["gen"][:, [Q_MIN, Q_MAX]] = 0.99, (-90, 90)
    options = {"max_actions": 1, "secure": ["branch 1"], "workers": 0}
    secure = orpd.solve(case, "loss", "tcr2", controls=CONTROLS, **options)
    assert secure.security["secured"] == ["branch 1"] and len(replay.actions(secure)) == 1
    case = replay.after(case, secure)
    case["branch"][0, 10] = 0
    assert replay.keeps_limits(replay.power_flow(case))


def with_binaries(case, opens_at):
    """Return a model in which each plant keeps its voltage, unless its binary says otherwise."""
    model = orpd.create_model(case, "loss", FIXED | {"shunts": {"locked": True}})
    held = {f"{bus:.0f}": voltage for bus, voltage in case["gen"][:, [0, VG]]}
    model.b, model.rows = pyo.Var(list(held), domain=pyo.Binary), pyo.ConstraintList()
    moves = {bus: b if opens_at else 1 - b for bus, b in model.b.items()}
    for bus, voltage in held.items():
        for sign in 1, -1:
            model.rows.add(sign * (model.grid.vm[bus] - voltage) <= 100 * moves[bus])
    return model, sum(moves.values())


@pytest.mark.slow
@pytest.mark.parametrize("opens_at", [1, 0])
def test_users_binaries_free_just_the_plants_that_cannot_keep_their_voltage(no_tree, opens_at):
    case = thirty_buses()
    model, count = with_binaries(case, opens_at)
    model.objective.expr += 10 * count
    result = orpd.solve(model, relaxation="tcr2")
    assert replay.keeps_limits(replay.power_flow(replay.after(case, result)), 1e-4)
    limited = abs(replay.power_flow(case)["bus"][case["gen"][:, 0].astype(int) - 1, 7] - 1) > 1e-6
    assert 1 <= sum(b.value == opens_at for b in result.model.b.values()) <= limited.sum()


@pytest.mark.slow
def test_users_binaries_keep_a_rule_that_is_an_equation(no_tree):
    model, count = with_binaries(thirty_buses(), 1)
    model.exactly = pyo.Constraint(expr=count == 5)
    result = orpd.solve(model, relaxation="tcr2")
    assert sum(b.value for b in result.model.b.values()) == 5


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda case: orpd.solve(case, max_actions=-1), "max_actions.*whole number"),
        (lambda case: orpd.solve(orpd.create_model(case), max_actions=1), "its own objective"),
        (lambda case: orpd.create_model(case).grid.objective("actions"), r"\[actions\] budget"),
        (lambda case: orpd.schedule(case, "loss + actions", loads=[1]), "does not count actions"),
        (
            lambda case: orpd.schedule(case, loads=[1], controls={"actions": {"budget": 1}}),
            r"leave out \[actions\]",
        ),
    ],
)
def test_what_cannot_count_actions_says_so(call, words):
    with pytest.raises(orpd.ORPDError, match=words):
        call(two_plants())


@pytest.mark.slow
def test_the_command_takes_a_budget(capsys):
    words = "solve case9 --fixed-power --max-actions 0 --relaxation tcr2 --json"
    assert main(words.split()) == 0
    set_points = json.loads(capsys.readouterr().out)["set_points"].values()
    assert all(each["vg"] == each["vg_before"] for each in set_points)


@pytest.mark.slow
def test_ten_actions_on_118_buses_beat_a_greedy_trial(shared, tune):
    tune(dispatch={"choosing": ChoosingSettings(least_iterations=0, most_iterations=400)})
    path = shared / "cases/paper/case118.m"
    result = orpd.solve(path, "loss", "tcr2", fixed_power=True, max_actions=10)
    assert len(replay.actions(result)) <= 10 and result.losses_mw <= 127.9
    assert replay.keeps_limits(replay.replayed(replay.matrices(path), result))
