"""The words of a switching sheet, and the figures above it."""

import csv
from dataclasses import replace

import openpyxl
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_orpd as orpd
from pyomo_orpd.cli.summary import summary
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.results import overview
from pyomo_orpd.results.naming import Naming
from pyomo_orpd.results.orders import Orders
from tests import oracle
from tests.reports.test_page import MARKUP, Page, axes, drawn
from tests.studies.grids import tiny, without_costs


def named(station="Mill  Lane ", factor=1.0):
    """A 132 kV source, and a station with a transformer to 33 kV and a 6 MVAr reactor."""
    data = tiny(factor)
    elements = data.data["elements"]
    for bus, kv, place in ("1", 132, "Dam"), ("2", 132, station), ("3", 33, station):
        elements["bus"][bus].update(base_kv=kv, own_place={"station": place})
    elements["shunt"]["c"]["bs"] = -6.0
    elements["generator"]["g"]["vg"] = 1.0
    return data


def solve(data, **options):
    return orpd.solve(data, "loss", "tcr2", fixed_power=True, **options)


@pytest.fixture(scope="module")
def result():
    return solve(named())


def shown(result, tmp_path):
    """Return the text of the terminal, of the notebook and of the report."""
    orpd.write_report(result, path := tmp_path / "page.html")
    return summary(result), Page(result._repr_html_()).text, Page(path.read_text("utf-8")).text


@pytest.mark.slow
def test_orders_have_stations_and_kv_wherever_they_are_shown(result, tmp_path):
    sheet = result.sheet.set_index("kind")
    assert list(sheet.index) == ["tap", "shunt", "voltage"]  # the slack gets no order for its MW
    assert sheet.order["shunt"] == "Switch off the 6 MVAr reactor at Mill Lane (bus 3, 33 kV)."
    assert sheet.order["voltage"] == (
        "Raise the voltage set-point of generator g at Dam (bus 1, 132 kV) "
        "from 1.0000 to 1.0500 p.u. (132.00 to 138.60 kV)."
    )
    assert sheet.order["tap"].startswith(
        "Move the tap of transformer t at Mill Lane (bus 2 to 3, 132/33 kV) from position 12 to "
    )
    assert list(sheet.loc["voltage", ["before_kv", "after_kv"]]) == approx([132, 138.6])
    assert sheet.step.isna().all() and not sheet.is_checked.any()
    before = orpd.power_flow(named()).buses.vm["3"]
    assert (
        f"lower voltage limit of bus 3 at Mill Lane is passed by {0.95 - before:.4g}"
        in (sheet.reason["shunt"])
    )
    assert f"bus 3 goes from {before:.4f} to {result.buses.vm['3']:.4f}" in sheet.effect["shunt"]
    for text in shown(result, tmp_path):
        assert all(each in text for each in [*sheet.order, *sheet.effect, "no checked sequence"])


@pytest.mark.parametrize(
    ("bank", "change", "words"),
    [
        ({"bs_min": 0, "bs_max": 25}, (0, 25, 0, 1), "Switch on the 25 MVAr capacitor at X."),
        ({"bs_min": -25, "bs_max": 0}, (0, -25, 1, 0), "Switch on the 25 MVAr reactor at X."),
        (
            {"bs_min": 0, "bs_max": 24, "steps": 3},
            (24, 8, 3, 1),
            "Switch out 16 MVAr of the capacitor bank at X, from position 3 to 1 (24 to 8 MVAr).",
        ),
        (
            {"bs_min": -10, "bs_max": 20, "steps": 3},
            (-10, 20, 0, 3),
            "Set the bank at X to supply 20 MVAr, from position 0 to 3; "
            "it is now set to absorb 10 MVAr.",
        ),
        (
            {"bs_min": -10, "bs_max": 20, "continuous": True},
            (0, -0.125, 0.33, 0.32),
            "Set the bank at X to absorb 0.125 MVAr; it is now set to supply 0 MVAr.",
        ),
    ],
)
def test_each_kind_of_bank_has_its_own_words(bank, change, words):
    move = dict(zip(("before", "after", "position_before", "position"), change, strict=True))
    orders = Orders(load_case(tiny(), {"shunt": {"c": bank}}))
    assert orders.move(move | {"kind": "shunt", "name": "c"}).order == words.replace("X", "bus 3")


def test_a_title_replaces_an_identifier_only_if_it_is_unique():
    data = tiny(bus="9f3c-77")
    elements = data.data["elements"]
    elements["bus"]["9f3c-77"]["own_name"], elements["bus"]["1"]["own_name"] = "Quay 33", "Dam"
    elements["branch"]["1"]["own_name"] = elements["branch"]["t"]["own_name"] = "Twin"
    names = Naming(load_case(data))
    assert [names.full("bus", bus) for bus in ("9f3c-77", "1", "2")] == ["Quay 33", "1 (Dam)", "2"]
    assert names.full("branch", "t") == "t (Twin)"


@pytest.mark.slow
def test_a_plant_gets_one_order_and_an_inverter_its_reactive_power():
    data = without_costs()
    elements = data.data["elements"]
    units = elements["generator"]
    units["g"]["vg"] = 1.0
    units["g2"] = dict(units["g"], pg=10.0)
    units["h"].update(q_min=-2.0, q_max=2.0, qg=-1.0)  # far too little for its bus's 8 MVAr
    elements["shunt"]["c"]["bs"], elements["bus"]["3"]["matpower_bustype"] = 1.0, "PQ"
    sheet = solve(data).sheet.set_index("kind")
    assert "of generators g and g2 at bus 1 from 1.0000 to 1.0500 p.u." in sheet.order["voltage"]
    assert sheet.order["reactive"] == (
        "Set generator h at bus 3 to supply 2 MVAr; it is now set to absorb 1 MVAr."
    )


@pytest.mark.slow
def test_a_regulator_is_locked_first_and_gets_its_target_last():
    data = named()
    band = {"regulator_quantity": "vm", "regulator_at": "3"}
    data.data["elements"]["branch"]["t"] |= band | {"regulator_low": 0.98, "regulator_high": 1.02}
    data.data["elements"]["shunt"]["c"]["regulator_why_lock"] = "it follows a plant"
    result = solve(data)
    first, *_, last = result.sheet.itertuples()
    assert first.order == "Lock the regulator of the bank at Mill Lane (bus 3, 33 kV)."
    assert "it follows a plant" in first.reason
    vm = result.buses.vm["3"]
    assert f"from 1.0000 to {vm:.4f} p.u. (33.000 to {33 * vm:.3f} kV)" in last.order
    assert f"within {vm - 0.02:.4f} to {vm + 0.02:.4f} p.u." in last.effect


@pytest.mark.slow
def test_a_dc_line_gets_its_order():
    data = tiny()
    line = {"from_bus": "1", "to_bus": "3", "p_min": 0.0, "p_max": 5.0, "pf": 0.0}
    data.data["elements"]["dc_branch"] = {"link": line}
    [order] = orpd.solve(data, "loss", "tcr2").sheet.query("kind == 'dc line'").order
    assert order.startswith("Set DC line link to take 5 MW")  # it has no losses, so it runs full


@pytest.mark.slow
def test_the_sheet_of_several_grids_has_the_orders_of_each():
    m = pyo.ConcreteModel()
    m.area = orpd.GridBlock(["Quay", "Hill"], data=named)
    m.objective = pyo.Objective(expr=sum(grid.objective() for grid in m.area.values()))
    shunts = orpd.solve(m, relaxation="tcr2").sheet.query("kind == 'shunt'")
    assert shunts.set_index("grid").station.to_dict() == {f"area[{k}]": k for k in m.area}


def test_the_headline_has_the_voltages_and_the_reserves(result):
    rows = {label: values for label, *values in overview.before_and_after(result)}
    for column, data in enumerate([named(), result.model_data]):
        flow = orpd.power_flow(data)
        vm, qg = flow.buses.vm, flow.generators.qg["g"]
        assert rows["voltages"][column] == f"{vm.min():.4f} to {vm.max():.4f} p.u."
        assert rows["reactive reserve, up"][column] == f"{80 - qg:.1f} MVAr"
        assert rows["reactive reserve, down"][column] == f"{qg + 50:.1f} MVAr"


@pytest.mark.slow
def test_a_limit_that_stands_for_none_is_no_reserve():
    data = named()
    data.data["elements"]["generator"]["g"].update(q_min=-9999.0, q_max=9999.0)
    assert ("reactive reserve", "unlimited", "unlimited") in overview.before_and_after(solve(data))


@pytest.mark.slow
def test_the_worth_of_a_mvar_is_what_pypower_saves_with_it():
    case = oracle.small_grid()
    result = orpd.solve(case, controls=oracle.FEW_RATIOS)
    bs = result.shunts["shunt_3"]["steps_on"] * case["bus"][oracle.SHUNT, 5]

    def cost(mvar):
        fixed = oracle.with_settings(case, result.taps["2"]["ratio"], bs)
        fixed["bus"][oracle.SHUNT, 3] -= mvar
        return oracle.pypower_optimum(fixed)["f"]

    saving = cost(-0.5) - cost(0.5)
    (place, words), *_ = overview.worth_of_a_mvar(result)
    assert place == "bus 3, 230 kV" and result.buses.qlmp.abs().idxmax() == "3"
    assert words.startswith("each MVAr supplied saves") and words.endswith("$/h")
    assert float(words.split()[-2]) == approx(saving, rel=0.03)
    assert len(drawn(orpd.plots.network(result, axes()), "A MVAr is worth most").get_xdata())


@pytest.mark.slow
@pytest.mark.parametrize("station", ["=1+1", "@cmd;-2", MARKUP])
def test_a_name_stays_text(station, tmp_path):
    result = solve(named(station))
    orpd.write_sheet(result, tmp_path / "orders.xlsx")
    book = openpyxl.load_workbook(tmp_path / "orders.xlsx")
    assert (book["orders"]["B3"].value, book["orders"]["B3"].data_type) == (station, "s")
    assert any("no checked sequence" in row[0] for row in book["summary"].values)
    orpd.write_sheet(result, tmp_path / "orders.csv")
    with open(tmp_path / "orders.csv", encoding="utf-8-sig", newline="") as file:
        note, first, *_ = csv.DictReader(file)
    assert note["kind"] == "note" and "no checked sequence" in note["order"]
    assert first["station"] == {"=1+1": "'=1+1", "@cmd;-2": "'@cmd;'-2"}.get(station, station)
    assert "script" not in Page(result._repr_html_()).tags


def test_a_sheet_replaces_no_input_and_needs_a_dispatch(result, tmp_path):
    (path := tmp_path / "lost.csv").write_text("outages")
    for subject, target, message in (
        (replace(result, options={"secure": "lost.csv"}), path, "the outages were read from"),
        (result, tmp_path / "case.json", "must end in .csv or .xlsx"),
        (orpd.Result(), path, "there is no dispatch"),
        ("case14", path, "not str"),
    ):
        with pytest.raises(orpd.ORPDError, match=message):
            orpd.write_sheet(subject, target)
    assert path.read_text() == "outages" and list(tmp_path.iterdir()) == [path]
    assert orpd.Result().sheet.empty and list(orpd.Result().sheet) == list(result.sheet)
