"""A model that is kept for the next scenario must be just like a new one."""

import copy

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.blocks.placement import Placement
from pyomo_orpd.modeling import all_variables, bounds
from pyomo_orpd.problems import problem as problem_module
from pyomo_orpd.problems import reuse
from pyomo_orpd.problems.problem import read_problem
from pyomo_orpd.search.bounding import Relaxed
from pyomo_orpd.solvers.conic import solvers
from pyomo_orpd.solvers.nlp.point import Point, Status
from pyomo_orpd.solvers.nlp.scout.method import Scout
from pyomo_orpd.transformations.sdr3 import SDR3
from tests import oracle
from tests.problems.test_combinations import scaled

OBJECTIVES = ["cost", "loss", "reactive", "deviation + moves"]


@pytest.fixture(autouse=True)
def builds(monkeypatch):
    """Lists the models that are built, starting with none that are kept."""
    built, model_of = [], problem_module.model_of
    monkeypatch.setattr(reuse._of_thread, "kept", [])
    monkeypatch.setattr(problem_module, "model_of", lambda *a: built.append(a) or model_of(*a))
    return built


def relax(model):
    return Relaxed(model, "tcr2", drop_nonconvex=False)


def relax_with_all_cuts(model):
    case = model.grid.case
    taps, branches, buses = list(case.taps), list(case.network.branches), list(case.network.buses)
    placement = Placement(taps, branches, branches, buses, dict.fromkeys(taps, 2))
    return Relaxed(model, SDR3({"grid": placement}), drop_nonconvex=False)


def contents(relaxed):
    problem = relaxed.compiled.problem
    variables = [(var.name, var.value, bounds(var)) for var in all_variables(relaxed.model)]
    return variables, problem.matrix.toarray().tolist(), [*problem.constant, *problem.cost]


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("active_power", [{}, {"fixed": True, "slack": {"1": 1, "2": 3}}])
@pytest.mark.parametrize("relax", [relax, relax_with_all_cuts])
def test_a_kept_model_compiles_to_the_very_same_problem(builds, objective, active_power, relax):
    first = oracle.small_grid(1, awkward=True)
    second = scaled(first, 0.8)
    if objective not in ("cost", "reactive"):
        second["gen"][:, [1, 2, 3, 8]] *= 0.9
        second["gen"][:, 1] += 5
        second["gen"][:, 4] -= 5
    second["bus"][:, 2:4] += 1  # also where there was no load
    controls = {"active_power": active_power}
    problems = [read_problem(case, objective, controls, False) for case in (first, second)]
    with reuse.allowed():
        for problem in problems:
            kept = reuse.made_of_model(problem, "tcr2", relax, Relaxed.renewed)
            found = contents(kept)
            for var in all_variables(kept.model):
                var.set_value(0.5, skip_validation=True)
    assert len(builds) == 1
    assert found == contents(relax(problems[1].model()))


@pytest.mark.parametrize(
    "table, column",
    [("bus", 5), ("bus", 7), ("bus", 11), ("branch", 3), ("branch", 5), ("gen", 8), ("gencost", 5)],
)
def test_any_other_change_gets_a_new_model(builds, table, column):
    first = oracle.small_grid(1)
    second = copy.deepcopy(first)
    second[table][:, column] = 0.98 * second[table][:, column] + 0.01 * (table != "bus")
    for case in first, second:
        reuse.made_of_model(read_problem(case, "cost", None, False), "exact", id, id)
    assert len(builds) == 2


def test_a_plain_solve_never_gets_a_kept_model():
    first, second = (orpd.solve("case9", relaxation="tcr2") for _ in range(2))
    assert first.model is not second.model and reuse._of_thread.kept == []


def test_each_scenario_gives_the_result_and_the_warnings_of_a_single_solve(builds):
    case = orpd.read_case(oracle.small_grid(2))
    del case.data["elements"]["generator"]["2"]["p_cost"]
    factors = [1.0, 0.7, 1.1]
    with pytest.warns(orpd.ORPDWarning, match="has no cost.*and 2 more"):
        study = orpd.study(case, relaxation="tcr2", loads=factors, workers=0)
    assert len(builds) <= 1 + 2  # one checks the inputs, one is exact, and one is relaxed
    for factor, row in zip(factors, study.table.itertuples(), strict=True):
        alone = case.clone()
        for load in alone.data["elements"]["load"].values():
            load |= {key: factor * load[key] for key in ("p_load", "q_load")}
        with pytest.warns(orpd.ORPDWarning):
            result = orpd.solve(alone, relaxation="tcr2")
        assert (row.objective, row.lower_bound) == (result.objective, result.lower_bound)


@pytest.mark.slow
def test_a_schedule_is_the_same_without_kept_models(monkeypatch):
    def day():
        loads = [0.7, 1.0, 1.1, 0.8]
        found = orpd.schedule("case14", "loss", loads=loads, max_moves=1, fixed_power=True)
        return found.objective, found.lower_bound, found.orders

    kept = day()
    assert reuse._of_thread.kept
    monkeypatch.setattr(reuse, "MOST_BUSES", 0)
    assert day() == kept


def figures(loads, **options):
    table = orpd.study("case14", "loss", loads=loads, workers=0, **options).table
    assert table.certified.all() and (table.status == "feasible").all()
    return list(zip(table.objective, table.lower_bound, table.saving, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"relaxation": "sdr3"}, {"gap": 1e-4}])
def test_no_scenario_of_a_series_depends_on_those_before(tune, monkeypatch, options):
    tune(series_grid=0, scouted_series=0)
    loads = [0.7, 1.0, 1.01]
    kept = figures(loads, **options)
    assert figures(loads[::-1], **options) == kept[::-1]
    monkeypatch.setattr(reuse, "MOST_BUSES", 0)
    assert figures(loads, **options) == kept


@pytest.mark.slow
def test_scenarios_that_choose_the_same_cuts_share_the_models_of_sdr3(tune, builds):
    tune(series_grid=0, refining={"rounds": 2, "negligible": -1.0})  # all buses, in any order
    figures([0.8, 1.0, 1.2], relaxation="sdr3")
    assert len(builds) == 1 + 1 + 2  # one checks the inputs, one is exact, and each round has one


@pytest.mark.slow
def test_only_a_series_of_a_large_enough_grid_starts_with_the_hermitian_method(tune, monkeypatch):
    orders, order_of = [], solvers._in_order_of_promise
    monkeypatch.setattr(
        solvers, "_in_order_of_promise", lambda *a: orders.append(order_of(*a)) or orders[-1]
    )
    figures([1.0], relaxation="tcr2")
    tune(series_grid=14)
    figures([1.0], relaxation="tcr2")
    orpd.solve("case14", relaxation="tcr2")
    assert [order[1] for order in orders] == ["clarabel", "hermitian", "clarabel"]


@pytest.mark.slow
def test_ipopt_repeats_a_dive_of_a_series_in_which_the_scout_fails(tune, monkeypatch):
    tries = []

    def fail(scout, low, high, start, *others):
        tries.append(start)
        return Point.failure(Status.FAILED, low, 0)

    monkeypatch.setattr(Scout, "solve", fail)
    tune(series_grid=14)
    plain = figures([1.0], relaxation="tcr2")
    assert not tries
    tune(scouted_series=14)
    assert figures([1.0], relaxation="tcr2") == plain and tries


@pytest.mark.slow
def test_a_series_still_dives_where_soft_limits_give_a_first_dispatch(tune):
    def row():
        study = orpd.study("case14", "loss", "tcr2", loads=[2.5], soft_limits=True, workers=0)
        return study.table.status.iloc[0], study.table.objective.iloc[0]

    plain = row()
    tune(series_grid=0, scouted_series=0)
    assert row() == ("least_violation", pytest.approx(plain[1], rel=1e-6))
