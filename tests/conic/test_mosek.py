import clarabel
import numpy as np
import pytest
from scipy import sparse

import pyomo_orpd as orpd
from pyomo_orpd.conic import certificate, mosek_backend
from pyomo_orpd.conic.compiler import CompiledModel
from pyomo_orpd.conic.scaling import Scaling
from pyomo_orpd.conic.solvers import solve_conic
from tests.conic.problems import random_problem
from tests.helpers import conic_bound, relax
from tests.oracle import small_grid

mosek = pytest.importorskip("mosek")
unlicensed = mosek_backend.why_unavailable()


def solve_task_with_clarabel(task):
    """Read the problem back from MOSEK's task. Returns its value, and its multipliers."""
    rows, columns, values = task.getaccftrip()
    matrix = sparse.csr_array((values, (rows, columns)), (task.getaccntot(), task.getnumvar()))
    constant = np.array(task.getaccgvector()) - np.array(task.getaccs()[2])
    cones, order, kinds = [], [], mosek.domaintype
    for index in range(task.getnumacc()):
        domain = task.getaccdomain(index)
        kind, size = task.getdomaintype(domain), task.getdomainn(domain)
        within = range(size)
        if (
            kind == kinds.svec_psd_cone
        ):  # MOSEK lists the lower triangle by columns, Clarabel the upper
            n = int((2 * size) ** 0.5)
            lower = [(j, i) for j in range(n) for i in range(j, n)]
            within = [lower.index((i, j)) for j in range(n) for i in range(j + 1)]
            cones.append(clarabel.PSDTriangleConeT(n))
        else:
            names = {
                kinds.rzero: "Zero",
                kinds.rplus: "Nonnegative",
                kinds.quadratic_cone: "SecondOrder",
            }
            cones.append(getattr(clarabel, f"{names[kind]}ConeT")(size))
        order += [len(order) + place for place in within]
    options = clarabel.DefaultSettings()
    options.verbose = options.chordal_decomposition_enable = False
    empty = sparse.csc_matrix((task.getnumvar(),) * 2)
    data = np.array(task.getc()), sparse.csc_matrix(-matrix[order]), constant[order]
    solution = clarabel.DefaultSolver(empty, *data, cones, options).solve()
    return solution.obj_val, np.array(solution.z)[np.argsort(order)]


@pytest.mark.parametrize("seed", range(4))
def test_the_task_holds_the_problem(seed):
    problem, optimum = random_problem(seed)
    with mosek.Task() as task:
        to_real = mosek_backend.fill_task(task, problem)
        value, multipliers = solve_task_with_clarabel(task)
    assert value + problem.offset == pytest.approx(optimum, abs=1e-5)
    assert certificate.lower_bound(problem, multipliers @ to_real, 1e3) == pytest.approx(
        optimum, abs=1e-4
    )


@pytest.mark.parametrize("name", ["tcr2", "sdr2"])
def test_the_task_holds_a_relaxation(name):
    relaxed = relax(orpd.create_model(small_grid()), name)
    scaling = Scaling(CompiledModel(relaxed).problem)
    with mosek.Task() as task:
        mosek_backend.fill_task(task, scaling.scaled)
        value, _ = solve_task_with_clarabel(task)
    assert (value + scaling.scaled.offset) * scaling.cost_unit == pytest.approx(
        conic_bound(relaxed), rel=1e-5
    )


@pytest.mark.skipif(bool(unlicensed), reason="needs a MOSEK licence")
def test_auto_uses_a_licensed_mosek():
    problem, optimum = random_problem(0)
    solution = solve_conic(problem)
    assert (solution.solver, solution.bound) == ("mosek", pytest.approx(optimum, abs=1e-5))


@pytest.mark.skipif(not unlicensed, reason="MOSEK is licensed")
def test_asking_for_mosek_without_a_licence_says_so():
    with pytest.raises(orpd.ORPDError, match="licence"):
        orpd.bound(small_grid(), solver="mosek")
