"""Public files, where they lie beside the checkout."""

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.results.mismatch import worst_mismatches
from pyomo_orpd.scenarios.outages import outage_list

REFUSED = {
    "fake.raw": "a RAW file begins with 0",
    "version_not_supported.raw": "this is version 29",
    "case_flag_not_supported.raw": "no bus data",
    "IEEE_14_buses_duplicate_ids.raw": "repeats bus 2",
    "issue_337.raw": "no generator in service",
    "trafos_for_sc_to_rxgb.raw": "no generator in service",
}


@pytest.fixture
def folder(shared):
    if not (shared / "cases/raw").is_dir():
        pytest.skip("needs the public PSS/E files in ../shared")
    return shared / "cases/raw"


@pytest.mark.slow
def test_each_file_is_read_or_refused_for_its_own_reason(folder):
    for path in folder.rglob("*.raw*"):
        if path.name in REFUSED:
            with pytest.raises(orpd.CaseError, match=REFUSED[path.name]):
                load_case(path)
        else:
            assert load_case(path).network.buses


@pytest.mark.parametrize(
    "name",
    ["go2_3022", "rts73", "illinois200", "southcarolina500", "powsybl/IEEE_14_bus_completed_rev35"],
)
def test_a_solved_file_balances(folder, name):
    case = load_case(folder / f"{name}.raw")
    assert worst_mismatches(case.network)["mismatch"]["mva"] < 0.1
    assert name != "go2_3022" or (len(case.tap_changers), len(case.banks)) == (
        981,
        401 - 2,
    )  # 2 are off


@pytest.mark.parametrize("name", ["go1_500", "go2_14", "go2_617"])
def test_every_contingency_finds_its_element(folder, name):
    path, case = folder / f"{name}.con", Elements(orpd.read_case(folder / f"{name}.raw"))
    found = outage_list(path, case)
    assert len(found) == path.read_text().count("CONTINGENCY")
    assert all(len(outage.elements) == 1 for outage in found)
