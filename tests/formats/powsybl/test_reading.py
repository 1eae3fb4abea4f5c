import json
import math

import numpy as np
import pytest

import pyomo_orpd as orpd
from pyomo_orpd.errors import CaseError, ORPDWarning
from pyomo_orpd.formats.powsybl.to_egret import convert
from tests.formats.powsybl import networks
from tests.formats.powsybl.judge import load_flow, losses, voltage_difference

EXAMPLES = [
    *(f"micro_grid_{country}_network" for country in ("be", "nl")),
    "both_micro_grids",
    *(f"ieee{size}" for size in (9, 14, 30, 57, 118, 300)),
    "four_substations_node_breaker_network",
    "metrix_tutorial_six_buses_network",
]


@pytest.mark.parametrize("name", [*EXAMPLES, *networks.SMALL])
def test_our_power_flow_is_powsybls(name):
    network = networks.made(name)
    data = convert(network)
    json.dumps(data, allow_nan=False)
    flow = orpd.power_flow(data)
    load_flow(network)
    assert voltage_difference(network, flow.model_data) < 1e-6
    assert flow.losses_mw == pytest.approx(losses(network), rel=1e-6)


def test_hvdc_converters_give_and_take_what_they_do_in_powsybl():
    network = networks.example("four_substations_node_breaker_network")
    elements = convert(network)["elements"]
    load_flow(network)
    for name, station in network.get_vsc_converter_stations(attributes=["p"]).iterrows():
        assert elements["generator"][name]["pg"] == pytest.approx(-station.p)
    for name, station in network.get_lcc_converter_stations().iterrows():
        load = elements["load"][name]
        assert (load["p_load"], load["q_load"]) == pytest.approx((station.p, station.q))


def test_a_network_shown_in_per_unit_gives_the_same_case():
    network = networks.regulating()
    expected = convert(network)
    network.per_unit = True
    assert convert(network) == expected
    assert network.per_unit


def test_a_tap_changer_that_cannot_move_under_load_is_locked_and_keeps_its_steps():
    branch = convert(networks.add_ratio_taps(networks.feeder(), oltc=False))["elements"]["branch"][
        "t"
    ]
    assert branch["orpd"]["locked"]
    ratios = [(225 / 220) / (115 / 110) / rho for rho in reversed(networks.RHOS)]
    assert branch["orpd"]["ratios"] == pytest.approx(ratios)
    assert [position for _, position in branch["position_table"]] == [2, 1, 0, -1, -2]


def add_limit(network, element, side, kind, value, duration=-1):
    limit = {"side": side, "type": kind, "value": value, "acceptable_duration": duration}
    network.create_loading_limits(element_id=element, name="limit", **limit)


def test_limits_are_in_mva_at_the_nominal_voltage():
    network = networks.feeder()
    add_limit(network, "ab", "ONE", "CURRENT", 500.0)
    add_limit(network, "t", "ONE", "APPARENT_POWER", 150.0)
    add_limit(network, "t", "TWO", "APPARENT_POWER", 140.0)
    branches = convert(network)["elements"]["branch"]
    assert branches["ab"]["current_rating_long_term"] == pytest.approx(math.sqrt(3) * 220 * 0.5)
    assert branches["ab"]["current_rating_factors"] == [1, 0]
    assert branches["t"]["rating_long_term"] == 140
    assert branches["t"]["rating_factors"] == pytest.approx([150 / 140, 1])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ieee9", "missing v_min is taken as 0.9 and v_max as 1.1"),
        ("open ends", "outside the main connected component.*g"),
        ("ratio and phase", "phase tap changer beside a ratio tap changer.*t"),
        ("other sources", "not started.*at rest"),
        ("four_substations_node_breaker_network", "HVDC lines are held.*HVDC1"),
        ("micro_grid_nl_network", "temporary limits"),
    ],
)
def test_what_is_assumed_or_left_out_is_named(name, message):
    with pytest.warns(ORPDWarning, match=message):
        orpd.power_flow(networks.made(name))


def test_a_limit_on_active_power_is_named():
    add_limit(network := networks.feeder(), "cd", "ONE", "ACTIVE_POWER", 70.0)
    with pytest.warns(ORPDWarning, match="limits on active power.*cd"):
        orpd.power_flow(network)


@pytest.mark.parametrize("power", [10.0, 50.0, 90.0, 140.0])
def test_a_curve_with_dents_is_narrowed_but_not_at_the_present_power(power):
    network = networks.feeder()
    network.update_generators(id="source", target_p=power, max_p=150.0)
    curve = {"p": [20.0, 60.0, 100.0], "min_q": [-90.0, -70.0, -80.0], "max_q": [95.0, 60.0, 55.0]}
    network.create_curve_reactive_limits(id=["source"] * 3, **curve)
    powers, least, most = np.transpose(
        convert(network)["elements"]["generator"]["source"]["capability_curve"]
    )
    assert orpd.power_flow(network).converged
    for each in power, *powers:
        network.update_generators(id="source", target_p=each)
        limits = ["min_q_at_target_p", "max_q_at_target_p"]
        unit = network.get_generators(attributes=limits).loc["source"]
        low, high = np.interp(each, powers, least), np.interp(each, powers, most)
        assert unit.min_q_at_target_p - 1e-9 <= low <= high <= unit.max_q_at_target_p + 1e-9
        if each == power:
            assert (low, high) == pytest.approx((unit.min_q_at_target_p, unit.max_q_at_target_p))


def test_the_slack_terminal_is_the_reference():
    network = networks.example("ieee14")
    network.create_extensions("slackTerminal", voltage_level_id="VL2", element_id="B2-G")
    network.remove_extensions("slackTerminal", ["VL1"])
    buses = convert(network)["elements"]["bus"]
    assert [name for name, bus in buses.items() if bus["matpower_bustype"] == "ref"] == ["B2"]


def test_a_network_without_set_points_is_refused():
    network = networks.feeder()
    network.set_min_validation_level(networks.pp.network.ValidationLevel.EQUIPMENT)
    network.update_loads(id="town", p0=math.nan)
    with pytest.raises(CaseError, match="load 'town' has no value for p_load"):
        convert(network)
