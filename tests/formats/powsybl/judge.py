"""PowSyBl's own load flow, and what it finds."""

import numpy as np
import pytest

from pyomo_orpd.formats.powsybl.to_egret import convert

pp = pytest.importorskip("pypowsybl")

TIGHT = {"newtonRaphsonConvEpsPerEq": "1e-10", "slackBusPMaxMismatch": "1e-5"}


def load_flow(network, **options):
    """With the slack at our reference bus, which a network does not always name."""
    buses = network.get_bus_breaker_view_buses(all_attributes=True)
    ours = convert(network)["elements"]["bus"]
    slacks = [bus for bus in buses.index if ours[bus]["matpower_bustype"] == "ref"]
    named = {"slackBusSelectionMode": "NAME", "slackBusesIds": ",".join(buses.bus_id[slacks])}
    options = {"distributed_slack": False, "read_slack_bus": False} | options
    parameters = pp.loadflow.Parameters(
        write_slack_bus=False, provider_parameters=TIGHT | named, **options
    )
    results = pp.loadflow.run_ac(network, parameters)
    assert all(each.status == pp.loadflow.ComponentStatus.CONVERGED for each in results)
    return sum(slack.active_power_mismatch for each in results for slack in each.slack_bus_results)


def voltage_difference(network, data):
    """The largest, in per unit, between the phasors of the last load flow and of a solved case."""
    buses = network.get_bus_breaker_view_buses(all_attributes=True).dropna(subset="v_mag")
    kv = network.get_voltage_levels().nominal_v[buses.voltage_level_id].to_numpy()
    theirs = buses.v_mag / kv * np.exp(1j * np.radians(buses.v_angle))
    solved = [data.data["elements"]["bus"][name] for name in buses.index]
    turns = np.array([bus["vm"] * np.exp(1j * np.radians(bus["va"])) for bus in solved]) / theirs
    common = turns.groupby(buses.synchronous_component).transform(lambda each: each.iloc[0])
    return abs((turns * abs(common) / common - 1) * theirs).max()


def losses(network):
    """In MW: all that enters branches and shunts."""
    lines = network.get_boundary_lines(all_attributes=True)
    tables = [
        network.get_lines()[["p1", "p2"]],
        network.get_2_windings_transformers()[["p1", "p2"]],
        network.get_3_windings_transformers()[["p1", "p2", "p3"]],
        network.get_shunt_compensators(attributes=["p"]),
        lines[["p"]],
        lines[~lines.paired][["boundary_p"]],
    ]
    return sum(np.nansum(table.to_numpy(float)) for table in tables)


def worst_excess(network):
    """Over all limits of voltage, current and apparent power, relative to the limit."""
    buses = network.get_buses().join(network.get_voltage_levels(), "voltage_level_id", rsuffix="_")
    found = [
        *(buses.v_mag / buses.high_voltage_limit.fillna(1.1 * buses.nominal_v) - 1),
        *(1 - buses.v_mag / buses.low_voltage_limit.fillna(0.9 * buses.nominal_v)),
    ]
    kinds = "lines", "2_windings_transformers", "3_windings_transformers", "boundary_lines"
    flows = {k: row for t in kinds for k, row in getattr(network, f"get_{t}")().iterrows()}
    for limit in network.get_loading_limits().reset_index().itertuples():
        # A tie line lists the limits of its halves again.
        if limit.acceptable_duration == -1 and limit.element_type != "TIE_LINE":
            row, n = flows[limit.element_id], {"ONE": 1, "TWO": 2, "THREE": 3}.get(limit.side, "")
            flow = row[f"i{n}"] if limit.type == "CURRENT" else np.hypot(row[f"p{n}"], row[f"q{n}"])
            found.append(flow / limit.value - 1)
    units = network.get_generators(attributes=["q", "min_q_at_p", "max_q_at_p"])
    found += [*((-units.q - units.max_q_at_p) / 100), *((units.min_q_at_p + units.q) / 100)]
    return np.nanmax(found)
