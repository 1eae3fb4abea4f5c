"""What must hold on every random instance. Each check says what it met, for a tally."""

import numpy as np
import pyomo.environ as pyo

import pyomo_orpd as orpd
from pyomo_orpd.blocks.placement import Placement
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.modeling import bounds
from pyomo_orpd.search.bounding import Relaxed
from pyomo_orpd.search.gap.nodes import NodeSolver
from pyomo_orpd.search.gap.restriction import Restriction
from pyomo_orpd.search.gap.settings import GapSettings
from pyomo_orpd.transformations.sdr3 import SDR3
from tests.edits.edits import linear_names, random_instance
from tests.edits.instance import BRANCHES, BUSES, FLOWS, INF, variables
from tests.helpers import RELAXATIONS, relax


def aimed_model(it, changes=None):
    """One whose optimum is known: the planted point's own value, with a steep price on leaving it.

    Its relaxation is above that value as soon as it cuts the planted point off by a hair.
    """
    x, m = it.completed(it.planted), it.model(changes)
    names = [flow + b for flow in FLOWS for b in BRANCHES] + [f"vm_squared{k}" for k in BUSES]
    names += [*it.own, *(name for name in dict.fromkeys(linear_names(it)) if it.chance(0.4))]
    named = variables(m)
    m.objective.expr = 1e-4 * m.objective.expr + sum(abs(named[n] - x[n]) for n in sorted(names))
    return m, 1e-4 * it.value(x)


def placed(it):
    """Options of SDR3: every kind of cut, in most places."""
    return {"injections": [k for k in BUSES if it.chance(0.8)], "pieces": it.pick([0, 1, 2, 5])}


def any_relaxation(it):
    """A name and options. SDR3 has the most to get wrong, so it has half of the turns."""
    if it.chance(0.5):
        return {"name": "sdr3", **placed(it)}
    return {"name": it.pick(RELAXATIONS)}


def solved_sdr3(it, m):
    options = placed(it)
    placement = Placement(
        {"2"}, BRANCHES, BRANCHES, options["injections"], {"2": options["pieces"]}
    )
    relaxed = Relaxed(m, SDR3({"grid": placement}), False)
    relaxed.solve("clarabel", Deadline())
    return relaxed


def certified_bound(relaxed):
    return pyo.SolverFactory("orpd.conic").solve(relaxed).problem.lower_bound


def the_relaxation_keeps_the_planted_point(seed):
    it = random_instance(seed)
    assert it.violation(it.completed(it.planted)) < 1e-12
    m, value = aimed_model(it)
    bound = certified_bound(relax(m, **any_relaxation(it)))
    assert bound <= value + 1e-8
    return "certified" if bound > -INF else "not certified"


def later_edits_are_honoured_or_refused(seed):
    it = random_instance(seed)
    before = int(it.random.integers(len(it.changes) + 1))
    m, value = aimed_model(it, before)
    try:
        relaxed = relax(m, **any_relaxation(it), final=it.chance(0.5))
    except orpd.ORPDError as error:  # a selection that is dropped before the ratio has its bounds
        assert "selection" in str(error)
        return "refused at once"
    for change in it.changes[before:]:
        change(relaxed)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(relaxed)
    try:
        bound = certified_bound(relaxed)
    except orpd.ORPDError as error:
        assert "transform" in str(error)
        return "refused"
    assert bound <= value + 1e-8
    return "honoured"


def every_cut_keeps_the_planted_point(seed):
    it = random_instance(seed)
    relaxed = solved_sdr3(it, it.model())
    found, block = relaxed.strengthening(), relaxed.model.grid.relaxation
    it.lifted(relaxed.model.grid)
    for name in "cut", "whole":
        rows = (block.component(name) or {}).values()
        assert min((row.slack() for row in rows), default=0) > -1e-9
    for piece in (block.component("piece") or {}).values():
        assert min(row.slack() for row in piece.component_data_objects(pyo.Constraint)) > -1e-9
        assert all(within(var.value, bounds(var)) for var in piece.component_data_objects(pyo.Var))
    assert all(within(var.value, bounds(var)) for var in block.products.square.values())
    for each in found.cuts:
        check_on_narrower_ranges(it, each, found.quantities)

    known = [q for q in found.quantities if not q.whole]
    for quantity in known:
        denominator = pyo.value(quantity.denominator)
        z = pyo.value(quantity.numerator) / denominator
        assert within(denominator, quantity.denominator_range) and within(z, quantity.limits)
        assert not quantity.values or abs(np.array(quantity.values) - z).min() < 1e-9
    for square in found.squares:
        members = [found.quantities[index] for index in square.members]
        total = sum(pyo.value(q.numerator) ** 2 / pyo.value(q.denominator) for q in members)
        assert abs(pyo.value(square.expr) - total) < 1e-8
    for setting in found.settings:
        quantity = found.quantities[setting.quantity]
        z = pyo.value(quantity.numerator / quantity.denominator)
        assert abs(pyo.value(setting.expr) - (1 / z if setting.is_inverse else z)) < 1e-9
    return "kept"


def check_on_narrower_ranges(it, dependent, quantities):
    """With the point at an end of some ranges, where a cut that is too deep must show."""
    ranges = [ranged.limits for ranged in dependent.cuts.ranges]
    for place, index in enumerate(dependent.quantities):
        if index is not None:
            z = pyo.value(quantities[index].numerator / quantities[index].denominator)
            low, high = ranges[place]
            ranges[place] = it.pick([(z, z), (min(low, z), z), (z, max(high, z)), (low, high)])
    terms = np.array([pyo.value(term) for term in dependent.cuts.terms])
    assert all(terms @ weights > -1e-7 for weights in dependent.cuts.weights(*ranges))


def narrow_ranges_keep_the_planted_point(seed):
    """With every row that branching adds, on a random box about the point."""
    it = random_instance(seed)
    m, value = aimed_model(it)
    relaxed = solved_sdr3(it, m)
    nodes = NodeSolver(
        Restriction(relaxed), it.pick(["clarabel", "auto"]), Deadline(), lambda: INF, GapSettings()
    )
    it.lifted(m.grid)
    root = nodes.root(relaxed.solution)
    box = root.box
    for index, quantity in enumerate(nodes.quantities.found.quantities):
        if not quantity.whole:
            z = pyo.value(quantity.numerator / quantity.denominator)
            below, above = 10 ** it.random.uniform(-4, 0, 2)
            box = box.narrowed(index, *nodes.quantities.snapped(index, z - below, z + above))
    [(bound, *_)] = nodes.solve(root, [box])
    assert bound <= value + 1e-8
    return "certified" if bound > -INF else "not certified"


def within(value, limits):
    return limits[0] - 1e-9 <= value <= limits[1] + 1e-9


def solve_tells_the_truth(seed):
    """Its dispatch passes the oracle's own check, and no bound is above the oracle's optimum."""
    it = random_instance(seed, load_factor=[1, 1, 1, 0.98, 1.02][seed % 5])
    m, seen = it.model(), []
    sign = it.pick([1, 1, -1])
    m.objective.expr, m.objective.sense = sign * m.objective.expr, sign
    closing = {"gap": 0.01, "time_limit": 2} if it.chance(0.3) else {}
    relaxation, rounding = it.pick([*RELAXATIONS, "sdr3", None, None]), it.pick(["dive", "nearest"])
    result = orpd.solve(m, None, relaxation, rounding=rounding, progress=seen.append, **closing)

    optimum = it.local_optimum()
    assert "above a verified dispatch" not in result.message
    assert result.status != "infeasible" or optimum == INF
    if result.certified:
        claims = [sign * each.bound for each in seen if each.bound is not None]
        assert max(claims, default=-INF) <= optimum + 1e-7 * (1 + abs(optimum))
    if result.status == "feasible":
        check_dispatch(it, result, sign)
        is_met = result.gap_percent is not None and result.gap_percent <= 0.01 and result.certified
        assert not closing or is_met or "gap of 0.01%" in result.message
    if result.status == "unsolved":
        return f"unsolved by {rounding}" + (", though feasible" if optimum < INF else "")
    return result.status + ("" if result.certified else ", not certified")


def check_dispatch(it, result, sign):
    x = it.point_of(result.model)
    assert it.violation(x) < 1e-5
    assert abs(it.value(x) - sign * result.objective) < 1e-3 + 1e-6 * abs(result.objective)
    if it.ratios and 0 <= x["position"] <= len(it.ratios) - 1:
        below, above = (it.ratios[int(f(x["position"]))] for f in (np.floor, np.ceil))
        assert below - 2e-5 <= x["ratio"] <= above + 2e-5
    assert abs(result.losses_mw - 100 * sum(x[f"p{k}"] for k in BUSES)) < 1e-3


CHECKS = (
    the_relaxation_keeps_the_planted_point,
    later_edits_are_honoured_or_refused,
    every_cut_keeps_the_planted_point,
    narrow_ranges_keep_the_planted_point,
    solve_tells_the_truth,
)
