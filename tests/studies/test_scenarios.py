import copy
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_orpd as orpd
from pyomo_orpd.scenarios.sources import scenarios_of
from tests.studies.grids import over_time, series, tiny


def sheet(text, encoding="utf-8"):
    Path("sheet.csv").write_bytes(text.encode(encoding))
    return "sheet.csv"


def demand(scenarios, bus):
    """Each scenario's name, and the complex power that a bus draws in it."""
    found = []
    for index in range(len(scenarios)):
        loads = [load for _, load in scenarios.case(index).elements("load") if load["bus"] == bus]
        found.append((scenarios.name(index), sum(e["p_load"] + 1j * e["q_load"] for e in loads)))
    return found


def out_of_service(scenarios):
    return {
        scenarios.name(index): [
            name
            for table in scenarios.case(index).data["elements"].values()
            for name, element in table.items()
            if element.get("in_service") is False
        ]
        for index in range(len(scenarios))
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "scenario,factor\nété,0.5\npeak,1.125\n",
        "Name;Load Factor\r\nété;0,5\r\npeak;1,125\r\n",
        "sep=;\nLoad factor\n;;\nHOUR;FACTOR;\n\nété;0,5;\n;;\npeak; 1,125 ;\n",
        'Saison,factor,note\nété,"0,5","a, b"\npeak,"1,125",\n',
        "time\tfactor\nété\t50%\npeak\t112.5 %\n",
        ",,\n,when,Factor (%)\n,été,50\n,peak,112.5",
        "scenario;p 2 (MW);Q_2 [MVAr]\nété;20;5\npeak;45;11,25\n",
        "scenario,PD2\nété,20\npeak,4.5E+01\n",
        "scenario,bus,p,q\nété,2.0,20,5\npeak,3,1,1\nPEAK,2,45,\n",
    ],
)
def test_spellings_of_one_sheet_give_the_same_loads(text, encoding):
    scenarios = scenarios_of(tiny(), sheet(text, encoding), None)
    assert demand(scenarios, "2") == [("été", 20 + 5j), ("peak", 45 + 11.25j)]


@settings(max_examples=60)
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=4),
    st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]),
    st.sampled_from([",", ";", "\t"]),
)
def test_numbers_read_back_in_any_locale(hundredths, marks, separator):
    locale = str.maketrans({".": marks[0], ",": marks[1]})
    rows = [f'Q1{separator}"{f"{n / 100:,.2f}".translate(locale)}"' for n in hundredths]
    scenarios = scenarios_of(tiny(), sheet("\n".join([f"x{separator}p 1", *rows])), None)
    assert demand(scenarios, "1") == [("Q1", n / 100) for n in hundredths]


@settings(max_examples=150)
@given(st.lists(st.sampled_from([*',;\t\n\n"-.%012e', "factor", "p 2", "bus", "p", "name", "inf"])))
def test_any_text_gives_finite_loads_or_a_message(pieces):
    with suppress(orpd.ORPDError):
        scenarios = scenarios_of(tiny(), sheet("factor" + "".join(pieces)), None)
        assert all(abs(power) < float("inf") for _, power in demand(scenarios, "2"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name;p 2\na;1,050\n", "line 2: column 'p 2': '1,050' may be a fraction or thousands"),
        ("name;p 2\na;1.050\n", "write 1.0500 or 1050"),
        ("name;factor\na;0,9\nb;0.8\n", "'0.8' on line 3 has a decimal point, but '0,9' on line 2"),
        ("name,factor\na,0,9\n", "line 2: there are more cells.*decimal commas"),
        ("name,factor\na,\n", "line 2: column 'factor' is empty"),
        ("name,factor\na,nan\n", "'nan' is not a number"),
        ("name,factor\na,-1\n", "0 or more"),
        ("name,p 2\na,5%\n", "'5%' is not a number"),
        ("name,p 22\na,1\n", "line 1: unknown bus '22'; did you mean '2'"),
        ("name,factor,p 2 (kW)\na,1,1\n", "unknown column 'p 2 .kW.'"),
        ("name,factor,Factor\na,1,1\n", "'Factor' is repeated"),
        ("name,bus,p\na,2,1\na,2,3\n", "line 3: bus 2 is repeated in scenario 'a'"),
        ("bus,p\n2,1\n", "needs a name"),
        ("name,p\na,1\n", "do not go together"),
        ("name,factor\na,1\nTotal,1\n", "line 3: 'Total' looks like a sum"),
        ('name,factor\n"a,1\nb,1\n', "line 2: a quotation mark is never closed"),
        ("0.9\n1.0\n", "no header row"),
        ("factor\n", "no row under"),
        ("", "empty"),
    ],
)
def test_a_faulty_or_ambiguous_sheet_is_refused_with_its_cause(text, message):
    with pytest.raises(orpd.ORPDError, match=f"^sheet.csv: .*{message}"):
        scenarios_of(tiny(), sheet(text), None)


def test_a_single_column_may_have_decimal_commas():
    scenarios = scenarios_of(tiny(), sheet("factor\n0,5\n2\n"), None)
    assert demand(scenarios, "2") == [("1", 20 + 5j), ("2", 80 + 20j)]


def test_a_bus_load_replaces_all_loads_there_and_the_factor_scales_the_rest():
    data = tiny()
    data.data["elements"]["load"]["more"] = {"bus": "2", "p_load": 10.0, "q_load": 0.0}
    before = copy.deepcopy(data.data)
    scenarios = scenarios_of(data, sheet("factor,p 2\n2,25\n"), None)
    assert demand(scenarios, "2") == [("1", 25 + 5j)]
    assert demand(scenarios, "3") == [("1", 40 + 16j)]
    assert data.data == before


def test_outages_come_from_a_sheet_a_list_or_a_word():
    text = "Scenario;Line;Shunt\nbase;;\nstorm;1;\nStorm;2;C\n;T;\n"
    assert out_of_service(scenarios_of(tiny(), None, sheet(text))) == {
        "base": [],
        "storm": ["c", "1", "2"],
        "branch t": ["t"],
    }
    assert out_of_service(scenarios_of(tiny(), None, [[], ["shunt c", "branch 2"]])) == {
        "intact": [],
        "shunt c + branch 2": ["c", "2"],
    }
    each = out_of_service(scenarios_of(tiny(), None, "branches"))
    assert list(each.values()) == [["1"], ["2"], ["t"]]


def test_each_outage_meets_each_period():
    scenarios = scenarios_of(over_time([5.0, 7.0]), None, {"x": "branch 1", "y": "load b"})
    names = ["h0, x", "h0, y", "h1, x", "h1, y"]
    assert demand(scenarios, "2") == list(zip(names, [5 + 10j] * 2 + [7 + 10j] * 2, strict=True))
    assert list(out_of_service(scenarios).values()) == [["1"], ["b"]] * 2


def test_a_short_time_series_is_named():
    data = over_time([5.0, 7.0])
    data.data["elements"]["load"]["b"]["q_load"] = series([1.0])
    with pytest.raises(orpd.ORPDError, match="load b q_load must list a value for each of the 2"):
        scenarios_of(data, None, None)


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (tiny(), {}, "needs loads or outages"),
        (tiny(), {"loads": []}, "no scenarios"),
        (tiny(), {"loads": 1.1}, "a list of factors"),
        (tiny(), {"loads": [1, "x"]}, "factor 2 must be a number"),
        (tiny(), {"loads": "absent.csv"}, "absent.csv: cannot be read"),
        (tiny(), {"outages": [7]}, "such as 'branch 7'"),
        (tiny(), {"outages": ["branch 11"]}, "unknown branch '11'"),
        (tiny(), {"loads": [1], "workers": -1}, "workers must be"),
        (tiny(), {"loads": [1], "executor": 3}, "the executor must be"),
        (tiny(), {"loads": [1], "save": "no/such.jsonl"}, "there is no folder"),
        (over_time([1.0]), {"controls": {"bus": {"9": {"v_min": 1}}}}, "unknown bus"),
        (over_time([1.0]), {"loads": [1]}, "cannot take load levels"),
        (".", {}, "the folder has no"),
    ],
)
def test_bad_input_is_refused_before_any_solve(data, keywords, message, solved):
    with pytest.raises(orpd.ORPDError, match=message):
        orpd.study(data, **{"workers": 0} | keywords)
    assert not solved
