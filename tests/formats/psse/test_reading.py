"""What a RAW file means, by algebra and by pypowsybl; and what is said of one that is wrong."""

import json
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.formats.loading import load_case
from tests.formats.psse.samples import edited, elements, raw, rawx, records, saved
from tests.formats.test_fuzzing import PIECES, spliced

NO_TABLE = edited(",7,1,0,0", ",7,0,0,0")


def meaning(path):
    case = load_case(path)
    buses = {
        k: bus._replace(emergency_v_min=0, emergency_v_max=0)
        for k, bus in case.network.buses.items()
    }
    network = case.network
    return (
        buses,
        network.branches,
        network.generators,
        network.shunts,
        network.schedule,
        case.devices,
    )


@pytest.mark.parametrize("version", [30, 31, 32, 34, 35, "rawx"])
def test_every_version_means_the_same(tmp_path, version):
    path = saved(tmp_path, *((rawx(), "a.rawx") if version == "rawx" else (raw(version), "a.raw")))
    assert meaning(path) == meaning(saved(tmp_path, raw()))


def without_commas(text):
    lines = text.split("\n")
    return "\n".join([*lines[:3], *(line.replace(",", " \t") for line in lines[3:])])


@pytest.mark.parametrize(
    "spelling",
    [
        without_commas(raw()),
        re.sub(r"0 / END.*", "0", raw()).replace("\n", "\r\n").encode("utf-16"),
        "@!IC,SBASE\n" + edited("50,'1 '", "@! I,'ID'\n\n  / a note\n50,\"1\"").removesuffix("Q\n"),
        raw().partition("0 / END OF swshunt")[0] + "Q",
        edited("0.01,0.08", "1.0D-2,+8e-2", edited("10,20,'1',", "10,20,,")),
        raw(30, header="0, 100.0 / PSS/E-30.3 MON"),
        raw(30, header="0, 100.0"),
        raw(33, header="0 100"),
    ],
    ids=["blanks", "bare-zeros", "headings", "early-Q", "numbers", "comment", "bare-30", "bare-33"],
)
def test_other_spellings_mean_the_same(tmp_path, spelling):
    assert meaning(saved(tmp_path, spelling, "a.raw")) == meaning(saved(tmp_path, raw()))


@pytest.mark.parametrize("text", [raw(), rawx()], ids=["raw", "rawx"])
def test_a_pipe_is_told_by_its_content(piped, text):
    assert "40 #G2" in orpd.read_case(piped(text.encode())).data["elements"]["generator"]


def test_only_what_the_file_lets_move_is_a_device_with_its_own_range(tmp_path):
    case = load_case(saved(tmp_path, raw()))
    assert list(case.tap_changers) == ["20-50 #T1", "20-30-40 #T3 w2"]
    ratios = [(0.94 + 0.02 * n) / 0.98 for n in range(7)]
    assert case.tap_changers["20-50 #T1"].settings == approx(ratios)
    for ratio, factor in (ratios[0], 0.88), (1.02 / 0.98, 1.04):
        impedance = (0.004 + 0.12j) * factor * 0.98**2
        assert 1 / case.branch_at("20-50 #T1", ratio).admittance == approx(impedance)
    [bank] = case.banks.values()
    assert [100 * bank.admittance(s).imag for s in bank.settings] == approx([-10, -5, 0, 4, 8, 12])
    assert not any(device.is_assumed for device in case.devices)


def test_controls_free_and_lock_by_buses_and_circuit_however_they_are_written(tmp_path):
    controls = {"tap": {"50-20 ckt t1": {"locked": True}, "20-30-40 T3 w3": {"locked": False}}}
    controls["shunt"] = {"20": {"locked": False}, "50 '1'": {"locked": True}}
    case = load_case(saved(tmp_path, raw()), controls)
    assert list(case.tap_changers) == ["20-30-40 #T3 w2", "20-30-40 #T3 w3"]
    assert len(case.tap_changers["20-30-40 #T3 w3"].settings) == 33
    assert list(case.banks) == ["20 #1 fixed"]


def test_controls_that_narrow_a_range_keep_its_steps(tmp_path):
    path, name = saved(tmp_path, raw()), "20-30-40 #T3 w2"
    narrower = load_case(path, {"tap": {name: {"min_ratio": 1.0}}})
    assert narrower.tap_changers[name].settings == (1.0, 1.025, 1.05)
    with pytest.raises(orpd.ControlsError, match=r"do not lead from 0\.99 to 1\.05"):
        load_case(path, {"tap": {name: {"min_ratio": 0.99}}})


def test_a_phase_shifter_moves_only_when_asked_for(tmp_path):
    path = saved(tmp_path, edited("1,0,1.06,0.94", "3,0,6,-6", NO_TABLE))
    assert "20-50 #T1" not in load_case(path).tap_changers
    asked = load_case(path, {"taps": {"phase_shifters": True}})
    assert asked.tap_changers["20-50 #T1"].settings == (-6, -4, -2, 0, 2, 4, 6)


def two_windings(codes, magnetising, impedance, first, second):
    return raw(transformer=[f"20,50,0,'T1',{codes},{magnetising}", impedance, first, second])


@pytest.mark.parametrize(
    "text",
    [
        two_windings("2,2,1", "0.001,-0.004", "0.002,0.06,50", "234.6,220", "112.7"),
        two_windings(
            "3,3,2",  # at 220 kV the iron takes 0.1·(220/230)² MW, and 4.123 times that in MVA
            f"{1e5 * (22 / 23) ** 2},{math.hypot(0.1, 0.4) / 50 * (22 / 23) ** 2}",
            f"1e5,{math.hypot(0.002, 0.06)},50",
            f"{234.6 / 220},220",
            f"{112.7 / 110},110",
        ),
    ],
    ids=["kV and own base", "nominal and watts"],
)
def test_the_winding_codes_are_only_units(tmp_path, text):
    branch = load_case(saved(tmp_path, text)).network.branches["20-50 #T1"]
    y, (t1, t2) = 1 / (0.004 + 0.12j), (1.02, 0.98)
    across = -y / (t1 * t2)
    assert branch.two_port() == approx((y / t1**2 + 0.001 - 0.004j, across, across, y / t2**2))


@pytest.mark.parametrize(
    "text",
    [
        NO_TABLE,
        edited("'THREE',1", "'THREE',2", edited("-40,1.01,30", "-40,1.01,0", NO_TABLE)),
        edited(",7,1,0,0", ",7,0,0,0", raw(35)),
        two_windings("3,3,2", "90000,0.008", "1e5,0.06,50", "1.05,220,5", "1.02,110"),
    ],
    ids=["33", "a winding out", "35", "codes and a shift"],
)
def test_pypowsybl_finds_the_same_power_flow(tmp_path, text):
    powsybl_flow = pytest.importorskip("powsybl_flow").powsybl_flow
    path = saved(tmp_path, text.replace("O'HARE / 2", "OHARE").replace("10,-20", "10,20"))
    ours, theirs = orpd.power_flow(path, reactive_limits=False), powsybl_flow(path, {"50": 4})
    assert ours.buses.vm[list(theirs.vm)].to_dict() == approx(theirs.vm, abs=1e-7)
    assert ours.losses_mw == approx(theirs.losses_mw, abs=1e-4) and len(theirs.vm) > 3


def test_a_load_takes_its_three_parts_with_the_sign_of_yq_turned(tmp_path):
    text = raw(34, load=["50,'1',1,1,1,40,10,7,3,5,-2,1,1,0,6,1,1", "30,'1',1,1,1,-3,0,3"])
    buses = load_case(saved(tmp_path, text)).network.buses
    assert 100 * buses["50"].load_at(0.9) == approx(34 + 9j + (7 + 3j) * 0.9 + (5 + 2j) * 0.81)
    assert 100 * buses["30"].load_at(0.9) == approx(-0.3)


def test_the_header_says_which_ratings_are_currents(tmp_path):
    path = saved(tmp_path, raw(header="0, 100, {}, 0, 1"))
    normal, emergency = (
        load_case(path, {"limits": {"emergency": wanted}}).network for wanted in (False, True)
    )
    for network, of_line, of_transformer, v_max in (
        (normal, 1.5, 1.2, 1.1),
        (emergency, 1.7, 1.3, 1.2),
    ):
        line, transformer = network.branches["10-20 #1"], network.branches["20-50 #T1"]
        assert (line.rating, line.current_rating) == (math.inf, of_line)
        assert (transformer.rating, transformer.current_rating) == (of_transformer, math.inf)
        assert network.buses["20"].v_max == v_max


def test_switching_devices_and_lines_under_the_threshold_merge_buses(tmp_path):
    buses = ["60,'A',115,1", "70,'B',115,1", "80,'C',115,1"]
    text = raw(
        35, more_bus=buses, sysswd=["50,60,'@1'"], more_acline=["60,70,,0,9e-5", "70,80,,0,2e-4"]
    )
    assert load_case(saved(tmp_path, text)).network.merged_into == {"60": "50", "70": "50"}
    assert load_case(saved(tmp_path, edited("=0.0001", "=0", text))).network.merged_into == {}


def test_an_open_breaker_parts_a_bus_and_a_load_without_a_branch_is_dead(tmp_path):
    station = ["1,'S',48.1,11.5", "1,'',50", "2,'',50", "3,'',50", "0"]
    station += ["1,2,'1','',2,0", "1,3,'1','',2,{}", "0"]
    station += ["50,1,'2',20,'T1'", "50,2,'B',30,'1'", "50,1,'S','1'", "50,3,'L','1'", "0"]
    text = raw(35, sub=station)
    network = load_case(saved(tmp_path, text.replace("{}", "1"))).network
    assert (network.branches["30-50 #1"].to_bus, network.buses["50"].pd) == ("50.2", 0.6)
    assert load_case(saved(tmp_path, text.replace("{}", "0"))).network.buses["50"].pd == 0
    assert elements(tmp_path, text.replace("{}", "1"), "bus")["50"]["latitude"] == 48.1


def test_dc_lines_are_held_at_their_schedules_and_that_is_said(tmp_path):
    bridge = "{},2,20,15,0,4,230"
    lcc = ["'LCC',1,10,20,200", bridge.format(10), bridge.format(30)]
    vsc = ["'VSC',1,5", "20,1,1,100,1.02,50,0,0,0,0,1,30,-30", "50,2,2,9.9,-0.8,100"]
    path = saved(tmp_path, raw(twotermdc=lcc, vscdc=vsc, facts=["'ST',30,0,1,0,0,1.01,15"]))
    with pytest.warns(orpd.ORPDWarning, match="held at their scheduled power: 'LCC', 'VSC'"):
        flow = orpd.power_flow(path)
    lines = flow.model_data.data["elements"]["dc_branch"]
    current = (math.sqrt(200**2 + 4 * 10 * 20) - 200) / 20  # 20 MW = (200 kV + 10 Ω·I)·I
    assert (lines["LCC"]["pf"], lines["LCC"]["pt"]) == approx((20, -200 * current))
    no_load = 200 + 3 / math.pi * 2 * 4 * current
    factor = math.cos(math.radians(15)) * 200 / no_load
    assert lines["LCC"]["qt"] == approx(200 * current * math.tan(math.acos(factor)))
    current = (100 - math.sqrt(100**2 - 4 * 5 * 10)) / 10  # 10 MW = (100 kV − 5 Ω·I)·I
    ours = [lines["VSC"][key] for key in ("pf", "pt", "qt")]
    assert ours == approx([100 * current + 0.05, -9.9, 9.9 * 0.75])
    assert {"VSC 1", "ST"} < set(flow.generators.index)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw(gne=["'G','model',1,10,1,0,0", "1,1,10", "0.5"]), "GNE devices .* left out: 'G'"),
        (raw(indmach=["50,'1',1,1,1,1,1,1,1,1,5,0,2,4.0"]), "induction machines are held"),
        (raw(facts=["'S',99,0"]), "at buses that the file lacks are left out: 'S'"),
        (raw(facts=["'S',30,50,1,5,1,1,0"]), "series FACTS devices are held"),
        (
            raw(
                ntermdc=[
                    "'M',2,0,0,1,10",
                    "10,1,0,0,0,0,0,1,1,1,1,0,500",
                    "50,1,0,0,0,0,0,1,1,1,1,0,-5",
                ]
            ),
            "multi-terminal DC lines are held as loads",
        ),
        (raw(more_load=["30,'A',1,1,1,2,1"]), r"is renamed: '30 #A \(2\)'"),
        (raw(more_acline=["30,30,'1',0.1,0.1"]), "from a bus to itself are left out"),
        (edited("1.06,0.94,1.05,0.95,7", "1.5,0.51,1.05,0.95,159"), "looks like a placeholder"),
        (edited("1.06,0.94,1.05", "250,210,1.05"), "far from the present one, so these stay"),
        (raw(impcor=[]), "correction table is not in the file"),
        (raw(header="1,100,33"), "IC is not 0"),
        (raw(generator=[]), "source without limits at swing buses: '10'"),
    ],
    ids=lambda value: value[:20] if "\n" not in value else "",
)
def test_nothing_is_dropped_or_assumed_in_silence(tmp_path, text, message):
    data = orpd.read_case(saved(tmp_path, text))
    with pytest.warns(orpd.ORPDWarning, match=f"grid.raw: .*{message}"):
        load_case(data)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Hello", "line 1: a RAW file begins with 0"),
        (raw(header="0,100,29"), "line 1: this is version 29"),
        (edited("60,20,0", "60,2O,0"), "line 10: load data: QL must be a number: '2O'"),
        (
            edited("30,'A'", "31,'A'"),
            "line 11: load data: IBUS names bus 31, which the bus data lack",
        ),
        (edited("30,'A'", "'MILL 115','A'"), "line 11: .* save the case with bus numbers"),
        (edited("'TOWN'", "'TOWN"), "line 8: a quotation mark is never closed"),
        (raw(more_bus=["30"]), "line 9: bus data: IBUS repeats bus 30"),
        (edited("0.004,0.12,100", "0.004"), "line 24: transformer data: X1_2 is missing"),
        (edited("'T1',1,1,1", "'T1',4,1,1"), "line 23: transformer data: CW must be from 1 to 3"),
        (
            raw().partition("0.98,0")[0],
            "line 25: the file ends in the transformer data; is it trunc",
        ),
        (raw().partition("0 / END OF area")[0], "the file ends in the area data"),
        (edited("90,-90", "-90,90"), r"line 15: generator '10 #1': q_min \(90\) is above q_max"),
        (edited("'NORTH'", "'" + "N" * 20000), "line 4: it is longer than the limit"),
        (rawx().replace("0.08", '"x"'), r"line \d+: branch data: XPU must be a number"),
        (rawx()[:500], "is the file truncated"),
        ('{"elements": {}}', 'not a RAWX case: it has no "network"'),
    ],
    ids=lambda value: value[:30] if "\n" not in value else "",
)
def test_a_fault_names_the_file_and_the_line(tmp_path, text, message):
    with pytest.raises(orpd.CaseError, match=f"grid.raw: .*{message}"):
        load_case(saved(tmp_path, text))


def test_info_shows_a_misread_by_the_mismatch(tmp_path, capsys):
    def mismatch(path):
        assert main(["info", str(path), "--json"]) == 0
        return json.loads(capsys.readouterr().out)["mismatch"]

    orpd.write_case(orpd.power_flow(saved(tmp_path, raw())).model_data, tmp_path / "solved.raw")
    assert mismatch(tmp_path / "solved.raw")["mva"] < 1e-3
    wrong = edited("60,20,0", "63,24,0", (tmp_path / "solved.raw").read_text())
    assert mismatch(saved(tmp_path, wrong)) == {"bus": "50", "mva": approx(5, abs=1e-3)}
    assert mismatch("case14")["mva"] < 5  # its voltages have three decimals


EVERYTHING = raw(
    35,
    sysswd=["30,50,'@1',0.01"],
    twotermdc=["'LCC',1,10,20,200", "10,2,20,15,0,4,230", "30,2,20,15,0,4,230"],
    vscdc=["'VSC',1,5", "20,1,1,100,1.02,50", "50,2,2,9.9,-0.8,100"],
    ntermdc=["'M',1,0,0,1,10", "10,1,0,0,0,0,0,1,1,1,1,0,500"],
    facts=["'ST',30,50,1,0,0,1.01,15"],
    gne=["'G','model',1,10,1,0,0", "1,1,10", "0.5"],
    sub=["1,'S'", "1,'',50", "2,'',50", "0", "1,2,'1','',2,0", "0", "50,2,'B',30,'1'", "0"],
)
BITS = st.sampled_from([*PIECES, "\n0\n", "\nQ\n", "@!", "null", "-1", "1e29", "1e-29", "'0'"])


@pytest.mark.slow
@settings(max_examples=400)
@given(
    spliced(EVERYTHING, BITS) | spliced(rawx(), BITS) | spliced("\n".join(records(33)["bus"]), BITS)
)
def test_whatever_a_file_holds_it_is_a_case_or_an_error_that_names_it(tmp_path, text):
    try:
        data = orpd.read_case(saved(tmp_path, text, "fuzz.raw"))
        load_case(data)
    except orpd.ORPDError as error:
        assert "fuzz.raw" in str(error)
        return
    path = tmp_path / f"out.{data.data['system']['psse_source']['format']}"
    orpd.write_case(data, path)
    assert path.read_bytes() == text.encode()
