"""Batteries and SVCs regulate as in PowSyBl's load flow, under each version of pypowsybl."""

import re

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.errors import ORPDWarning
from tests.formats.powsybl import networks, versions
from tests.formats.powsybl.judge import load_flow, pp, voltage_difference

pytestmark = pytest.mark.filterwarnings("error::DeprecationWarning", "error::FutureWarning")


def check_agrees(network):
    flow = orpd.power_flow(network)
    load_flow(network)
    assert voltage_difference(network, flow.model_data) < 1e-6


def susceptance(network):
    return orpd.read_case(network).data["elements"]["shunt"]["svc"]["bs"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["battery that holds a voltage", "SVC with a slope"])
def test_a_file_agrees_when_it_is_read_and_when_it_is_written(name, tmp_path):
    source, output = tmp_path / "grid.xiidm", tmp_path / "solved.xiidm"
    networks.made(name).save(source)
    result = orpd.solve(source, relaxation="tcr2")
    orpd.write_case(result.model_data, output)
    for path in source, output:
        load_flow(network := pp.network.load(path))
        assert voltage_difference(network, orpd.power_flow(path).model_data) < 1e-6
    assert voltage_difference(network, result.model_data) < 1e-5


def test_a_slope_is_named_and_outlasts_apply():
    network = networks.compensator(slope=0.05)
    with pytest.warns(ORPDWarning, match="slopes of SVCs are not modelled.*svc"):
        result = orpd.solve(network, relaxation="tcr2")
    orpd.apply(result, network)
    assert 'slope="0.05"' in network.save_to_string()


@pytest.mark.parametrize("side", ["ONE", "TWO"])
def test_a_battery_holds_the_named_end_of_a_line(side, tmp_path):
    """pypowsybl cannot name the side of a terminal, so the test edits a file."""
    text, count = re.subn(
        'terminalRef id="village"',
        f'terminalRef id="de" side="{side}"',
        networks.battery("village").save_to_string(),
    )
    assert count == 1
    (tmp_path / "grid.xiidm").write_text(text)
    check_agrees(network := pp.network.load(tmp_path / "grid.xiidm"))
    held = {"ONE": "d", "TWO": "e"}[side]
    assert network.get_bus_breaker_view_buses().v_mag[held] == pytest.approx(108.0)


@pytest.mark.parametrize("mode", ["VOLTAGE", "REACTIVE_POWER"])
def test_an_svc_meets_its_target_though_the_last_load_flow_is_out_of_date(mode):
    load_flow(network := networks.compensator(mode))
    network.update_loads(id="town", q0=32.0)
    check_agrees(network)


def test_an_svc_keeps_its_susceptance_of_a_load_flow_that_is_up_to_date():
    load_flow(network := networks.compensator())
    absorbed = network.get_static_var_compensators(attributes=["q"]).q["svc"]
    assert susceptance(network) == pytest.approx(-absorbed / (108 / 110) ** 2, rel=1e-9)


def test_two_svcs_meet_their_targets_together():
    check_agrees(networks.add_svc(networks.compensator(), "other", "e", kv=108.5))


def test_an_svc_that_is_off_or_disconnected_gives_nothing():
    for change in {"regulating": False}, {"connected": False}:
        network = networks.compensator()
        network.update_static_var_compensators(id="svc", **change)
        check_agrees(network)


def test_an_svc_beside_a_generator_that_holds_the_same_voltage():
    network = networks.compensator()
    networks.add_generator(network, "plant", "d", **versions.holding(108.0))
    check_agrees(network)


def test_a_reactive_target_beyond_the_range_of_an_svc_is_limited_and_named():
    network = networks.compensator("REACTIVE_POWER", b_max=2e-4)
    with pytest.warns(ORPDWarning, match="beyond its range starts at its limit.*svc"):
        orpd.power_flow(network)
    assert susceptance(network) == pytest.approx(2e-4 * 110**2)


def test_a_network_without_a_power_flow_is_still_read():
    network = networks.compensator()
    network.update_loads(id="town", p0=6000.0)
    assert susceptance(network) == 0
    assert not orpd.power_flow(network).converged
