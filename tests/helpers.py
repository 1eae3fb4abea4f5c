"""Steps that many tests share."""

import pyomo.environ as pyo

import pyomo_orpd  # noqa: F401

RELAXATIONS = ["tcr1", "tcr2", "sdr1", "sdr2"]


def relax(model, name="sdr2", **options):
    return pyo.TransformationFactory(f"orpd.{name}").create_using(model, **options)


def conic_bound(model, **options):
    results = pyo.SolverFactory("orpd.conic").solve(model, **options)
    pyo.assert_optimal_termination(results)
    assert results.solver.certified
    maximised = results.problem.sense == pyo.maximize
    return results.problem.upper_bound if maximised else results.problem.lower_bound


def local_optimum(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("orpd.ipopt").solve(model))
    return pyo.value(model.objective)


def lift(relaxed, point, ratio, on):
    """Give a relaxed `oracle.small_grid` the values of a true point, as in the paper."""

    def assign(real, imag, value):
        real.set_value(value.real, skip_validation=True)
        imag.set_value(value.imag, skip_validation=True)

    grid, block = relaxed.grid, relaxed.grid.relaxation
    products, v = block.products, dict(zip("1234", point.v.tolist(), strict=True))
    for k in v:
        products.square[k].set_value(abs(v[k]) ** 2, skip_validation=True)
    for k, m in products.pairs:
        assign(products.real[k, m], products.imag[k, m], v[k] * v[m].conjugate())
    w = v["2"] / ratio
    if products.component("v_real") is not None:
        for k in v:
            assign(products.v_real[k], products.v_imag[k], v[k])
        assign(products.w_real[1], products.w_imag[1], w)
    assign(block.w_lm_real["2"], block.w_lm_imag["2"], w * v["3"].conjugate())
    assign(grid.tap["2"].w_kl, grid.tap["2"].w_ll, complex(abs(w * v["2"]), abs(w) ** 2))
    grid.shunt["shunt_3"].xi.set_value(on * abs(v["3"]) ** 2)
    for name, sf, st in zip(grid.branches, point.sf, point.st, strict=True):
        assign(grid.pf[name], grid.qf[name], sf)
        assign(grid.pt[name], grid.qt[name], st)
    for name, power in zip(grid.generators, point.pg + 1j * point.qg, strict=True):
        assign(grid.pg[name], grid.qg[name], power)
