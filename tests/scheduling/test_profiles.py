"""The time series of pandapower networks, against pandapower's own power flow."""

import copy

import pandas as pd
import pytest

import pyomo_orpd as orpd
from pyomo_orpd.formats.pandapower.profiles import at_period, checked
from pyomo_orpd.scenarios.profiles import Profiles

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::pyomo_orpd.ORPDWarning")

TIMES = ["01.01.2016 23:45", "02.01.2016 00:00", "02.01.2016 00:15"]
LOAD, SUN = [4.0, 16.0, 10.0], [0.0, 3.0, 9.0]  # MW


def network():
    net = pp.create_empty_network()
    high, low, far = (
        pp.create_bus(net, kv, min_vm_pu=0.97, max_vm_pu=1.03) for kv in (110, 20, 20)
    )
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, low, "25 MVA 110/20 kV")
    pp.create_line(net, low, far, 2.0, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_load(net, far, 20.0, 5.0, index=7, profile="town")
    pp.create_sgen(net, far, 10.0, profile="sun")
    return net


def as_tables():
    tables = {("load", "p_mw"): {7: LOAD}, ("load", "q_mvar"): {7: [p / 4 for p in LOAD]}}
    tables |= {("sgen", "p_mw"): {0: SUN}, ("storage", "p_mw"): {}}
    return network(), {
        key: pd.DataFrame(each, TIMES if each else []) for key, each in tables.items()
    }


def as_simbench():
    net, factors = network(), [p / 20 for p in LOAD]
    net["profiles"] = {
        "load": pd.DataFrame({"time": TIMES, "town_pload": factors, "town_qload": factors}),
        "powerplants": pd.DataFrame({"time": TIMES}),
        "renewables": pd.DataFrame({"time": TIMES, "sun": [p / 10 for p in SUN]}),
        "storage": pd.DataFrame({"time": []}),
    }
    return net, None


def as_controllers():
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData

    net, data = network(), DFData(pd.DataFrame({"town": LOAD, "sun": SUN}, TIMES))
    ConstControl(net, "load", "p_mw", [7], ["town"], data)
    ConstControl(net, "load", "q_mvar", 7, "town", data, scale_factor=0.25)
    ConstControl(net, "sgen", "p_mw", [0], ["sun"], data)
    return net, None


@pytest.mark.slow
@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize("make", [as_tables, as_simbench, as_controllers])
def test_each_period_holds_in_pandapower(make, as_file, tmp_path):
    net, loads = make()
    pp.to_json(net, path := str(tmp_path / "net.json"))
    before = copy.deepcopy(net)
    day = orpd.schedule(path if as_file else net, loads=loads, max_moves=2)
    assert list(day.periods) == TIMES and not any("controllers" in each for each in day.warnings)
    assert net.load.equals(before.load) and len(net.controller) == len(before.controller)
    for load, sun, period in zip(LOAD, SUN, day.periods.values(), strict=True):
        net.load.loc[7, ["p_mw", "q_mvar"]], net.sgen.loc[0, "p_mw"] = (load, load / 4), sun
        orpd.apply(period, net)
        pp.runpp(net, numba=False)
        assert net.res_bus.vm_pu.tolist() == pytest.approx(period.buses.vm.tolist(), abs=1e-6)
    assert day.orders[-1]["position"] == net.trafo.tap_pos[0]


@pytest.mark.slow
def test_a_day_is_chosen_by_its_date_and_a_year_must_be_chosen_from(monkeypatch):
    net, _ = as_simbench()
    assert list(orpd.schedule(net, periods="02.01.2016").periods) == TIMES[1:]
    monkeypatch.setattr("pyomo_orpd.scenarios.periods.MOST_UNCHOSEN", 2)
    with pytest.raises(orpd.CaseError, match=r"choose some with periods, such as .*01\.01\.2016"):
        orpd.schedule(net)


@pytest.mark.parametrize(
    ("key", "table", "message"),
    [
        (("load", "p_mw"), pd.DataFrame({8: LOAD}), "unknown load '8'"),
        (("load", "p"), pd.DataFrame({7: LOAD}), "no such table or column"),
        (("load", "p_mw"), pd.DataFrame({7: LOAD[:2]}), "the same periods"),
        (("load", "p_mw"), pd.DataFrame({7: [1, None, 2]}), "load 7 has no p_mw at 1"),
        (("load", "p_mw"), pd.DataFrame({7: [1, "much", 2]}), "load 7: p_mw is 'much'"),
        (("load", "p_mw"), LOAD, "must be a DataFrame"),
    ],
)
def test_a_faulty_profile_is_named(key, table, message):
    net, loads = as_tables()
    with pytest.raises(orpd.CaseError, match=message):
        orpd.schedule(net, loads=loads | {key: table})


def test_a_profile_that_is_missing_is_named():
    net, _ = as_simbench()
    net.load.loc[7, "profile"] = "tower"
    with pytest.raises(orpd.CaseError, match="load 7: unknown profile 'tower_pload'"):
        orpd.schedule(net)


@pytest.mark.parametrize("further", ["none", "gen", "dcline", "line"])
def test_each_period_is_the_case_that_its_own_network_converts_to(further):
    """With two external grids, whose powers come from pandapower's power flow in each period."""
    net, tables = as_tables()
    pp.create_ext_grid(net, 2, vm_pu=1.01, va_degree=-152)
    pp.create_xward(net, 1, 1, 0.2, 0.5, 0.1, 0.5, 5, 1.0)
    pp.create_gen(net, 1, 2.0, 1.0)
    if further == "dcline":
        pp.create_dcline(net, 0, 2, 1.0, 1, 0, 1.0, 1.01)
    elif further != "none":
        key = further, "p_mw" if further == "gen" else "length_km"
        tables[key] = pd.DataFrame({0: [1.0, 2.0, 3.0]}, TIMES)
    periods = Profiles("net", net, tables)
    cases = [periods.case(k).data for k in range(3)]
    for number, case in enumerate(cases):
        alone = orpd.read_case(at_period(net, checked(net, tables), number)).data
        for name in "ext_grid 0", "ext_grid 1":
            found, expected = (each["elements"]["generator"][name] for each in (case, alone))
            assert found.pop("pg") == pytest.approx(expected.pop("pg"), abs=1e-6)
        assert case == alone
