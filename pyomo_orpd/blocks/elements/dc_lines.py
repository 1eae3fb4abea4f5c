"""DC lines, with the reactive power of their converters.

dc_pt    loss_constant + (loss_factor − 1)·dc_pf
"""

from collections.abc import Iterator

import pyomo.environ as pyo

from pyomo_orpd.blocks.elements.kind import (
    CostCurve,
    Grid,
    Injection,
    Kind,
    Prices,
    bounded,
    indexed,
)
from pyomo_orpd.network.solution import Flows


class DCLines(Kind):
    name = "dc_lines"

    def add_variables(self, grid: Grid) -> None:
        lines = grid.case.network.dc_lines.items()
        grid.dc_lines = names = pyo.Set(initialize=[d for d, _ in lines])
        grid.dc_pf = sent = bounded(names, {d: (0, (dc.p_min, dc.p_max)) for d, dc in lines})
        grid.dc_qf = bounded(names, {d: (0, (-dc.qf_max, -dc.qf_min)) for d, dc in lines})
        grid.dc_qt = bounded(names, {d: (0, (-dc.qt_max, -dc.qt_min)) for d, dc in lines})
        grid.dc_pt = indexed(
            pyo.Expression,
            {d: dc.loss_constant + (dc.loss_factor - 1) * sent[d] for d, dc in lines},
        )
        grid.require("dc_pf", "dc_qf", "dc_pt", "dc_qt")

    def injections(self, grid: Grid) -> Iterator[Injection]:
        for d, line in grid.case.network.dc_lines.items():
            yield Injection(line.from_bus, -grid.dc_pf[d], -grid.dc_qf[d])
            yield Injection(line.to_bus, -grid.dc_pt[d], -grid.dc_qt[d])

    def cost_curves(self, grid: Grid) -> Iterator[CostCurve]:
        for d, line in grid.case.network.dc_lines.items():
            if line.cost is not None:
                yield CostCurve(grid.dc_pf[d], line.cost, f"DC line {d}")

    def solution(self, grid: Grid, prices: Prices) -> dict[str, Flows]:
        flows = grid.dc_pf, grid.dc_qf, grid.dc_pt, grid.dc_qt
        return {d: Flows(*(pyo.value(flow[d]) for flow in flows)) for d in grid.dc_pf}
