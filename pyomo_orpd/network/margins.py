"""The margin that voltages keep from their limits, as long as the grid is intact."""

from collections.abc import Mapping
from dataclasses import replace

from pyomo_orpd.network.control_tables import ControlTables, Path
from pyomo_orpd.network.equipment import Bus, Network
from pyomo_orpd.network.merging import merged

_DIGITS = 12  # so that 0.95 + 0.05 and 1.05 − 0.05 are the same number


def with_margins(network: Network, controls: ControlTables, tables: Mapping[str, Path]) -> Network:
    """Narrow the normal limits of buses. `tables` says which table gives each bus its margin.

    Buses that switches join are narrowed from the band that they share. A voltage that is fixed
    has no margin, and neither has a lower limit of 0.
    """
    if not tables:
        return network
    whole, buses = merged(network), dict(network.buses)
    for name, path in tables.items():
        margin, shared = controls.get(path)["margin"], whole.buses[whole.bus_of(name)]
        if margin and shared.v_min < shared.v_max:
            buses[name] = _narrowed(buses[name], shared, margin)
            if buses[name].v_min > buses[name].v_max:
                raise controls.error(
                    path,
                    f"a margin of {margin:g} leaves bus {name} no voltage between its limits of "
                    f"{shared.v_min:g} and {shared.v_max:g}; the margin is in per unit, so give "
                    f"at most {(shared.v_max - shared.v_min) / 2:.4g}",
                )
    return replace(network, buses=buses)


def _narrowed(bus: Bus, shared: Bus, margin: float) -> Bus:
    """Return the bus with a margin. Its emergency limits stay as wide as they were."""
    low, high = bus.emergency_band()
    return bus._replace(
        v_min=round(shared.v_min + margin, _DIGITS) if shared.v_min else 0.0,
        v_max=round(shared.v_max - margin, _DIGITS),
        emergency_v_min=low or shared.emergency_band()[0],
        emergency_v_max=high,
    )
