"""What an operator reads first: the verdict, before and after, and the worth of a MVAr."""

from typing import NamedTuple

from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.solution import Solution
from pyomo_orpd.results import wording
from pyomo_orpd.results.advice_orders import action_count
from pyomo_orpd.results.figures import Figures
from pyomo_orpd.results.naming import VOLTAGE_DIGITS, Naming, counted
from pyomo_orpd.results.tables import Tables

_NO_LIMIT = 9999.0  # MVAr: files write this much, or more, for a limit that does not exist
_SMALL_RESERVE = 10  # MVAr: below this, a reserve is shown to the kVAr
_MOST_PLACES = 5  # at which the worth of a MVAr is shown
_WORTHLESS = 1e-6  # of the objective's unit for each MVAr: the error of a solver's prices
WORTH = "Where a MVAr is worth most"
WORTH_REMARK = (
    "Each figure is a slope in the state after all orders, so it holds for small amounts."
)


class Reserve(NamedTuple):
    """The MVAr that the generators with reactive limits have left, each way."""

    up: float
    down: float
    unlimited: int  # generators, which are not counted


def verdict(result: Figures) -> str:
    """Say how a job ended. Advice does not claim that what stays broken is the least possible."""
    if result.actions is None or not result._has_dispatch:
        return wording.verdict(result)
    state = "all limits hold" if result.status == "feasible" else "limits stay broken"
    count = f"after {action_count(result.actions)}" if result.actions else "with no action"
    if outages := unsecured_outages(result):
        count += f", with {counted(outages, 'outage')} not secured"
    return f"{state} {count}; advised {wording.duration(result)}"


def unsecured_outages(result: Figures) -> int:
    return len(result.security["unsecured"]) if result.security else 0


def headline(result: Figures) -> str:
    return f"{result.case}: {verdict(result)}"


def before_and_after(result: Figures) -> list[tuple[str, str, str]]:
    """Return the label of each main figure, its value as the case stands, and its value after."""
    rows = {label: (old, new) for label, old, new in wording.comparison(result)}
    if not rows:
        return []
    network = result._known_case().network
    before, after = (_of_state(network, state) for state in (result._present, result._solution))
    for label in before | after:
        rows[label] = before.get(label, wording.NOT_KNOWN), after.get(label, wording.NOT_KNOWN)
    if result.objective_name == "loss":  # the total generation only repeats the losses
        rows.pop(wording.quantity("loss"), None)
    order = dict.fromkeys(["limits broken", *before, *after, "losses", *rows])
    return [(label, *rows[label]) for label in order if label in rows]


def reserve(network: Network, state: Solution) -> Reserve:
    up, down, unlimited = 0.0, 0.0, 0
    for name, unit in network.generators.items():
        output = state.generators[name]
        low, high = unit.reactive_range(output.real, state.buses[unit.bus].vm)
        if max(-low, high) * network.base_mva >= _NO_LIMIT - 1e-6:
            unlimited += 1
        else:
            up, down = up + max(0.0, high - output.imag), down + max(0.0, output.imag - low)
    return Reserve(up * network.base_mva, down * network.base_mva, unlimited)


def megavars(power: float) -> str:
    return f"{power:,.{3 if power < _SMALL_RESERVE else 1}f} MVAr"


def dearest_buses(result: Tables) -> dict[str, float]:
    """Return what one more MVAr saves at the buses where it matters most.

    The saving is in the objective's unit. Where it is negative, absorbing a MVAr saves as much. A
    bus is passed over if it shares a station or a branch with a dearer bus that is listed.
    """
    if result._solution is None or not getattr(result, "objective_name", None):
        return {}
    case = result._known_case()
    names, network = Naming(case), case.network
    prices = {
        bus: state.price.imag / network.base_mva
        for bus, state in result._solution.buses.items()
        if state.price is not None and not network.buses[bus].is_star_point
    }
    stations, near = dict[str, str](), set[str]()
    for bus in sorted(prices, key=lambda bus: -abs(prices[bus])):
        if len(stations) == _MOST_PLACES or not abs(prices[bus]) > _WORTHLESS:
            break
        if bus not in near and stations.setdefault(names.station(bus) or bus, bus) == bus:
            near.update(*(each[:2] for each in network.branches.values() if bus in each[:2]))
    return {bus: prices[bus] for bus in stations.values()}


def worth_of_a_mvar(result: Figures) -> list[tuple[str, str]]:
    """Return each of the dearest places, and what a MVAr saves there."""
    if len(result.grids) > 1 or not (prices := dearest_buses(result)):
        return []
    names = Naming(result._known_case())

    def saving(price: float) -> str:
        if result.objective_name == "loss":
            return f"{1000 * price:,.1f} kW" if price > 1e-3 else f"{1000 * price:.2g} kW"
        return wording.amount(price, result.objective_name)

    return [
        (
            names.element(f"bus {bus}") + (f", {kv:.4g} kV" if (kv := names.base_kv(bus)) else ""),
            f"each MVAr {'supplied' if price > 0 else 'absorbed'} saves {saving(abs(price))}",
        )
        for bus, price in prices.items()
    ]


def _of_state(network: Network, state: Solution | None) -> dict[str, str]:
    if state is None:
        return {}
    voltages = [state.buses[k].vm for k, bus in network.buses.items() if not bus.is_star_point]
    low, high = (f"{end(voltages):.{VOLTAGE_DIGITS}f}" for end in (min, max))
    found, left = {"voltages": f"{low} to {high} p.u."}, reserve(network, state)
    if left.unlimited < len(network.generators):
        found["reactive reserve, up"] = megavars(left.up)
        found["reactive reserve, down"] = megavars(left.down)
    else:
        found["reactive reserve"] = "unlimited"
    return found
