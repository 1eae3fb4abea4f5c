"""Shunts with any admittance in each section, against PowSyBl's load flow at each count."""

import pytest
from pytest import approx

import pyomo_orpd as orpd
from tests.formats.powsybl import networks
from tests.formats.powsybl.judge import load_flow, losses, pp, voltage_difference

SECTIONS = {  # g and b in siemens, with one section on, with two, and so on
    "losses out of proportion": [(1e-7, 4e-4), (1e-6, 9e-4), (4e-5, 2e-3)],
    "one susceptance twice": [(6e-6, 2e-3), (1e-7, 2e-3), (3e-6, 2e-3)],
    "a resistor and a reactor": [(2e-5, 0.0), (1e-6, -5e-4), (2e-6, 1.5e-3)],
}
COUNT = ["section_count"]
LOAD = 90  # MW, which the objective counts on top of the losses
# With the source's voltage held, only the bank can move, so load flows try all that there is.
CONTROLS = {"bus": {"a": dict.fromkeys(["v_min", "v_max"], 224 / 220)}}


def with_sections(name):
    network = networks.feeder()
    place = networks.at("d") | {"model_type": "NON_LINEAR", "section_count": 1}
    sections = networks.table("bank", [{"g": g, "b": b} for g, b in SECTIONS[name]])
    network.create_shunt_compensators(networks.table("bank", [place]), non_linear_model_df=sections)
    return network


def losses_by_count(network):
    found = []
    for count in range(4):
        network.update_shunt_compensators(id="bank", section_count=count)
        load_flow(network)
        found.append(losses(network))
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", SECTIONS)
def test_the_best_count_is_found_proven_and_applied(name):
    network, found = with_sections(name), losses_by_count(with_sections(name))
    result = orpd.solve(network, controls=CONTROLS, gap=1e-4)
    assert result.losses_mw == approx(min(found), rel=1e-5)
    assert result.certified and min(found) - 1e-3 < result.lower_bound - LOAD <= min(found) + 1e-6
    orpd.apply(result, network)
    assert network.get_shunt_compensators(attributes=COUNT).section_count["bank"] == found.index(
        min(found)
    )
    load_flow(network)
    assert voltage_difference(network, result.model_data) < 1e-6


@pytest.mark.slow
def test_the_sections_of_cgmes_are_read_and_the_best_is_written(tmp_path):
    with_sections("one susceptance twice").save(tmp_path / "grid.zip", format="CGMES")
    found = losses_by_count(pp.network.load(tmp_path / "grid.zip"))
    result = orpd.solve(tmp_path / "grid.zip", controls=CONTROLS, gap=1e-4)
    assert result.losses_mw == approx(min(found), rel=1e-5)
    orpd.write_case(result.model_data, tmp_path / "solved.zip")
    shunts = pp.network.load(tmp_path / "solved.zip").get_shunt_compensators(attributes=COUNT)
    assert shunts.section_count.tolist() == [found.index(min(found))]
