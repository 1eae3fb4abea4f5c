"""A dispatch goes into the file's own text, and outages come from its `.con` file."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.scenarios.outages import outage_list
from tests.formats.psse.samples import edited, raw, rawx, saved
from tests.formats.psse.test_reading import NO_TABLE, without_commas
from tests.formats.test_fuzzing import PIECES, spliced

IN_KV = edited("1.02,0,0,120,130,0,1,0,1.06,0.94", "234.6,0,0,120,130,0,1,0,243.8,216.2")
IN_KV = edited("\n0.98,0\n", "\n112.7\n", edited("'T1',1,", "'T1',2,", IN_KV))
CONVERTERS = raw(
    vscdc=["'VSC',1,5", "20,1,1,100,1.02,50,0,0,0,0,1,30,-30", "50,2,2,9.9,-0.8,100"],
    facts=["'ST',50,0,1,0,0,1.01,15"],
)
SHORT = raw(bus=["10,'',230,3", "20,'',230", "30,'',115 / a note", "40,'',13.8,2", "50,'',115,"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "name"),
    [
        *((raw(version), "a.raw") for version in (30, 35)),
        *((text, "a.raw") for text in (IN_KV, CONVERTERS, without_commas(raw()), SHORT)),
        (edited("1,0,1.06,0.94", "3,0,6,-6", NO_TABLE), "a.raw"),
        (rawx(), "a.rawx"),
    ],
    ids=["30", "35", "kV", "converters", "blanks", "short-records", "phase-shifter", "rawx"],
)
def test_a_written_file_has_the_dispatch_and_its_losses(tmp_path, text, name):
    result = orpd.solve(saved(tmp_path, text, name), controls={"taps": {"phase_shifters": True}})
    assert result.certified and result.moves
    orpd.write_case(result.model_data, written := tmp_path / f"solved-{name}")
    flow = orpd.power_flow(written, controls={"taps": {"phase_shifters": True}})
    assert flow.losses_mw == approx(result.losses_mw, abs=1e-5) and flow.violations == []
    assert flow.buses.vm_before.tolist() == approx(result.buses.vm.tolist(), abs=1e-8)
    assert flow.tap_changers.ratio_before.tolist() == approx(result.tap_changers.ratio.tolist())


@pytest.mark.slow
def test_pypowsybl_finds_the_reported_losses_in_a_written_file(tmp_path):
    powsybl_flow = pytest.importorskip("powsybl_flow").powsybl_flow
    text = NO_TABLE.replace("O'HARE / 2", "OHARE").replace("10,-20", "10,20")
    result = orpd.solve(saved(tmp_path, text))
    orpd.write_case(result.model_data, tmp_path / "solved.raw")
    theirs = powsybl_flow(tmp_path / "solved.raw", {"50": result.switched_shunts.bs["50 #1"]})
    assert theirs.losses_mw == approx(result.losses_mw, abs=1e-4)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_every_other_byte_is_left_alone(tmp_path, encoding):
    text = edited("'MILL',115,1,1,1,1,1,-3", "'MÜHLE' , 115,1,1,1,1,  1.00000 ,-3").replace(
        "\n", "\r\n"
    )
    data = orpd.read_case(saved(tmp_path, text.encode(encoding)))
    data.data["elements"]["bus"]["30"]["vm"] = 1.025
    data.data["elements"]["shunt"]["50 #1"]["bs"] = -5
    orpd.write_case(data, tmp_path / "through.json")
    orpd.write_case(orpd.read_case(tmp_path / "through.json"), tmp_path / "out.raw")
    wanted = edited("  1.00000 ", "    1.025 ", edited("'',4,2", "'',-5.0,2", text))
    assert (tmp_path / "out.raw").read_bytes() == wanted.encode(encoding)


@pytest.mark.slow
def test_what_the_file_cannot_take_is_named(tmp_path):
    data = orpd.read_case(saved(tmp_path, raw()))
    result = orpd.solve(data, controls={"statcom": {"new": {"bus": 30, "max_current": 5}}})
    result.model_data.data["elements"]["load"]["50 #1"]["p_load"] = 1
    with pytest.warns(
        orpd.ORPDWarning, match="also keep: 'p_load of load 50 #1', 'generator new'$"
    ):
        orpd.write_case(result.model_data, tmp_path / "out.raw")


@pytest.mark.slow
def test_the_command_goes_from_raw_to_raw_and_refuses_other_sources_at_once(tmp_path, capsys):
    path, output = str(saved(tmp_path, raw())), str(tmp_path / "solved.raw")
    assert main(["solve", path, "--output", output, "--report", str(tmp_path / "a.html")]) == 0
    said = capsys.readouterr()
    assert re.search(r"generator 40 #G2 at DAM \(bus 40.*\), for MILL \(bus 30", said.out)
    assert "keep" not in said.err
    assert main(["solve", path, "--output", output + "x"]) == 2
    assert "end its name in .raw," in capsys.readouterr().err
    assert main(["solve", "case14", "--output", output]) == 2
    said = capsys.readouterr()
    assert "did not come from PSS/E" in said.err and said.out == ""


def test_a_written_controls_file_changes_nothing(tmp_path, capsys):
    path, controls = str(saved(tmp_path, raw())), str(tmp_path / "start.toml")
    assert main(["info", path, "--json", "--write-controls", controls]) == 0
    before = json.loads(capsys.readouterr().out)
    assert main(["info", path, "--json", "--controls", controls]) == 0
    assert json.loads(capsys.readouterr().out) == before


CON = """COM The lines
CONTINGENCY 'both lines'
 OPEN BRANCH FROM BUS 20 TO BUS 10 CIRCUIT '1 '  / reversed
 trip line from bus 10 to bus 20 ckt 2
END
CONTINGENCY THREE
 DISCONNECT BRANCH FROM BUS 20 TO BUS 30 TO BUS 40 CKT T3
END
CONTINGENCY WINDING
 OPEN THREEWINDING AT BUS 40 TO BUS 20 TO BUS 30 CKT T3
 REMOVE UNIT G2 FROM BUS 40
END
CONTINGENCY OTHERS
 REMOVE LOAD FROM BUS 30
 REMOVE SHUNT 1 FROM BUS 20
 REMOVE SWSHUNT FROM BUS 50
 DISCONNECT BUS 40
END
END
"""


def outages(folder, source):
    source = saved(folder, source, "n-1.con") if isinstance(source, str) else source
    return dict(outage_list(source, Elements(orpd.read_case(saved(folder, raw())))))


def test_a_con_file_lists_outages(tmp_path):
    assert outages(tmp_path, CON) == {
        "both lines": [("branch", "10-20 #1"), ("branch", "10-20 #2")],
        "THREE": [("branch", f"20-30-40 #T3 w{n}") for n in (1, 2, 3)],
        "WINDING": [("branch", "20-30-40 #T3 w3"), ("generator", "40 #G2")],
        "OTHERS": [("load", "30 #A"), ("shunt", "20 #1 fixed"), ("shunt", "50 #1"), ("bus", "40")],
    }
    assert outages(tmp_path, ["branch 50-30 #X"]) == {"branch 50-30 #X": [("branch", "30-50 #X")]}


@pytest.mark.slow
def test_a_study_takes_a_con_file(tmp_path):
    path, con = saved(tmp_path, raw()), saved(tmp_path, CON, "n-1.CON")
    study = orpd.study(path, "loss", outages=con, workers=0)
    assert study.table.status[["both lines", "WINDING", "OTHERS"]].tolist()[1:] == ["feasible"] * 2
    assert study.table.losses_mw["WINDING"] > study.table.losses_mw["OTHERS"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CON.replace("ckt 2", "ckt 3"), "line 4: grid.raw has no branch '10-20 #3'"),
        (CON.replace("REMOVE LOAD", "SET LOAD"), "line 14: this statement is not understood"),
        (CON.replace("THREE\n", "WINDING\n"), "line 9: each contingency needs a name of its own"),
        (CON.replace("T3\nEND\n", "T3\n", 1), "line 8: the contingency before this one has no END"),
        (CON.removesuffix("END\nEND\n"), "has no END; is the file truncated"),
        ("DOUBLE BRANCH IN SUBSYSTEM ALL", "line 1: only outages between CONTINGENCY and END"),
    ],
    ids=range(6),
)
def test_a_fault_of_a_con_file_names_its_line(tmp_path, text, message):
    with pytest.raises(orpd.CaseError, match=f"n-1.con: .*{message}"):
        outages(tmp_path, text)


@pytest.mark.slow
@settings(max_examples=100)
@given(spliced(CON, st.sampled_from([*PIECES, "END", "BUS ", "\nCONTINGENCY ", "''"])))
def test_whatever_a_con_file_holds_it_is_outages_or_an_error_that_names_it(tmp_path, text):
    try:
        found = outages(tmp_path, text)
    except orpd.CaseError as error:
        assert "n-1.con" in str(error)
        return
    tables = orpd.read_case(tmp_path / "grid.raw").data["elements"]
    assert all(name in tables[kind] for lost in found.values() for kind, name in lost)
