"""Loads of constant current or constant impedance.

`pl` and `ql` are the load at a voltage of 1. At any other, a bus takes
`current·(vm − 1) + impedance·(|v|² − 1)` more. In a relaxation, `voltage_envelope` ties vm to V_kk.
"""

from collections.abc import Iterator

from pyomo_orpd.blocks.elements.kind import Grid, Injection, Kind
from pyomo_orpd.modeling import Expr


class Loads(Kind):
    name = "loads"

    def injections(self, grid: Grid) -> Iterator[Injection]:
        return (Injection(bus, -p, -q) for bus, p, q in extra_loads(grid))


def extra_loads(grid: Grid) -> Iterator[tuple[str, Expr, Expr]]:
    for name, bus in grid.case.network.buses.items():
        if bus.current_load or bus.impedance_load:
            yield name, *bus.extra_load(grid.vm[name], grid.vm_squared[name])
