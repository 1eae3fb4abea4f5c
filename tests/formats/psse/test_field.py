"""RAW and `.con` files as utilities have them. pypowsybl's power flow judges the written files."""

import pytest
from pytest import approx

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.network.solution import Finding
from pyomo_orpd.problems.causes import Suspect, likeliest_cause
from pyomo_orpd.scenarios.outages import outage_list
from pyomo_orpd.scenarios.sources import Variations
from tests.formats.psse.samples import raw, saved

SOURCE = "1,'1',60,0,100,-100,1.02,0,100,0,1,0,0,1,1,100,200,0"
TAP = "1.0,0.0,0.0,120.0,0.0,0.0,1,2,1.1,0.9,1.02,1.0,17,0,0,0"
BANK = "3,1,0,1,1.01,0.99,0,100.0,'',0.0,4,8.0"
LINE = "2,3,'1',0.03,0.09,0.01,100.0"
LIMITS = "1.05,0.95"


def town(folder, tap=TAP, bank=BANK, name="'TOWN'", kind=1, state="1.0,0.0", **sections):
    """A source, a tap changer that holds bus 2, and a line to a town with a bank."""
    buses = [
        f"1,'GRID',230.0,3,1,1,1,1.02,0.0,{LIMITS}",
        f"2,'YARD',115.0,1,1,1,1,1.0,0.0,{LIMITS}",
        f"3,{name},115.0,{kind},2,7,1,{state},{LIMITS}",
    ]
    parts = {"bus": buses, "load": ["3,'1',1,1,1,60.0,25.0"], "fixshunt": [], "impcor": []}
    parts |= {"generator": [SOURCE], "acline": [LINE], "swshunt": [bank]}
    parts["transformer"] = ["1,2,0,'1',1,1,1,0,0", "0.004,0.12,100.0", tap, "1.0,0.0"]
    return saved(folder, raw(**parts | sections))


def solved_file(result, folder):
    orpd.write_case(result.model_data, path := folder / "solved.raw")
    return path


@pytest.mark.slow
def test_each_regulator_gets_a_band_of_its_own_width_around_its_voltage(tmp_path, capsys):
    result = orpd.solve(path := town(tmp_path), relaxation="tcr2")
    found = {each["kind"]: each for each in result.regulators}
    for kind, bus, before in ("tap", "2", 1.01), ("shunt", "3", 1.0):
        each, vm = found[kind], result.buses.vm[bus]
        assert (each["mode"], each["at"], each["lock"]) == ("voltage", bus, None)
        assert [each[k] for k in ("low", "target", "high")] == approx([vm - 0.01, vm, vm + 0.01])
        assert each["target_before"] == approx(before)
    page = tmp_path / "page.html"
    assert main(["solve", str(path), "--report", str(page)]) == 0
    target = found["tap"]["target"]
    line = f"from 1.0100 to {target:.4f} p.u. (116.15 to {115 * target:.2f} kV)"
    for text in capsys.readouterr().out, page.read_text():
        assert line in text and "It holds bus 2 (YARD) within" in text


@pytest.mark.slow
def test_the_written_file_holds_with_the_regulators_on(tmp_path):
    pytest.importorskip("pypowsybl")
    from benchmarks.powsybl_flow import powsybl_flow

    result = orpd.solve(town(tmp_path), relaxation="tcr2")
    theirs = powsybl_flow(path := solved_file(result, tmp_path), {}, regulators=True)
    assert theirs.vm == approx(result.buses.vm.to_dict(), abs=1e-6)
    for device in result.model_data.data["elements"]["branch"].values():
        device |= (
            {"regulator_low": 1.0, "regulator_high": 1.02} if "regulator_low" in device else {}
        )
    assert solved_file(result, tmp_path) == path
    assert powsybl_flow(path, {}, regulators=True).losses_mw > 1.01 * result.losses_mw


def test_a_tap_that_follows_a_flow_keeps_its_mode(tmp_path):
    result = orpd.solve(town(tmp_path, tap=TAP.replace("1,2,1.1,0.9,1.02,1.0", "2,0,1.1,0.9,9,5")))
    [tap] = (each for each in result.regulators if each["kind"] == "tap")
    flow = result.branches.qf["1-2 #1"]
    assert (tap["mode"], tap["low"], tap["high"]) == (
        "reactive power",
        *map(approx, [flow - 2, flow + 2]),
    )
    fields = solved_file(result, tmp_path).read_text().split("0.004,0.12,100.0\n")[1].split(",")
    assert [float(each) for each in fields[6:12]] == approx([2, 0, 1.1, 0.9, flow + 2, flow - 2])


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"bank": BANK.replace("3,1,", "3,3,", 1)}, "MODSW 3"),
        ({"bank": BANK.replace("1.01,0.99", "1.0,1.0")}, "no dead band"),
        ({"tap": TAP.removesuffix("0,0") + "0.01,0.05"}, "CR and CX"),
    ],
)
def test_a_device_that_no_target_can_hold_is_to_be_locked(tmp_path, change, why):
    result = orpd.solve(town(tmp_path, **change), relaxation="tcr2")
    [locked] = (each for each in result.regulators if each["lock"])
    assert why in locked["lock"] and f"lock {locked['kind']} {locked['name']}" in result.warnings[0]


@pytest.mark.slow
def test_a_plant_that_must_hold_another_bus_is_named(tmp_path, capsys):
    """One unit can only give reactive power and the other only take it, so they cannot share."""
    units = [
        "2,'A',0,0,-2,-20,1.0,3,100,0,1,0,0,1,1,50,0,0",
        "3,'B',0,0,30,5,1.0,3,100,0,1,0,0,1,1,50,0,0",
    ]
    path = town(tmp_path, kind=2, more_generator=units)
    path.write_text(path.read_text().replace("'YARD',115.0,1", "'YARD',115.0,2"))
    result = orpd.solve(path, relaxation="tcr2")
    said = "generator 2 #A must hold bus 2, and no longer bus 3"
    assert said in result.warnings[0] and result.set_points["2 #A"]["regulated_bus_before"] == "3"
    page = tmp_path / "page.html"
    assert main(["solve", str(path), "--report", str(page)]) == 0
    order, text = "Generator 2 #A must hold bus 2 (YARD), and no longer bus 3", page.read_text()
    assert order in capsys.readouterr().out and (text.count(order), text.count(said)) == (1, 1)


MACHINE = "3,'G',40,10,100,-100,1.02,0,100,0,1,0,0,1,1,100,200,0"


def test_a_machine_at_a_load_bus_counts_only_if_the_voltages_were_solved_with_it(tmp_path):
    without = orpd.power_flow(town(tmp_path))
    with pytest.warns(orpd.ORPDWarning, match="type 1 are left out: '3 #G'"):
        assert (
            orpd.power_flow(town(tmp_path, more_generator=[MACHINE])).losses_mw == without.losses_mw
        )
    flow = orpd.power_flow(town(tmp_path, load=["3,'1',1,1,1,20.0,15.0"]))
    path = solved_file(flow, tmp_path)
    text = path.read_text().replace("20.0,15.0", "60.0,25.0")
    path.write_text(text.replace("0 / END OF generator", f"{MACHINE}\n0 / END OF generator"))
    with pytest.warns(orpd.ORPDWarning, match="solved with these, so they are counted"):
        assert orpd.power_flow(path).losses_mw == approx(flow.losses_mw)


@pytest.mark.parametrize("mode", [2, 3])
def test_a_wind_machine_s_reactive_power_follows_its_active_power(tmp_path, mode):
    wind = f"3,'W',10,0,100,-100,1.02,0,100,0,1,0,0,1,1,100,60,0,1,1,0,1,0,1,0,1,{mode},0.95"
    path = town(tmp_path, kind=2, bank=BANK.replace("4,8.0", "1,0.1"), more_generator=[wind])
    result = orpd.solve(path, "loss", "tcr2")
    unit = result.set_points["3 #W"]
    assert unit["pg"] > 50 and unit["qg"] / unit["pg"] == approx(0.328684, abs=1e-5)
    assert orpd.power_flow(solved_file(result, tmp_path)).losses_mw == approx(
        result.losses_mw, abs=1e-5
    )


@pytest.mark.parametrize(
    ("written", "meant"),
    [("'KINGS'' MILL'", "KINGS' MILL"), ("'KINGS''", "KINGS'"), ("'O'HARA'", "O'HARA"), ("''", "")],
)
def test_quotation_marks_in_a_name_shift_no_field(tmp_path, written, meant):
    bus = orpd.read_case(town(tmp_path, name=written)).data["elements"]["bus"]["3"]
    assert (bus["name"], bus["base_kv"], bus["v_min"]) == (meant, 115, 0.95)


@pytest.mark.slow
def test_a_code_page_is_warned_of_and_can_be_named(tmp_path, capsys):
    path = town(tmp_path)
    path.write_bytes(path.read_text().replace("TOWN", "МОСКВА").encode("cp1251"))
    with pytest.warns(orpd.ORPDWarning, match="read as cp1252; give its encoding"):
        orpd.power_flow(path)
    case = orpd.read_case(path, encoding="cp1251")
    assert case.data["elements"]["bus"]["3"]["name"] == "МОСКВА" and orpd.power_flow(case).converged
    assert (
        main(["solve", str(path), "--encoding", "cp1251", "--output", str(tmp_path / "o.raw")]) == 0
    )
    assert "МОСКВА".encode("cp1251") in (tmp_path / "o.raw").read_bytes()
    assert not capsys.readouterr().err and main(["info", str(path), "--encoding", "latin-99"]) == 2


def test_areas_and_zones_keep_their_names(tmp_path):
    places = load_case(town(tmp_path, area=["2,0,0,10,'COAST'"], zone=["7,'PORT'"])).labels.places
    assert (places["3"], places["1"]) == (("", "COAST", "PORT"), ("", "1", "1"))


@pytest.mark.slow
def test_an_overload_is_named_and_no_option_is_advised_twice(tmp_path):
    path = town(tmp_path, acline=[LINE.replace("100.0", "40.0")])
    hard = orpd.solve(path)
    assert "As the case stands, the rating at the from end of branch 2-3 #1 is" in hard.message
    assert "--soft-limits" in hard.message and hard.diagnosis[0].element == "branch 2-3 #1"
    path = town(tmp_path, load=["3,'1',1,1,1,900.0,0"], acline=[LINE.replace("100.0", "40.0")])
    soft = orpd.solve(path, soft_limits=True)
    assert soft.objective is None and "ask for soft limits" not in soft.message


SECOND = "2,3,'2',0.05,0.12,0.0,30.0,0,0,0,0,0,0,{}"
CON = """@! A list with a heading
BUSNUMBERS
DEFAULT DISPATCH
 SUBSYSTEM ALL
END
CONTINGENCY L_230/115_A  ! the slash is part of the name
 TRIP UNIT G FROM BUS 3 DISPATCH
  BUS 1 100
 END
 SET BUS 3 LOAD TO 45 MW
END
CONTINGENCY SWAP / a comment
 DISCONNECT MACHINE G FROM BUS 3
 OPEN LINE FROM BUS 2 TO BUS 3 CKT 1/a comment
 CLOSE LINE FROM BUS 2 TO BUS 3 CKT 2
 DECREASE BUS 3 LOAD BY 10 PERCENT
END
END
"""


def listed(folder, text, case):
    return outage_list(saved(folder, text, "n-1.con"), Elements(orpd.read_case(case)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*DISPATCH is not followed")
def test_a_contingency_may_close_a_branch_and_change_a_load(tmp_path):
    """Each is held against the file in which those changes are made by hand."""
    path = town(tmp_path, kind=2, more_generator=[MACHINE], more_acline=[SECOND.format(0)])
    with pytest.warns(orpd.ORPDWarning, match="DISPATCH is not followed.*lines 3, 7"):
        assert [each.name for each in listed(tmp_path, CON, path)] == ["L_230/115_A", "SWAP"]
    study = orpd.study(path, outages=tmp_path / "n-1.con", workers=0).table
    secure = orpd.solve(path, secure=tmp_path / "n-1.con").security
    assert "the rating at the from end" in secure["unsecured"]["SWAP"] and secure["proven"] == [
        "SWAP"
    ]
    assert "branch 2-3 #2" in secure["unsecured"]["SWAP"] and secure["secured"] == ["L_230/115_A"]
    lighter = orpd.power_flow(town(tmp_path, load=["3,'1',1,1,1,45.0,18.75"]))
    swapped = orpd.power_flow(
        town(tmp_path, load=["3,'1',1,1,1,54,22.5"], acline=[SECOND.format(1)])
    )
    assert study.losses_before_mw.tolist() == approx([lighter.losses_mw, swapped.losses_mw])


@pytest.mark.parametrize(
    ("choice", "statement", "names"),
    [
        ("KV 115", "BRANCH IN", ["branch 2-3 #1"]),
        ("AREA 1\nZONES 5 9", "BRANCH IN", ["branch 2-3 #1", "branch 1-2 #1"]),
        ("JOIN\nAREAS 1 2\nKVRANGE 100 200\nEND", "TIE FROM", ["branch 1-2 #1"]),
        ("BUSES 2 3", "UNIT IN", ["generator 3 #G"]),
    ],
)
def test_single_outages_come_from_a_subsystem(tmp_path, choice, statement, names):
    lines = [SECOND.format(1), SECOND.replace("'2'", "'3'").format(0)]
    path = town(tmp_path, kind=2, more_generator=[MACHINE], more_acline=lines)
    text = f"SINGLE {statement} SUBSYSTEM 'North'\nSKIP\n2 TO 3 CKT 2\nEND\nEND\n"
    with pytest.raises(orpd.CaseError, match=r"line 1: .*put n-1\.sub beside"):
        listed(tmp_path, text, path)
    saved(tmp_path, f"SUBSYSTEM NORTH\n{choice}\nEND\nEND\n", "all.sub")
    assert [each.name for each in listed(tmp_path, text, path)] == names


def test_a_blocked_vsc_line_takes_its_converters(tmp_path):
    converters = ["2,1,1,400,1.0,0,0,0,0,0,0,50,-50", "3,2,1,10,1.0,0,0,0,0,0,0,50,-50"]
    path = town(tmp_path, vscdc=["'LINK',1,0.5", *converters])
    [outage] = listed(tmp_path, "CONTINGENCY A\nBLOCK VSCDC 'LINK'\nEND\n", path)
    assert outage.elements == [("dc_branch", "LINK"), *(("generator", f"LINK {n}") for n in "12")]


def test_a_study_that_was_saved_before_regulators_were_read_knows_its_case(tmp_path):
    """The digest is the one that the second release gave this file."""
    path = town(tmp_path, kind=2, more_generator=[MACHINE], more_acline=[SECOND.format(0)])
    digest = "0c960469e91a38c6f624cf2eec370c7f954118b0a9565a1632e3d3e75cc19c62"
    assert "regulator_low" in orpd.read_case(path).data["elements"]["shunt"]["3 #1"]
    assert Variations(path, [1.0], None).digests()["case"] == digest


def one_contingency(folder, *lines, name="A"):
    path = town(folder, more_load=["3,'2',1,1,1,20.0,5.0"], more_acline=[SECOND.format(0)])
    [outage] = listed(folder, "\n".join([f"CONTINGENCY {name}", *lines, "END"]), path)
    return outage


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("'L_22O'~1' / a comment", "L_22O'~1"),
        ("NORTH 230/115 T1 ! a comment", "NORTH 230/115 T1"),
        ("O'HARA/2@! a comment", "O'HARA/2"),
    ],
)
def test_a_contingency_keeps_its_whole_name(tmp_path, written, meant):
    assert one_contingency(tmp_path, name=written).name == meant


@pytest.mark.parametrize(
    "statement",
    ["OPEN LINE FROM BUS 2 TO 3 CKT '1 '", "trip 3 to 2", "OPEN BRANCH FROM 2 TO 3 CKT 1@! why"],
)
def test_a_branch_may_be_spelled_briefly(tmp_path, statement):
    found = one_contingency(tmp_path, "# a comment", statement)
    assert found.elements == [("branch", "2-3 #1")]


@pytest.mark.parametrize(
    ("lines", "megawatts"),
    [
        (["CHANGE BUS 3 LOAD TO 25%"], 20),
        (["CHANGE BUS 3 LOAD BY -.5 MW"], 79.5),
        (["SET BUS 3 LOAD TO 40 MW", "INCREASE BUS 3 LOAD BY 10 MW"], 50),
        (["REMOVE LOAD 2 FROM BUS 3", "SET BUS 3 LOAD TO 30 MW"], 30),
    ],
)
def test_a_load_changes_from_what_earlier_statements_left(tmp_path, lines, megawatts):
    """The bus has loads of 60 and 20 MW. A study and a secure dispatch must leave the same."""
    outage, data = one_contingency(tmp_path, *lines), orpd.read_case(tmp_path / "grid.raw")
    lost = outage.contingency(Elements(data)).load
    assert 80 - 100 * sum(each.power.real for each in lost) == approx(megawatts)
    outage.apply(data.data["elements"])
    left = data.elements("load", in_service=True)
    assert sum(load["p_load"] for _, load in left) == approx(megawatts)


def test_the_last_statement_on_a_branch_holds(tmp_path):
    lines = "CLOSE LINE FROM BUS 2 TO BUS 3 CKT 2", "OPEN LINE FROM BUS 2 TO BUS 3 CKT 2"
    assert one_contingency(tmp_path, *lines).elements == [("branch", "2-3 #2")]


SUB = """/PSS(R)E 35
SUBSYSTEM 'EXPORT'
 SCALE ALL FOR EXPORT
END
SUBSYSTEM 'ONE LINE' AREA 2 BUS 1 END
SYSTEM SHARES
 OWNER 1
 SKIP BUS 1
 PARTICIPATE
  BUS 1 100
 END
END
SUBSYSTEM NESTED
 SUBSYSTEM SHARES
 JOIN 'GROUP 1' KVRANGE 200. 400. AREA 2 END
END
SUBSYSTEM CUT
 BUS 1
"""


@pytest.mark.parametrize(
    ("where", "buses"),
    [
        ("SUBSYSTEM 'ONE LINE'", "13"),
        ("SUBSYSTEM SHARES", "23"),
        ("SUBSYSTEM NESTED", "23"),
        ("ZONE 7", "3"),
    ],
)
def test_a_sub_file_may_also_serve_other_programs(tmp_path, where, buses):
    saved(tmp_path, SUB, "n-1.sub")
    found = listed(tmp_path, f"SINGLE BUS IN {where}", town(tmp_path))
    assert [each.elements for each in found] == [[("bus", bus)] for bus in buses]


@pytest.mark.parametrize(
    ("name", "cause"), [("EXPORT", "line 3: SCALE is not understood"), ("CUT", ".* has no END")]
)
def test_a_fault_of_the_subsystem_that_is_asked_for_is_named(tmp_path, name, cause):
    saved(tmp_path, SUB, "n-1.sub")
    with pytest.raises(orpd.CaseError, match=f"line 1: n-1.sub: {cause}"):
        listed(tmp_path, f"SINGLE UNIT IN SUBSYSTEM {name}", town(tmp_path))


def test_a_single_statement_that_finds_nothing_is_warned_of(tmp_path):
    with pytest.warns(orpd.ORPDWarning, match="SINGLE finds nothing.*lines 2"):
        found = listed(tmp_path, "SINGLE UNIT IN AREA 1\nSINGLE UNIT IN AREA 9", town(tmp_path))
    assert [each.name for each in found] == ["generator 1 #1"]


def test_single_units_of_a_matpower_case_are_found(tmp_path):
    found = listed(tmp_path, "SINGLE UNIT IN AREA 1", "case9")
    assert [each.name for each in found] == ["generator 1", "generator 2", "generator 3"]


def test_a_list_for_another_case_names_the_branch_that_it_cannot_close(tmp_path):
    outage = one_contingency(tmp_path, "CLOSE LINE FROM BUS 2 TO BUS 3 CKT 2")
    with pytest.raises(orpd.CaseError, match="unknown branch '2-3 #2'"):
        outage_list([outage], Elements(orpd.read_case(town(tmp_path))))


@pytest.mark.slow
def test_redispatch_is_advised_with_its_option_and_only_where_it_is_possible(tmp_path):
    weak = [LINE.replace("100.0", "40.0")]
    assert "let active power" not in orpd.solve(town(tmp_path, acline=weak)).message
    path = town(tmp_path, kind=2, acline=weak, more_generator=[MACHINE.replace("40", "5", 1)])
    assert "redispatched (--objective loss, without --fixed-power)" in orpd.solve(path).message
    assert main(["solve", str(path), "--objective", "loss", "--relaxation", "tcr2"]) == 0


def test_an_overload_is_named_where_the_diagnosis_has_only_power_at_its_end(tmp_path):
    """The solve that lets limits give may fail, and then leaves no finding on the branch."""
    overload = Finding("limit", "branch 2-3 #1", "rating at the to end", 18.0, "MVA", 0.18)
    surplus = Finding("surplus", "bus 3", "active power", 3.0, "MW", 0.03)
    suspect = Suspect(load_case(town(tmp_path)), "", [overload])
    said = likeliest_cause([suspect], [surplus], True, True).sentence
    assert "branch 2-3 #1 is passed by 18 MVA" in said and "check its load" not in said
