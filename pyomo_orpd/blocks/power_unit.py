"""The unit in which solvers measure a grid's powers. It follows the grid's size, not `baseMVA`."""

import math
from functools import lru_cache

import pyomo.environ as pyo

from pyomo_orpd.network.equipment import Network
from pyomo_orpd.solvers.units import set_unit

USUAL_MVA = 100.0  # the base that suits transmission grids, and the solvers' tolerances
# A grid that is far smaller or coarser gets another power of ten, which keeps
LEAST_TOTAL = 1 / 3  # all its demand together at about this many units or more,
MOST_EACH = 10.0  # and its average demand at about this many or less
SMALLEST_MVA, LARGEST_MVA = 1e-6, 1e9  # beyond any grid: absurd data must not overflow a unit
FAR_BEYOND = 1e3  # times all the demand of a grid: no flow or output comes near this


def demands(network: Network) -> list[float]:
    """The size of each load, shunt and generator that can consume, per unit."""
    sizes = [math.hypot(bus.pd, bus.qd) for bus in network.buses.values()]
    sizes += [abs(shunt.admittance) for shunt in network.shunts.values()]
    sizes += [-unit.p_min for unit in network.generators.values() if unit.p_max <= 0]
    return [size for size in sizes if 0 < size < math.inf]


def power_unit(network: Network) -> float:
    """In per unit. It is the same number of MVA on whatever base a grid is written."""
    sizes, mva = demands(network), USUAL_MVA
    if sizes:
        total = network.base_mva * sum(sizes)
        mva = min(mva, _nearest_power_of_ten(total / LEAST_TOTAL))
        mva = max(mva, _nearest_power_of_ten(total / len(sizes) / MOST_EACH))
    return mva / network.base_mva


@lru_cache(maxsize=4)  # it reads every bus, and each branch asks
def placeholder_size(network: Network) -> float:
    """Return the size from which a limit on power only stands for "none", as 99999 kA does.

    A relaxation leaves such limits out. That keeps its bound valid, and its certificate would
    otherwise have to pay for the solver's errors over their whole range.
    """
    generation = sum(abs(unit.pg) for unit in network.generators.values())
    return FAR_BEYOND * (max(sum(demands(network)), generation) or math.inf)


def mark_as_powers(network: Network, *variables: pyo.Var) -> None:
    unit = power_unit(network)
    for variable in variables:
        set_unit(variable, unit)


def _nearest_power_of_ten(value: float) -> float:
    return 10.0 ** round(math.log10(min(max(value, SMALLEST_MVA), LARGEST_MVA)))
