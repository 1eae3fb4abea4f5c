import pytest

import pyomo_orpd as orpd
from pyomo_orpd.errors import CaseError, ORPDWarning
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.powsybl.applying import apply
from tests.formats.powsybl import networks
from tests.formats.powsybl.judge import load_flow, losses, voltage_difference, worst_excess

EXAMPLES = [
    "micro_grid_be_network",
    "micro_grid_nl_network",
    pytest.param("both_micro_grids", marks=pytest.mark.slow),
    "ieee14",
]


def solved(network, relaxation="tcr2", **controls):
    return orpd.solve(network, relaxation=relaxation, controls=controls)


def check_is_reproduced(network, result, **options):
    mismatch = load_flow(network, **options)
    assert losses(network) == pytest.approx(result.losses_mw, rel=1e-4)
    assert abs(mismatch) < 1e-3
    assert voltage_difference(network, result.model_data) < 1e-5
    assert worst_excess(network) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("name", [*EXAMPLES, *networks.SMALL])
def test_powsybl_finds_the_dispatch_that_was_applied(name):
    network = networks.made(name)
    before = network.save_to_string()
    result = solved(network, taps={"phase_shifters": name == "phase"})
    assert network.save_to_string() == before
    orpd.apply(result, network)
    check_is_reproduced(network, result)


@pytest.mark.slow
@pytest.mark.parametrize("relaxation", ["tcr2", "sdr3"])
def test_the_bound_and_the_dispatch_hold_against_each_step_of_a_table(relaxation):
    """Only the tap can move, so PowSyBl's load flows try all that there is."""
    network = networks.made("steps that change everything")
    found = {}
    for position in range(networks.LOWEST, 3):
        network.update_ratio_tap_changers(id="t", tap=position)
        load_flow(network)
        found[position] = losses(network)
    network.update_ratio_tap_changers(id="t", tap=0)
    result = solved(
        network,
        relaxation,
        buses={"v_min": 0.8, "v_max": 1.2},
        bus={"a": dict.fromkeys(["v_min", "v_max"], 224 / 220)},
    )
    orpd.apply(result, network)
    assert network.get_ratio_tap_changers(attributes=["tap"]).tap["t"] == min(found, key=found.get)
    assert result.losses_mw == pytest.approx(min(found.values()), rel=1e-6)
    assert result.lower_bound - 90 <= min(found.values()) + 1e-6
    assert result.lower_bound - 90 == pytest.approx(min(found.values()), rel=1e-3)
    assert orpd.power_flow(result.model_data).losses_mw == pytest.approx(result.losses_mw, rel=1e-6)


@pytest.mark.slow
def test_regulating_devices_stay_where_they_were_put():
    network = networks.regulating()
    orpd.apply(result := solved(network), network)
    options = {"transformer_voltage_control_on": True, "shunt_compensator_voltage_control_on": True}
    check_is_reproduced(network, result, **options)


@pytest.mark.slow
def test_a_phase_tap_changer_moves_only_if_asked_and_then_holds_its_new_flow():
    flow = {"regulation_mode": "ACTIVE_POWER_CONTROL", "regulated_side": "TWO"}
    network = networks.add_phase_taps(networks.meshed(), target_deadband=1.0, **flow)
    network.update_phase_tap_changers(id="t", regulation_value=-20.0)
    network.update_phase_tap_changers(id="t", regulating=True)
    orpd.apply(solved(network), network)
    assert network.get_phase_tap_changers().tap["t"] == 2
    orpd.apply(result := solved(network, taps={"phase_shifters": True}), network)
    assert network.get_phase_tap_changers().tap["t"] != 2
    check_is_reproduced(network, result, phase_shifter_regulation_on=True)


@pytest.mark.slow
def test_plants_that_pull_against_each_other_hold_their_reactive_power():
    network = networks.remote_plants(far_range=(-20.0, -5.0))
    result = solved(network)
    with pytest.warns(ORPDWarning, match="hold their reactive power instead: .?at e"):
        orpd.apply(result, network)
    check_is_reproduced(network, result)


@pytest.mark.slow
def test_hvdc_converters_and_a_node_breaker_topology():
    network = networks.example("four_substations_node_breaker_network")
    orpd.apply(result := solved(network), network)
    check_is_reproduced(network, result)


@pytest.fixture(scope="module")
def dispatch():
    return solved(networks.regulating()).model_data


@pytest.mark.parametrize(
    ("kind", "name", "key", "value", "message"),
    [
        ("branch", "t", "position", 0.5, "'t'"),
        ("shunt", "mixed", "position", 4, "'mixed'"),
        ("generator", "source", "qg", "much", "'source'"),
        ("bus", "a", "vm", -1.0, "PowSyBl refuses"),
    ],
)
def test_all_settings_are_written_or_none(dispatch, kind, name, key, value, message):
    network, spoilt = networks.regulating(), dispatch.clone()
    spoilt.data["elements"][kind][name][key] = value
    before = network.save_to_string()
    with pytest.raises(CaseError, match=message):
        apply(Elements(spoilt), network)
    assert network.save_to_string() == before


def test_another_network_is_refused(dispatch):
    network = networks.regulating()
    network.update_lines(id="de", connected1=False)
    with pytest.raises(CaseError):
        apply(Elements(dispatch), network)


def test_steps_that_only_the_controls_have_are_refused():
    network = networks.feeder()
    result = solved(network, tap={"t": {"locked": False, "ratios": [0.96, 0.97]}})
    with pytest.raises(CaseError, match="'t' has another setting"):
        orpd.apply(result, network)
