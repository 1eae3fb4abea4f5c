"""The voltages that plots and pages show, before and after."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pyomo_orpd.network.solution import Solution
from pyomo_orpd.results.recheck import TOLERANCE
from pyomo_orpd.results.tables import Tables
from pyomo_orpd.results.violations import BROKEN

if TYPE_CHECKING:
    from pandas import DataFrame


def present_flow(result: Tables) -> Solution | None:
    """The power flow of the case as it stands, if it was run before a solve, and converged."""
    return getattr(result, "_present", None)


def bus_voltages(result: Tables) -> DataFrame:
    """The table of buses, with `vm_before` from the power flow if there is one.

    `excess_before` and `excess` are how far a voltage is outside its limits: 0 if by so little that
    the lists of broken limits leave it out.
    """
    buses, network = result.buses, result._known_case().network
    if (flow := present_flow(result)) is not None:
        buses["vm_before"] = [flow.buses[network.bus_of(name)].vm for name in buses.index]
    for when, tolerance in ("_before", BROKEN), ("", TOLERANCE):
        vm = buses[f"vm{when}"]
        excess = (vm - vm.clip(buses.v_min, buses.v_max)).abs()
        buses[f"excess{when}"] = excess.where(excess > tolerance, 0.0)
    return buses
