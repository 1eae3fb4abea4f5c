"""Which generators keep their active power, and which take up the imbalance."""

import math
from collections.abc import Mapping
from contextlib import suppress

from pyomo_orpd.errors import unknown
from pyomo_orpd.messages import warn
from pyomo_orpd.network.control_tables import ControlTables
from pyomo_orpd.network.devices import Names
from pyomo_orpd.network.equipment import Generator, Network
from pyomo_orpd.network.power_flow import NoPowerFlow, solve_power_flow, with_active_power
from pyomo_orpd.network.voltage_control import AT_LIMIT

UNKNOWN_LOSSES = 0.05  # of the load, where no power flow gives them: more than most grids lose


def active_power_controls(
    names: Names, network: Network, controls: ControlTables
) -> tuple[dict[str, Generator], dict[str, float]]:
    """The generators with the limits that the controls give them; and, where several take up the
    imbalance of an island, their shares."""
    table = controls.get(("active_power",))
    if "slack" in table and "fixed" not in table:
        cure = "or fixed = false, if it is only for the power flow and for outages"
        raise controls.error(["active_power"], f"a slack needs fixed = true; {cure}")
    known = names["generator"]
    for name in sorted(_named_weights(network, controls).keys() - set(known)):
        cause = unknown("slack", name, [*known, "reference", "distributed"])
        raise controls.error(["active_power"], cause)
    if not table.get("fixed"):
        return _with_locked_held(network, controls), {}

    shares = slack_shares(network, controls)
    generators = _held(network, shares)
    generators |= _widened_slacks(network, generators, shares)
    return generators, {name: share for name, share in shares.items() if share < 1}


def slack_shares(network: Network, controls: ControlTables) -> dict[str, float]:
    """The generators that take up each island's imbalance. By default, the reference's largest."""
    chosen, units = _named_weights(network, controls), network.generators
    islands: dict[str, dict[str, float]] = {}
    for name, unit in units.items():
        islands.setdefault(network.reference_of[unit.bus], {})[name] = chosen.get(name, 0)
    shares: dict[str, float] = {}
    for reference, weights in islands.items():
        if total := sum(weights.values()):
            shares |= {name: weight / total for name, weight in weights.items() if weight}
        else:
            shares[max(weights, key=lambda g: _fitness_as_slack(units[g], reference))] = 1.0
    return shares


def _fitness_as_slack(unit: Generator, reference: str) -> tuple[bool, bool, float]:
    is_statcom = unit.is_only_reactive and unit.max_current < math.inf
    return not is_statcom, unit.bus == reference, unit.p_max


def _named_weights(network: Network, controls: ControlTables) -> Mapping[str, float]:
    slack = controls.get(("active_power",)).get("slack", "reference")
    if slack == "reference":
        return {name: g.slack_weight for name, g in network.generators.items() if g.slack_weight}
    if slack == "distributed":  # one at a limit would stop the slack for all
        return {
            name: unit.p_max if math.isfinite(unit.p_max) else unit.pg
            for name, unit in network.generators.items()
            if unit.p_min < unit.pg < unit.p_max and unit.pg > 0
        }
    return slack if isinstance(slack, dict) else {str(slack): 1}


def _with_locked_held(network: Network, controls: ControlTables) -> dict[str, Generator]:
    """A locked generator is not ours to redispatch, so it keeps its power unless it is a slack."""
    tables = {g: controls.get(("generators",), ("generator", g)) for g in network.generators}
    free = {name: 0.0 for name, table in tables.items() if not table.get("locked")}
    return _held(network, free | slack_shares(network, controls))


def _held(network: Network, shares: Mapping[str, float]) -> dict[str, Generator]:
    """All but the slacks keep their power, or the nearest that their limits allow."""
    generators, clipped = dict(network.generators), []
    for name, unit in network.generators.items():
        if name not in shares:
            power = min(max(unit.pg, unit.p_min), unit.p_max)
            clipped += [name] * (power != unit.pg)
            generators[name] = unit._replace(pg=power, p_min=power, p_max=power)
    if clipped:
        message = f"{network.name}: the dispatch is outside its limits at {len(clipped)} "
        message += f"generators (first: {clipped[0]}), and is moved onto them where it is optimised"
        warn(message, stacklevel=2)
    return generators


def _widened_slacks(
    network: Network, generators: Mapping[str, Generator], shares: Mapping[str, float]
) -> dict[str, Generator]:
    """A slack that is outside its limits now cannot get back, as nothing else may move.

    So that limit is put beyond its present output, by as much as the losses.
    """
    present = {name: unit.pg for name, unit in generators.items()}
    losses = UNKNOWN_LOSSES * abs(sum(bus.pd for bus in network.buses.values()))
    with suppress(NoPowerFlow):
        state = solve_power_flow(with_active_power(network, present), shares)
        present, losses = (
            {g: power.real for g, power in state.generators.items()},
            abs(state.losses),
        )

    widened = {}
    for name in shares:
        unit, power = generators[name], present[name]
        if power > unit.p_max + AT_LIMIT:
            widened[name] = unit._replace(p_max=power + losses)
        elif power < unit.p_min - AT_LIMIT:
            widened[name] = unit._replace(p_min=power - losses)
    if widened:
        name, base = next(iter(widened)), network.base_mva
        unit, more = generators[name], f" and {len(widened) - 1} more" * (len(widened) > 1)
        warn(
            f"{network.name}: the slack gives {base * present[name]:.1f} MW at generator {name}, "
            f"outside its limits of {base * unit.p_min:g} to {base * unit.p_max:g} MW; as active "
            f"power is fixed, that limit{more} is widened",
            stacklevel=2,
        )
    return widened
