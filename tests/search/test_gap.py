import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_orpd as orpd
from pyomo_orpd.blocks.placement import Placement
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.search.bounding import Relaxed
from pyomo_orpd.search.gap.nodes import End, NodeSolver
from pyomo_orpd.search.gap.restriction import Restriction
from pyomo_orpd.search.gap.settings import GapSettings
from pyomo_orpd.solvers.conic.problem import unpack
from pyomo_orpd.transformations.sdr3 import SDR3
from tests import oracle
from tests.helpers import lift

seeds = st.integers(0, 10**6)


def lifted(seed):
    """The nodes of a random grid, their root, and a true point in their variables."""
    case, *point = oracle.feasible_point(seed)
    model = orpd.create_model(case, "loss", oracle.FEW_RATIOS)
    cheap = Placement({"2"}, model.grid.branches.data(), model.grid.branches.data())
    relaxed = Relaxed(model, SDR3({"grid": cheap}), False)
    relaxed.solve("clarabel", Deadline())
    lift(relaxed.model, *point)
    variables = list(filter(relaxed.compiled.uses, relaxed.model.component_data_objects(pyo.Var)))
    matrix, constant = relaxed.compiled.linear_map(variables)
    x = np.linalg.lstsq(matrix.toarray(), [var.value for var in variables] - constant)[0]
    cutoff = oracle.generation(point[0]) + 1e-6
    nodes = NodeSolver(Restriction(relaxed), "auto", Deadline(), lambda: cutoff, GapSettings())
    return nodes, nodes.root(relaxed.solution), x


def violation(problem, x):
    slack = problem.matrix @ x + problem.constant
    cones = [-np.linalg.eigvalsh(unpack(slack[rows])).min() for rows in problem.batches()]
    return max(*cones, *abs(slack[: problem.zeros]), *-slack[problem.zeros : problem.linear])


@pytest.mark.slow
@settings(max_examples=25)
@given(seeds)
def test_no_cut_or_split_removes_a_true_point(seed):
    nodes, root, x = lifted(seed)
    z, defects = nodes.quantities.values(x)
    assert abs(defects).max() < 1e-8
    box, random = root.box, np.random.default_rng(seed)
    for index in random.integers(len(z), size=40).tolist():
        assert violation(nodes.restriction.problem(box)[0], x) < 1e-8
        low, high = box.low[index], box.high[index]
        if low < high:
            parts = nodes.quantities.split(index, low, random.uniform(low, high), high)
            box = box.narrowed(
                index, *next(p for p in parts if p[0] - 1e-9 <= z[index] <= p[1] + 1e-9)
            )


def test_a_narrower_voltage_range_gives_the_cuts_of_a_model_with_those_limits():
    def solved(model):
        relaxed = Relaxed(model, "sdr3", False)
        relaxed.solve("clarabel", Deadline())
        return relaxed

    model = orpd.create_model("pglib_opf_case3_lmbd__api")
    root, limits = solved(model.clone()), [(1.05, 1.1), (0.95, 1.0), (0.94, 0.99)]
    nodes = NodeSolver(
        Restriction(root), "clarabel", Deadline(), lambda: 11300, GapSettings()
    )  # PGLib: 11242
    box, kinds = nodes.quantities.whole, nodes.quantities.found.kinds
    voltages = [index for index, kind in enumerate(kinds) if kind == "voltage"]
    for index, vm, ends in zip(voltages, model.grid.vm.values(), limits, strict=True):
        box, vm.bounds = box.narrowed(index, *np.square(ends)), ends
    [node] = nodes.solve(nodes.root(root.solution), [box])
    assert root.bound + 50 < node.bound == pytest.approx(solved(model).bound, abs=2)


@pytest.mark.slow
@settings(max_examples=8)
@given(seeds)
def test_no_tightened_range_removes_a_point_below_the_cut_off(seed):
    nodes, root, x = lifted(seed)
    z, _ = nodes.quantities.values(x)
    box = root.box
    for index in range(len(z)):
        box = nodes.tightened(root, box, [End(index, 1), End(index, -1)])
    assert (box.low <= z + 1e-8).all() and (z <= box.high + 1e-8).all()
    assert (box.high - box.low).sum() < (root.box.high - root.box.low).sum()
    assert nodes.solve(root, [box])[0].bound <= nodes.cutoff()


@pytest.mark.slow
@settings(max_examples=8)
@given(seeds, st.sampled_from(["dive", "nearest"]))
def test_on_random_grids_the_enumerated_optimum_is_found_and_proven(seed, rounding):
    case = oracle.small_grid(seed, awkward=True)
    seen = []
    result = orpd.solve(
        case, controls=oracle.FEW_RATIOS, gap=0.0002, rounding=rounding, progress=seen.append
    )
    optimum = oracle.enumerated(case)
    assert result.objective == pytest.approx(optimum, rel=2.1e-6)
    assert result.certified and result.gap_percent <= 0.0002
    bounds = [progress.bound for progress in seen if progress.bound is not None]
    assert bounds == sorted(bounds) and bounds[-1] <= optimum * (1 + 1e-8)


@pytest.mark.parametrize(
    ("case", "known"), [("pglib_opf_case3_lmbd", 5812.6), ("pglib_opf_case5_pjm", 17552)]
)
def test_the_gap_closes_where_the_semidefinite_relaxation_is_not_exact(case, known):
    assert orpd.solve(case, relaxation="sdr2").gap_percent > 0.3
    result = orpd.solve(case, gap=0.01)
    assert result.gap_percent <= 0.01
    assert result.objective == pytest.approx(known, rel=1e-4)  # PGLib's baseline


def test_authors_constraints_stay_in_force():
    case = oracle.small_grid(3)
    m = orpd.create_model(case, controls=oracle.FEW_RATIOS)
    grid = m.grid
    m.voltages = pyo.Constraint(expr=grid.vm["1"] + grid.vm["4"] <= 2)
    m.devices = pyo.Constraint(expr=grid.tap["2"].position + grid.shunt["shunt_3"].steps_on >= 3)
    optimum = oracle.enumerated(
        case, [1.05], [case["bus"][2, 5]], at_least_zero=lambda x: [2 - x.vm[0] - x.vm[3]]
    )
    result = orpd.solve(m, gap=0.001)
    assert result.lower_bound <= optimum <= result.lower_bound * (1 + 1.1e-5)
