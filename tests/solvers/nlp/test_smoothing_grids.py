"""`orpd.solve` on grids with absolute values and norms, against PYPOWER's solver and SciPy's."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pypower import api as pypower
from pypower import idx_brch, idx_bus, idx_gen
from scipy import sparse

import pyomo_orpd as orpd
from tests import oracle

LOCKED = {"taps": {"locked": True}, "shunts": {"locked": True}}


def unrated(name):
    case = getattr(pypower, name)()
    case["branch"][:, idx_brch.RATE_A] = 0
    return case


def deviation(grid):
    return sum(abs(vm - 1) for vm in grid.vm.values())


def least_loss_and_deviation(case, weight=0.0, budget=1e3):
    """`min loss + weight·Σ t` with `t ≥ ±(vm − 1)` and `Σ t ≤ budget`, by PYPOWER's PIPS.

    The unknowns are va, vm, pg, qg and t.
    """
    case = pypower.ext2int(case)
    base, bus, gen = case["baseMVA"], case["bus"], case["gen"]
    n, g = len(bus), len(gen)
    ybus = pypower.makeYbus(base, bus, case["branch"])[0]
    at_bus = sparse.csr_matrix(
        (np.ones(g), (gen[:, idx_gen.GEN_BUS].astype(int), range(g))), (n, g)
    )
    load = (bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) / base
    cost = np.r_[np.zeros(2 * n), np.full(g, base), np.zeros(g), np.full(n, weight)]
    spent = np.r_[np.zeros(2 * n + 2 * g), np.ones(n)]

    def voltages(x):
        return x[n : 2 * n] * np.exp(1j * x[:n])

    def budget_and_balance(x):
        v, (pg, qg) = voltages(x), x[2 * n : -n].reshape(2, g)
        mismatch = v * np.conj(ybus @ v) + load - at_bus @ (pg + 1j * qg)
        by_vm, by_va = pypower.dSbus_dV(ybus, v)
        slopes = sparse.hstack([by_va, by_vm, -at_bus, -1j * at_bus, sparse.csr_matrix((n, n))])
        values = np.array([spent @ x - budget]), np.r_[mismatch.real, mismatch.imag]
        gradients = sparse.csr_matrix(spent).T, sparse.vstack([slopes.real, slopes.imag]).T
        return *values, *(each.tocsr() for each in gradients)

    def hessian(x, multipliers, scale):
        on_p, on_q = multipliers["eqnonlin"].reshape(2, n)
        aa, av, va, vv = pypower.d2Sbus_dV2(ybus, voltages(x), on_p - 1j * on_q)
        rest = sparse.csr_matrix((2 * g + n,) * 2)
        return sparse.block_diag([sparse.bmat([[aa, av], [va, vv]]).real, rest], "csr")

    swing = np.where(bus[:, idx_bus.BUS_TYPE] == idx_bus.REF, 0, np.inf)
    powers = (
        gen[:, [idx_gen.PMIN, idx_gen.QMIN, idx_gen.PMAX, idx_gen.QMAX]].T.reshape(2, -1) / base
    )
    low = np.r_[-swing, bus[:, idx_bus.VMIN], powers[0], np.full(n, -np.inf)]
    high = np.r_[swing, bus[:, idx_bus.VMAX], powers[1], np.full(n, np.inf)]
    start = np.r_[np.zeros(n), np.ones(n), powers.mean(axis=0), np.full(n, 0.1)]
    unknowns = sparse.identity(len(start), format="csr")
    vm, t = unknowns[n : 2 * n], unknowns[-n:]
    sides = (
        sparse.vstack([t - vm, t + vm], "csr"),
        np.repeat([-1.0, 1.0], n),
        np.full(2 * n, np.inf),
    )
    options = dict.fromkeys(["gradtol", "comptol", "costtol", "feastol"], 1e-8) | {"cost_mult": 1}
    solved = pypower.pips(
        lambda x, *_: (cost @ x / base, cost / base),
        start,
        *sides,
        low,
        high,
        budget_and_balance,
        hessian,
        options,
    )
    assert solved["eflag"]
    return base * solved["f"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "weight"), [("case14", 1), ("case30", 100), ("case57", 1), ("case118", 100)]
)
def test_loss_plus_deviation_has_pypowers_optimum(name, weight):
    m = orpd.create_model(unrated(name), "loss", LOCKED)
    m.objective.expr += weight * deviation(m.grid)
    result, known = orpd.solve(m), least_loss_and_deviation(unrated(name), weight)
    assert result.lower_bound <= result.objective == pytest.approx(known, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("through_variables", [False, True])
def test_a_budget_of_deviation_has_pypowers_optimum(through_variables):
    m = orpd.create_model(unrated("case30"), "loss", LOCKED)
    m.off = pyo.Var(m.grid.buses, domain=pyo.NonNegativeReals)
    if through_variables:
        m.define = pyo.Constraint(m.grid.buses, rule=lambda _, k: m.off[k] == abs(m.grid.vm[k] - 1))
    total = sum(m.off.values()) if through_variables else deviation(m.grid)
    m.budget = pyo.Constraint(expr=total <= 0.4)
    known = least_loss_and_deviation(unrated("case30"), budget=0.4)
    assert orpd.solve(m, drop_nonconvex=True).objective == pytest.approx(known, rel=1e-7)


@pytest.mark.slow
def test_the_dive_weighs_the_distance_of_a_tap_from_its_place():
    case = oracle.small_grid(4)
    for price in 0.01, 50:
        m = orpd.create_model(case, controls=oracle.FEW_RATIOS)
        m.objective.expr += price * abs(m.grid.tap["2"].position - 1)
        known = oracle.enumerated(case, extra=lambda ratio, bs, price=price: price * (ratio != 1))
        assert orpd.solve(m).objective == pytest.approx(known, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("price", [100, 1e5], ids=["running", "idle"])
def test_a_price_on_apparent_power_has_the_enumerated_optimum(price):
    case = oracle.small_grid(1)
    case["gen"][1, idx_gen.PMIN] = 0
    case["branch"][:, idx_brch.RATE_A] = 300
    m = orpd.create_model(case, controls=oracle.FEW_RATIOS)
    m.objective.expr += price * pyo.sqrt(m.grid.pg["2"] ** 2 + m.grid.qg["2"] ** 2)
    result, cost = orpd.solve(m), oracle.cost(case)
    if price > 1e4:  # SLSQP cannot find a kink, so it is told
        case["gen"][1, [idx_gen.PMAX, idx_gen.QMIN, idx_gen.QMAX]] = 0
    known = oracle.enumerated(
        case, objective=lambda x: cost(x) + price * np.hypot(x.pg[1], x.qg[1])
    )
    assert result.objective == pytest.approx(known, rel=1e-6)
