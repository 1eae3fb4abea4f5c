"""DC lines, with the reactive power of their converters.

dc_pt           loss_constant + (loss_factor − 1)·dc_pf + reverse_loss·dc_returned

A line that loses power both ways has `dc_returned = max(0, −dc_pf)`, by the binary `dc_reversed`.
Each way has a *flow*, which is `dc_returned` or `dc_pf + dc_returned`, and is *open* or not.

dc_forward      dc_pf + dc_returned ≥ 0
dc_one_way      flow·(1 − open) ≤ open: none if closed, and any if open
dc_hull         flow ≤ its limit·open, in a relaxation
"""

import math
from collections.abc import Iterator

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.blocks.costs import usable_part
from pyomo_orpd.blocks.elements.kind import (
    CostCurve,
    Grid,
    Injection,
    Kind,
    Prices,
    bounded,
    indexed,
)
from pyomo_orpd.blocks.lifting import Demands, LiftingData
from pyomo_orpd.blocks.power_unit import mark_as_powers, power_unit
from pyomo_orpd.blocks.strengthening import Quantity, Strengthening
from pyomo_orpd.messages import warn
from pyomo_orpd.modeling import Expr
from pyomo_orpd.network.dc_links import AmendedDCLink, DCLink, as_link
from pyomo_orpd.network.solution import Flows

WAYS = "reverse", "forward"


class DCLines(Kind):
    name = "dc_lines"

    def add_variables(self, grid: Grid) -> None:
        lines = _links(grid).items()
        grid.dc_lines = names = pyo.Set(initialize=[d for d, _ in lines])
        grid.dc_pf = sent = bounded(names, {d: (0, dc.flow_limits) for d, dc in lines})
        grid.dc_qf = bounded(names, {d: (0, (-dc.qf_max, -dc.qf_min)) for d, dc in lines})
        grid.dc_qt = bounded(names, {d: (0, (-dc.qt_max, -dc.qt_min)) for d, dc in lines})

        back = {d: max(0, -sent[d].value) for d, dc in lines if dc.reverse_loss and dc.p_min < 0}
        grid.dc_returned = pyo.Var(list(back), bounds=(0, None), initialize=back)
        is_reversed = {d: int(flow > 0) for d, flow in back.items()}
        grid.dc_reversed = pyo.Var(list(back), domain=pyo.Binary, initialize=is_reversed)
        grid.dc_pt = indexed(
            pyo.Expression,
            {d: dc.balance(sent[d], grid.dc_returned[d] if d in back else 0) for d, dc in lines},
        )
        grid.require("dc_pf", "dc_qf", "dc_pt", "dc_qt", "dc_returned", "dc_reversed")
        mark_as_powers(grid.case.network, sent, grid.dc_qf, grid.dc_qt, grid.dc_returned)
        _warn_of_amended_losses(grid)

    def add_equations(self, grid: Grid) -> None:
        unit = power_unit(grid.case.network)  # any size is exact; this one guides a dive well
        forward, one_way = {}, {}
        for d, is_reversed in grid.dc_reversed.items():
            ways = _ways(grid, d, is_reversed)
            forward[d] = ways["forward"][0] >= 0
            for way, (flow, is_open) in ways.items():
                one_way[d, way] = flow * (1 - is_open) <= unit * is_open
        grid.dc_forward = indexed(pyo.Constraint, forward)
        grid.dc_one_way = indexed(pyo.Constraint, one_way)
        grid.remember("dc_forward", "dc_one_way")

    def injections(self, grid: Grid) -> Iterator[Injection]:
        for d, line in grid.case.network.dc_lines.items():
            yield Injection(line.from_bus, -grid.dc_pf[d], -grid.dc_qf[d])
            yield Injection(line.to_bus, -grid.dc_pt[d], -grid.dc_qt[d])

    def cost_curves(self, grid: Grid) -> Iterator[CostCurve]:
        for d, line in _links(grid).items():
            if line.cost is not None:
                curve = usable_part(line.cost, line.flow_limits)
                yield CostCurve(grid.dc_pf[d], curve, f"DC line {d}")

    def lift(self, grid: Grid, relaxation: LiftingData, demands: Demands) -> None:
        relaxation.dc_mix, relaxation.dc_hull = pyo.VarList(bounds=(0, 1)), pyo.ConstraintList()
        for d, is_reversed in grid.dc_reversed.items():
            is_whole = (
                is_reversed.value in (0, 1) if is_reversed.fixed else is_reversed.is_integer()
            )
            if is_whole and all(grid.as_built("dc_one_way", (d, way)) for way in WAYS):
                _add_hull(grid, relaxation, d, is_reversed.fixed or is_reversed in demands.used)

    def replaced_constraints(self, grid: Grid, relaxation: LiftingData) -> Iterator[ConstraintData]:
        return (constraint for _, constraint in grid.unedited("dc_one_way"))

    def strengthen(self, grid: Grid, strengthening: Strengthening) -> None:
        for mix in filter(strengthening.is_in_use, grid.relaxation.dc_mix.values()):
            strengthening.add(Quantity(mix, 1.0, (1, 1), (0, 1), whole=True))

    def solution(self, grid: Grid, prices: Prices) -> dict[str, Flows]:
        flows = grid.dc_pf, grid.dc_qf, grid.dc_pt, grid.dc_qt
        return {d: Flows(*(pyo.value(flow[d]) for flow in flows)) for d in grid.dc_pf}


def _links(grid: Grid) -> dict[str, DCLink]:
    return {name: as_link(line) for name, line in grid.case.network.dc_lines.items()}


def _ways(grid: Grid, name: str, is_reversed: Expr) -> dict[str, tuple[Expr, Expr]]:
    """The flow of each way, and whether that way is open."""
    returned = grid.dc_returned[name]
    ways = (returned, is_reversed), (grid.dc_pf[name] + returned, 1 - is_reversed)
    return dict(zip(WAYS, ways, strict=True))


def _add_hull(grid: Grid, relaxation: LiftingData, name: str, keep_binary: bool) -> None:
    """A mixture of the two ways. The flow's sign tells the way better than rounding that would."""
    sent, mix = grid.dc_pf[name], grid.dc_reversed[name]
    if not keep_binary:
        relaxation.derived[mix] = pyo.Expr_if(sent <= 0, 1, 0)
        mix = relaxation.dc_mix.add()
        relaxation.note(grid.dc_reversed[name], mix)
    relaxation.rely_on(grid.dc_one_way[name, way] for way in WAYS)
    low, high = relaxation.fit(sent)
    limits = dict(zip(WAYS, (max(-low, 0), max(high, 0)), strict=True))
    for way, (flow, is_open) in _ways(grid, name, mix).items():
        if limits[way] < math.inf:
            row = relaxation.dc_hull.add(flow <= limits[way] * is_open)
            relaxation.note(grid.dc_one_way[name, way], row)


def _warn_of_amended_losses(grid: Grid) -> None:
    network = grid.case.network
    if amended := [d for d, line in network.dc_lines.items() if isinstance(line, AmendedDCLink)]:
        warn(
            f"{network.name}: by MATPOWER's law, LOSS0 + LOSS1·PF, the losses of DC line "
            f"{amended[0]} can be negative ({len(amended)} such lines). They are taken as "
            "|LOSS1| of the power sent either way, plus LOSS0 if that is positive. "
            "For other losses, write a line for each direction",
            stacklevel=2,
        )
