"""Regulators and CGMES sets as operators have them, against PowSyBl's own load flow."""

import re
import zipfile

import pytest
from pytest import approx

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.formats.powsybl.archives import packed
from tests.formats.powsybl import networks, versions
from tests.formats.powsybl.judge import load_flow, pp, voltage_difference


def solve(network):
    return orpd.solve(network, relaxation="tcr2")


def test_the_result_has_the_targets_that_apply_sets():
    network = networks.regulating()
    orpd.apply(result := solve(network), network)
    again = {each["name"]: each for each in solve(network).regulators}
    assert again.keys() == {"t", "bank"}
    for each in result.regulators:
        assert each["target_before"] == approx(105 / 110)
        assert again[each["name"]]["target_before"] == approx(result.buses.vm[each["at"]])
        assert each["high"] - each["low"] == approx(each["high_before"] - each["low_before"])


@pytest.mark.skipif(not versions.IS_NEW, reason="pypowsybl 1.16 does not show the mode")
def test_a_tap_changer_that_follows_reactive_power_keeps_its_mode():
    follows = {"regulation_mode": "REACTIVE_POWER", "regulation_value": 5.0, "regulating": True}
    network = networks.feeder()
    networks.add_ratio_taps(network, target_deadband=2.0, regulated_side="TWO", **follows)
    orpd.apply(result := solve(network), network)
    load_flow(network)
    tap = network.get_ratio_tap_changers(attributes=list(follows)).loc["t"]
    flow = network.get_2_windings_transformers().q2["t"]
    assert tap.tolist() == ["REACTIVE_POWER", approx(flow, abs=1e-4), True]
    assert result.regulators[0]["target"] == approx(flow, abs=1e-4)


@pytest.mark.slow
def test_a_phase_shifter_that_limits_a_current_is_to_be_locked():
    network = networks.add_phase_taps(networks.feeder(), target_deadband=0.0, regulated_side="ONE")
    network.update_phase_tap_changers(id="t", regulation_value=900.0)
    network.update_phase_tap_changers(id="t", regulating=True)
    [regulator] = solve(network).regulators
    assert "a current passes its threshold" in regulator["lock"]


def test_a_generator_holds_a_voltage_where_none_did():
    network = networks.feeder()
    network.update_generators(id="source", **versions.giving(0.0) | versions.regulating(False))
    result = solve(network)
    with pytest.warns(orpd.ORPDWarning, match="no generator holds a voltage.*'source'"):
        orpd.apply(result, network)
    load_flow(network)
    assert voltage_difference(network, result.model_data) < 1e-6


def test_only_the_working_variant_gets_the_dispatch():
    network = networks.regulating()
    network.clone_variant("InitialState", "other")
    orpd.apply(result := solve(network), network)
    load_flow(
        network, transformer_voltage_control_on=True, shunt_compensator_voltage_control_on=True
    )
    assert voltage_difference(network, result.model_data) < 1e-6
    network.set_working_variant("other")
    assert [each["target_before"] for each in solve(network).regulators] == approx([105 / 110] * 2)


@pytest.mark.slow
def test_shares_that_change_in_other_variants_are_warned_of():
    network = networks.remote_plants()
    network.clone_variant("InitialState", "other")
    with pytest.warns(orpd.ORPDWarning, match="one q_percent for all variants"):
        orpd.apply(solve(network), network)


@pytest.mark.slow
def test_a_solved_network_balances_at_its_boundaries_and_star_points(tmp_path, capsys):
    network = pp.network.create_micro_grid_be_network()
    pp.loadflow.run_ac(network)
    network.save(path := tmp_path / "solved.xiidm", "XIIDM")
    assert main(["info", str(path)]) == 0
    assert float(re.search(r"stored voltages is (\S+) MVA", capsys.readouterr().out)[1]) < 1


def test_stations_and_names_are_kept():
    network = networks.feeder()
    network.update_substations(id="S", country="BE")
    network.update_lines(id="cd", name="Mill Lane")
    labels = load_case(network).labels
    assert labels.places["c"][:2] == ("S", "BE") and labels.titles["branch", "cd"] == "Mill Lane"


def files_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def header(text, tag):
    return re.search(rf'{tag}(?: rdf:\w+="|>)([^"<]*)', text)[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["own", "micro_grid_merged.zip"])
def test_each_new_ssh_is_the_next_version_of_its_own_part(name, tmp_path, shared):
    source = shared / "cases/field" / name
    if name == "own":
        network, source = networks.three_windings("TWO"), tmp_path / "own.zip"
        source.write_bytes(network.save_to_binary_buffer("CGMES").getvalue())
    elif not source.exists():
        pytest.skip("needs the public CGMES sets in ../shared")
    result = solve(source)
    orpd.write_case(result.model_data, path := tmp_path / "solved.zip")
    old, new = files_of(source), files_of(path)
    changed = [file for file in old if old[file] != new[file]]
    assert changed == [file for file in old if "SSH" in file] and old.keys() == new.keys()
    for before, after in ((old[file], new[file]) for file in changed):
        assert (
            header(after, "Supersedes") == header(before, "FullModel") != header(after, "FullModel")
        )
        assert int(header(after, "Model.version")) == int(header(before, "Model.version")) + 1
        assert header(after, "modelingAuthoritySet") == header(before, "modelingAuthoritySet")
    load_flow(network := pp.network.load(path))
    assert voltage_difference(network, result.model_data) < 1e-6


@pytest.mark.slow
def test_a_set_without_its_boundary_asks_for_it(tmp_path, shared):
    if not (source := shared / "cases/field/micro_grid_t4.zip").exists():
        pytest.skip("needs the public CGMES sets in ../shared")
    kept = {name: text.encode() for name, text in files_of(source).items() if "_BD" not in name}
    (path := tmp_path / "set.zip").write_bytes(packed(kept))
    with pytest.raises(orpd.CaseError, match="lacks the boundary set"):
        orpd.read_case(path)
