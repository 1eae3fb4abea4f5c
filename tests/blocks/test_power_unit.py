"""The same grid on another base is the same problem."""

import copy
import functools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pypower import api as pypower

import pyomo_orpd as orpd
from tests import oracle
from tests.blocks.copper_plates import case, generator, polynomial
from tests.helpers import conic_bound, local_optimum, relax

BASES = [1, 100, 1000, 10000]


def rebased(original, base):
    changed = copy.deepcopy(original) | {"baseMVA": float(base)}
    changed["branch"][:, 2:4] *= base / original["baseMVA"]
    changed["branch"][:, 4] /= base / original["baseMVA"]
    return changed


@functools.cache
def optimum():
    return oracle.enumerated(oracle.small_grid())


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["clarabel", "hermitian"])
@pytest.mark.parametrize("base", BASES)
def test_the_dispatch_and_its_proof_do_not_depend_on_the_base(base, solver):
    data = rebased(oracle.small_grid(), base)
    result = orpd.solve(data, controls=oracle.FEW_RATIOS, solver=solver, gap=0.001)
    assert result.objective == pytest.approx(optimum(), rel=1e-6)
    assert result.certified and result.gap_percent <= 0.001
    assert result.max_violation <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["loss", "loss + reactive", "loss + 100*deviation"])
@pytest.mark.parametrize("base", [1, 10000])
def test_nor_do_other_objectives(base, objective):
    usual, other = (orpd.solve(rebased(oracle.small_grid(), b), objective) for b in (100, base))
    assert other.certified
    assert other.objective == pytest.approx(usual.objective, rel=1e-6)
    assert other.lower_bound == pytest.approx(usual.lower_bound, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("base", [1, 10000])
def test_nor_does_which_limit_gives_way(base):
    strained = oracle.small_grid(3)
    strained["bus"][2, 3], strained["bus"][2, 11:13] = 60, [1.1, 1.05]
    strained["gen"][:, 3] = 10
    usual, other = (orpd.solve(rebased(strained, b), soft_limits=True) for b in (100, base))
    amounts = [{each[1:3]: each.amount for each in result.violations} for result in (usual, other)]
    assert amounts[0] and amounts[1] == pytest.approx(amounts[0], rel=1e-2)


@pytest.mark.parametrize("solver", ["clarabel", "hermitian"])
@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
@pytest.mark.parametrize("base", [1, 10000])
def test_quadratic_costs_are_bounded_at_any_size(base, size, solver):
    bends = np.array([0.001, 0.002, 0.004]) / size
    units = [generator("a", polynomial(0, 16, bend), 50 * size, 900 * size) for bend in bends]
    load = 900 * size
    expected = 16 * load + load**2 / (1 / bends).sum()  # all have one marginal cost
    result = orpd.bound(case({"a": load}, units, base=base), solver=solver)
    assert result.certified and expected * (1 - 1e-5) <= result.lower_bound <= expected


@pytest.mark.parametrize("base", [1, 10000])
def test_values_and_prices_are_in_the_models_own_terms(base):
    expected = oracle.pypower_optimum(pypower.case9())
    exact = pickle.loads(pickle.dumps(orpd.create_model(rebased(pypower.case9(), base))))
    exact.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    conic_bound(relaxed := relax(exact))
    local_optimum(exact)
    for model in exact, relaxed:
        powers = [base * pg.value for pg in model.grid.pg.values()]
        prices = [model.dual[row] / base for row in model.grid.p_balance.values()]
        assert powers == pytest.approx(expected["gen"][:, 1], rel=1e-3)
        assert prices == pytest.approx(expected["bus"][:, 13], rel=1e-3)


@pytest.mark.parametrize("base", [1, 10000])
def test_a_users_norms_and_pinned_powers_keep_their_meaning(base):
    units = [generator("a", polynomial(0, 10)) for _ in range(3)]
    m = orpd.create_model(case({"a": 100}, units, base=base))
    first, second, third = m.grid.pg.values()
    third.bounds = 20 / base, 20 / base
    m.objective.expr = base * (pyo.sqrt(first**2 + second**2) + abs(first - second))
    result = orpd.solve(m)
    assert [result.objective, result.lower_bound] == pytest.approx([40 * 2**0.5] * 2, rel=1e-5)
