"""How the actions of `advise` are shown."""

import csv
from dataclasses import replace

import pytest

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.cli.summary import summary
from tests.reports.test_page import axes, drawn
from tests.results.test_sheet import named, shown

STATE = {"losses_mw": 0.4, "vm_min": 0.96, "vm_max": 1.02, "violations": [], "saving_mw": 0.025}
RAISE = STATE | {"kind": "voltage", "name": "g", "generators": ["g"], "bus": "1", "eases": []}
RAISE |= {"before": 1.0, "after": 1.02, "purpose": "loss", "stage": 1, "stages": 1}
LOW = {"element": "bus 3", "quantity": "lower voltage limit", "unit": "p.u.", "outage": None}


@pytest.fixture(scope="module")
def advice():
    return orpd.advise(named(), worth=float("inf"))


@pytest.mark.slow
def test_steps_are_numbered_and_end_in_the_state_of_the_written_case(advice, tmp_path):
    sheet, flow = advice.sheet, orpd.power_flow(advice.model_data)
    assert list(sheet.step) == list(range(1, len(advice.actions) + 1)) and sheet.is_checked.all()
    assert "the lower voltage limit of bus 3 at Mill Lane" in sheet.reason.iloc[0]
    assert sheet.effect.iloc[-1] == (
        f"It leaves {flow.buses.vm.min():.4f} to {flow.buses.vm.max():.4f} p.u., "
        f"losses of {flow.losses_mw:.3f} MW, and no limit broken."
    )
    further = f"the optimum could save at most {advice.advice['further_saving_mw']:.3f} MW more"
    for text in shown(advice, tmp_path):
        assert all(each in text for each in [*sheet.order, *sheet.reason, *sheet.effect, further])
        assert "no checked sequence" not in text and "new set-points" not in text


def test_stages_and_reasons_are_spelled(advice):
    eased = [LOW | {"amount_before": 0.03, "amount": 0.01, "outage": "branch 2"}]
    eased += [LOW | {"amount_before": 0.01, "amount": 0.0}] * 2
    first = RAISE | {"stages": 2, "purpose": "limit", "eases": eased, "violations": [LOW]}
    second = RAISE | {"stage": 2, "stages": 2, "before": 1.02, "after": 1.03}
    result = replace(advice, actions=[first, second])
    one, two = result.sheet.itertuples()
    assert one.order.startswith("Stage 1 of 2: Raise the voltage set-point of generator g at Dam")
    assert two.order.endswith("from 1.0200 to 1.0300 p.u. (134.64 to 135.96 kV).")
    assert one.reason == (
        "It eases the lower voltage limit of bus 3 at Mill Lane after the outage of branch 2, from "
        "0.03 p.u. (0.99 kV) beyond it to 0.01 p.u. (0.33 kV). "
        "Of the other broken limits, it mends 2."
    )
    assert one.effect.endswith("1 limit broken.") and two.reason == "It saves 0.025 MW of losses."
    assert "after 1 action in 2 steps" in summary(result)
    assert len(drawn(orpd.plots.network(result, axes()), "Set-point changes").get_xdata())


def test_an_order_is_whole_and_exact(advice):
    tap = {"kind": "tap", "name": "t", "before": 1.05, "after": 1.0375}
    tap |= {"position_before": 12, "position": 11}
    actions = [
        RAISE | {"regulated_bus": "3"},
        RAISE | {"kind": "reactive", "before": 0.0, "after": -1.005},
        RAISE | tap | {"followers": [tap | {"position": 10}]},
    ]
    remote, inverter, ganged = replace(advice, actions=actions).sheet.order
    assert "for Mill Lane (bus 3, 33 kV), from 1.0000 to 1.0200 p.u. (33.000 to 33.660" in remote
    assert "to absorb 1.005 MVAr" in inverter
    assert "12 to 11" in ganged and "12 to 10" in ganged.partition("At the same time")[2]


def test_a_step_without_a_power_flow_is_not_called_checked(advice):
    result = replace(advice, actions=[RAISE | dict.fromkeys(STATE), RAISE], _present=None)
    assert list(result.sheet.is_checked) == [False, True]
    assert result.sheet.reason[1] == "It restores a power flow."
    assert "has checked the state after each" not in summary(result)


def test_the_terminal_never_cuts_the_steps(advice):
    assert " 45. Raise" in summary(replace(advice, actions=[RAISE] * 45))


def test_outages_that_are_not_secured_are_in_the_verdict(advice):
    security = {"secured": [], "unsecured": {"a": "no"}, "proven": [], "binding": [], "price": None}
    text = summary(replace(advice, security=security))
    assert "1 outage not secured" in text.splitlines()[0] and "the grid with no outage" in text


@pytest.mark.slow
def test_an_overload_that_stays_never_looks_healthy(advice, tmp_path, capsys):
    data = orpd.read_case(advice.model_data)
    data.data["elements"]["branch"]["t"]["rating_long_term"] = 15.0  # its load takes over 20 MVA
    orpd.write_case(data, case := tmp_path / "case.json")
    sheet, page = tmp_path / "orders.csv", tmp_path / "page.html"
    outputs = "--sheet", str(sheet), "--report", str(page)
    assert main(["advise", str(case), "--worth", "inf", *outputs]) == 5
    for text in capsys.readouterr().out, page.read_text("utf-8"), sheet.read_text("utf-8"):
        assert "Leave it as it is" in text and "limits stay broken" in text
        assert "least violation" not in text and "feasible" not in text
    assert 'class="verdict bad"' in page.read_text("utf-8")
    with sheet.open(encoding="utf-8-sig", newline="") as file:
        assert len(list(csv.DictReader(file))) == 1
