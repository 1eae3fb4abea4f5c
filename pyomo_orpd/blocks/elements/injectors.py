"""Further equipment that feeds power into one bus. Only its reactive power is optimised."""

from collections.abc import Iterator

import pyomo.environ as pyo

from pyomo_orpd.blocks.elements.kind import Grid, Injection, Kind, Prices, bounded
from pyomo_orpd.blocks.elements.limits import set_within_limits
from pyomo_orpd.blocks.power_unit import mark_as_powers


class Injectors(Kind):
    name, is_source, is_plain = "injectors", True, True

    def add_variables(self, grid: Grid) -> None:
        power = {name: each.power for name, each in grid.case.network.injectors.items()}
        if power:
            grid.injectors = names = pyo.Set(initialize=list(power))
            grid.p_injector = bounded(names, {k: (s.real, (s.real,) * 2) for k, s in power.items()})
            grid.q_injector = pyo.Var(names)
            set_within_limits(grid, "q_injector", {k: s.imag for k, s in power.items()})
            grid.require("p_injector", "q_injector")
            mark_as_powers(grid.case.network, grid.p_injector, grid.q_injector)

    def injections(self, grid: Grid) -> Iterator[Injection]:
        for name, each in grid.case.network.injectors.items():
            yield Injection(each.bus, grid.p_injector[name], grid.q_injector[name])

    def solution(self, grid: Grid, prices: Prices) -> dict[str, complex]:
        fed = zip(grid.case.network.injectors, self.injections(grid), strict=True)
        return {name: complex(each.p.value, each.q.value) for name, each in fed}
