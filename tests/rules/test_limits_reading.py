"""Operators' limits as the controls give them, and as a power flow reports them."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import pyomo_orpd as orpd
from pyomo_orpd.cli import main
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.network.outages.remains import Contingency, for_outages, without
from pyomo_orpd.network.rules import Priority, rules_of
from pyomo_orpd.network.set_points import set_points
from tests.oracle import TAP
from tests.rules.limit_grids import (
    INNER,
    PF,
    PT,
    QF,
    QT,
    TIES,
    broken,
    export,
    flow_of,
    two_areas,
)

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_orpd.ORPDWarning")

UPPER, LOWER = "upper reactive exchange limit", "lower reactive exchange limit"


def wide():
    """Return a grid whose generators reach no reactive limit, so that PYPOWER's flow is ours."""
    case = two_areas()
    case["gen"][1, 3:5] = 80, -40
    return case


def exchange(data, members, more=None):
    """Read an interface's exchange from how far it passes bands that lie far below it."""
    table = members | {"p_max": -1000, "q_max": -1000}
    found = broken(orpd.power_flow(data, controls={"interface": {"x": table}} | (more or {})))
    p, q = found["interface x", "upper active exchange limit"], found["interface x", UPPER]
    return complex(p - 1000, q - 1000)


def with_branch(data, name, from_bus, to_bus, **attributes):
    branch = {"from_bus": from_bus, "to_bus": to_bus, "reactance": 0.1, "branch_type": "line"}
    data.data["elements"]["branch"][name] = branch | attributes
    return data


def with_bus(data, name, **attributes):
    bus = {"v_min": 0.94, "v_max": 1.06, "matpower_bustype": "PQ"}
    data.data["elements"]["bus"][name] = bus | attributes
    return data


@pytest.mark.slow
@settings(max_examples=12)
@given(
    seed=st.integers(0, 50),
    margin=st.floats(0, 0.06),
    share=st.floats(0, 0.5),
    reserve=st.floats(1, 120),
    most=st.floats(-40, 40),
    is_monitored=st.booleans(),
)
def test_a_power_flow_reports_just_what_algebra_on_pypowers_flow_gives(
    seed, margin, share, reserve, most, is_monitored
):
    case = two_areas(seed)
    controls = {
        "buses": {"margin": margin},
        "generators": {"q_min": -100, "q_max": 150, "q_reserve": share},
        "area": {"1": {"q_reserve": reserve + 100}, "2": {"monitored": is_monitored}},
        "interface": {"x": {"areas": [1, 2], "q_max": most}},
    }
    solved, count = flow_of(case), 1 + is_monitored
    q, expected = solved["gen"][:, 2], {("interface x", UPPER): export(solved).imag - most}
    expected["area 1", "upper reactive reserve limit"] = reserve + 100 - (150 - q[0])
    for name, vm in enumerate(solved["bus"][: 2 * count, 7], 1):
        expected[f"bus {name}", "lower voltage limit"] = 0.94 + margin - vm
        expected[f"bus {name}", "upper voltage limit"] = vm - (1.06 - margin)
    for name, own in enumerate(q[:count], 1):
        expected[f"generator {name}", "upper reactive reserve limit"] = own - 150 + 250 * share
        expected[f"generator {name}", "lower reactive reserve limit"] = -100 + 250 * share - own
    found = broken(orpd.power_flow(case, controls=controls))
    for key in expected.keys() | found.keys():
        assert found.get(key, 0) == approx(
            max(0, expected[key]), abs=1e-3 if "reactive" in key[1] else 1e-5
        )


def test_the_nearest_table_gives_a_bus_its_margin_and_an_outage_takes_it_away():
    controls = {"buses": {"margin": 0.01}, "level": {"230": {"margin": 0.02}}}
    controls["bus"] = {"4": {"margin": 0, "v_max": 1.05}, "3": {"emergency_v_max": 1.1}}
    case = load_case(two_areas(), controls)
    bands = [bus[:2] for bus in case.network.buses.values()]
    assert bands == [(0.95, 1.05), (0.95, 1.05), (0.96, 1.04), (0.94, 1.05)]
    bands = [bus[:2] for bus in for_outages(case).buses.values()]
    assert bands == [(0.94, 1.06), (0.94, 1.06), (0.94, 1.1), (0.94, 1.05)]
    emergency = load_case(two_areas(), controls | {"limits": {"emergency": True}})
    assert emergency.network.buses["3"][:2] == (0.96, 1.08)


def test_a_fixed_voltage_has_no_margin_and_holds_where_nothing_is_monitored():
    data = with_bus(orpd.read_case(two_areas()), "5", area=1)
    data.data["elements"]["bus"]["1"].update(v_min=1.06, v_max=1.06)
    with_branch(data, "coupler", "1", "5", is_switch=True)
    for controls in {"buses": {"margin": 0.01}}, {"area": {"1": {"monitored": False}}}:
        assert load_case(data, controls).network.buses["1"][:2] == (1.06, 1.06)


def test_a_plant_stops_at_the_controls_limit_but_passes_its_reserve():
    free = flow_of(wide())["gen"][1, 2]
    table = {"q_min": free - 25, "q_max": free - 5, "q_reserve": 0.25}
    flow = orpd.power_flow(wide(), controls={"generator": {"2": table}})
    assert flow.generators.qg["2"] == approx(free - 5)
    assert broken(flow) == approx({("generator 2", "upper reactive reserve limit"): 5})
    assert flow.model_data.data["elements"]["generator"]["2"]["q_max"] == free - 5
    assert "q_reserve" not in flow.model_data.data["elements"]["generator"]["2"]


def test_default_limits_replace_a_power_factor_and_pass_over_dispatchable_loads():
    data = orpd.read_case(two_areas())
    units = data.data["elements"]["generator"]
    units["2"]["q_per_p"] = 0.1
    units["load"] = {"bus": "3", "p_min": -10.0, "p_max": 0.0, "q_min": -2.0, "q_max": 0.0}
    controls = {"generators": {"q_min": -30, "q_max": 40}, "generator": {"new": {"q_max": 5}}}
    controls["statcom"] = {"new": {"bus": 2, "max_current": 20}}
    found = load_case(data, controls).network.generators
    limits = {name: (unit.q_min, unit.q_max, unit.q_per_p) for name, unit in found.items()}
    assert limits["2"] == (-0.3, 0.4, None) and limits["new"] == (-0.3, 0.05, None)
    assert limits["load"] == approx((-0.02, 0, 0.2))


def test_a_reserve_is_kept_from_a_capability_curve_at_the_present_power():
    curve = [[0, -40, 80], [80, -20, 20]]  # at 40 MW, the range is −30 to 50 MVAr
    controls = {"generator": {"2": {"capability": curve, "q_reserve": 0.5}}}
    flow = orpd.power_flow(wide(), controls=controls | {"zone": {"2": {"q_reserve": 70}}})
    q = flow_of(wide())["gen"][1, 2]
    side = "upper" if q > 10 else "lower"
    assert broken(flow) == approx(
        {
            ("generator 2", f"{side} reactive reserve limit"): abs(q - 10),
            ("zone 2", "upper reactive reserve limit"): 70 - (50 - q),
        }
    )


def test_each_form_of_an_interface_has_its_sign_and_its_end():
    case = wide()
    solved = flow_of(case)
    flows = solved["branch"]
    sent, received = flows[:, PF] + 1j * flows[:, QF], flows[:, PT] + 1j * flows[:, QT]
    for members, expected in [
        ({"areas": [1, 2]}, sent[[*TIES]].sum()),
        ({"areas": ["2"]}, received[[*TIES]].sum()),
        ({"zones": [2, 1]}, received[[2, 3, 4]].sum()),
        ({"branches": [1, "-2"]}, sent[0] + received[1]),
        ({"generators": [1]}, complex(*solved["gen"][0, 1:3])),
    ]:
        assert exchange(case, members) == approx(expected, abs=1e-5), members
    turned = {"taps": {"side": "to"}}
    assert exchange(case, {"branches": [2]}, turned) == approx(sent[TAP], abs=1e-5)


def test_a_branch_that_is_out_of_service_adds_nothing_until_a_contingency_closes_it():
    case = wide()
    case["branch"][4, 10] = 0
    assert exchange(case, {"areas": [1]}) == approx(export(flow_of(case)), abs=1e-5)
    assert exchange(case, {"branches": [5]}) == approx(0)
    table = {"branches": [5], "p_max": 1, "after_outages": True}
    closed = (("5", load_case(wide()).network.branches["5"]),)
    network = for_outages(load_case(case, {"interface": {"x": table}}))
    after = without(network, Contingency("", closed=closed))
    [row] = rules_of(after)[-1].rows(after)
    assert row.terms == ((("pf", "5"), 1),)


def test_a_star_point_is_in_the_area_of_its_first_winding_and_keeps_a_ties_limits():
    data = with_bus(orpd.read_case(wide()), "star", is_star_point=True)
    for bus in "342":
        with_branch(data, f"w{bus}", bus, "star", rating_long_term=50.0)
    flows = orpd.power_flow(data).branches.loc[["2", "4", "5", "w2"]]
    assert exchange(data, {"areas": [1]}) == approx(complex(flows.pf.sum(), flows.qf.sum()))
    network = load_case(data, {"area": {"2": {"monitored": False}}}).network
    assert [network.branches[f"w{bus}"].rating for bus in "342"] == [0.5] * 3


def test_an_area_that_is_not_monitored_has_no_violations_but_its_ties_have():
    case = wide()
    case["branch"][:, 5], case["bus"][:, 12], case["gen"][0, 3:5] = 1, 1.05, (-59, -60)

    def elements(**tables):
        return {element for element, _ in broken(orpd.power_flow(case, controls=tables))}

    every, off = elements(), {"monitored": False}
    assert every - elements(area={"2": off}) == {"bus 3", "bus 4", f"branch {INNER + 1}"}
    assert every - elements(area={"1": off}) == {"bus 1", "bus 2", "branch 1", "generator 1"}
    assert every - elements(area={"2": off}, zone={"2": {"monitored": True}}) == {"bus 3"}


def movable(data, controls):
    case = load_case(data, controls)
    plants = [each.name for each in set_points(case) if not each.is_locked]
    return [*(f"tap {name}" for name in case.tap_changers), *case.banks, *plants]


def test_a_locked_area_locks_its_elements_unless_their_own_tables_say_otherwise():
    case, locked, free = two_areas(), {"locked": True}, {"locked": False}
    assert movable(case, {}) == ["tap 2", "shunt_3", "1", "2"]
    assert movable(case, {"area": {"1": locked}}) == ["shunt_3", "2"]
    assert movable(case, {"area": {"2": locked}}) == ["1"]
    assert movable(case, {"area": {"2": locked}, "zone": {"2": free}}) == ["1", "2"]
    own = {"tap": {"2": free}, "generator": {"2": free}}
    assert movable(case, {"area": {"2": locked}} | own) == ["tap 2", "1", "2"]
    defaults = dict.fromkeys(["taps", "shunts", "generators"], locked)
    assert movable(case, defaults | {"area": {"2": free}}) == ["shunt_3", "2"]


def test_a_users_lock_on_an_area_prevails_over_what_the_file_lets_move():
    data = orpd.read_case(two_areas())
    data.data["elements"]["shunt"]["shunt_3"]["orpd"] = {"locked": False}
    data.data["elements"]["generator"]["2"]["orpd"] = {"locked": False}
    area = {"area": {"2": {"locked": True}}}
    assert movable(data, area) == ["1"]
    data.data["system"]["orpd"] = area
    assert movable(data, None) == ["shunt_3", "1", "2"]


def test_a_region_goes_by_its_name_or_its_number():
    data = orpd.read_case(two_areas())
    for bus in "34":
        data.data["elements"]["bus"][bus]["own_place"] = {"area": "North"}
    for name in "North", "2":
        assert movable(data, {"area": {name: {"locked": True}}}) == ["1"]


@pytest.mark.slow
def test_a_branch_of_a_raw_file_is_measured_at_the_bus_that_is_written_first(shared):
    data = orpd.read_case(shared / "cases/raw/rts73.raw")
    flows = orpd.power_flow(data).branches.loc["325-121 #1"]
    for name, end in ("325-121", "f"), ("121-325 ckt 1", "t"), ("-325-121 #1", "t"):
        expected = complex(flows[f"p{end}"], flows[f"q{end}"])
        assert exchange(data, {"branches": [name]}) == approx(expected)


def test_reactive_rules_give_way_with_the_reactive_limits():
    controls = {"generators": {"q_reserve": 0.1}, "area": {"1": {"q_reserve": 1}}}
    controls["interface"] = {"x": {"areas": [1], "p_max": 1, "q_min": 1}}
    rules = rules_of(load_case(two_areas(), controls).network)[-4:]
    assert {rule.component: rule.priority for rule in rules} == {
        "generator_reserve": Priority.REACTIVE,
        "area_reserve": Priority.REACTIVE,
        "p_exchange": Priority.RATING,
        "q_exchange": Priority.REACTIVE,
    }
    assert not any(rule.limit("2", 1).stops_a_plant for rule in rules)


def test_what_a_reserve_or_an_exchange_leaves_out_is_said():
    data = orpd.read_case(two_areas())
    data.data["elements"]["generator"]["1"]["q_max"] = math.inf
    data.data["elements"]["dc_branch"] = {"link": {"from_bus": "1", "to_bus": "3"}}
    controls = {"area": {"1": {"q_reserve": 5}}, "interface": {"x": {"areas": [1], "p_max": 1}}}
    said = [each.statement for each in load_case(data, controls).network.assumptions]
    assert "leaves out generators without an upper reactive limit" in said[0]
    assert said[1] == "the exchange over interface x leaves out DC line link"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[buses]\nmargin = 2", "[buses]: a margin of 2 leaves bus 1 no voltage"),
        ('[level."230"]\nmargin = 0.07', "[level.230]: a margin of 0.07 leaves bus 3 no"),
        ("[generators]\nq_reserve = 20", "[generators]: q_reserve must be a share from 0 to 0.5"),
        ("[generators]\nq_min = 30", "[generators]: generator 2 would have q_min 30 above q_max"),
        ("[generator.1]\nq_reserve = 0.1", "[generator.1]: q_reserve is a share of the reactive"),
        ("[area.7]\nlocked = true", "[area]: unknown area '7'; choose from '1', '2', '3'"),
        ("[zone.1]\nmonitor = false", "[zone.1]: unknown key 'monitor'; did you mean 'monitored'"),
        ("[interface.x]\np_max = 1", "[interface.x]: it does not say where the power is"),
        ("[interface.x]\nareas = [1]", "[interface.x]: it has no band"),
        ("[interface.x]\nareas = [1, 2, 3]", "[interface.x]: areas must be a list of one or two"),
        ("[interface.x]\nareas = [1]\nbranches = [1]", "[interface.x]: give branches or areas,"),
        ("[interface.x]\nareas = [1, 3]", "[interface.x]: no branch joins area 1 to area 3"),
        ("[interface.x]\nareas = [3]", "[interface.x]: branch coupler is a closed switch"),
        ("[interface.x]\nbranches = [1, 1]", "[interface.x]: branch 1 is listed twice"),
        ("[interface.x]\nbranches = [-9]", "[interface.x]: unknown branch '9'"),
        ("[interface.x]\ngenerators = [9]", "[interface.x]: unknown generator '9'"),
        ("[interface.x]\nareas = [1]\nq_min = 2\nq_max = 1", "[interface.x]: q_min 2 is above"),
    ],
)
def test_bad_input_names_the_file_the_table_and_the_cause(text, message, tmp_path, capsys):
    data = with_bus(orpd.read_case(two_areas()), "5", area=3)
    with_branch(data, "coupler", "4", "5", is_switch=True)
    del data.data["elements"]["generator"]["1"]["q_max"]
    orpd.write_case(data, tmp_path / "case.json")
    (tmp_path / "rules.toml").write_text(text)
    assert main(["info", str(tmp_path / "case.json"), "--controls", str(tmp_path / "rules.toml")])
    assert f"rules.toml: {message}" in capsys.readouterr().err
