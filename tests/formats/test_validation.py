import copy
import pickle
from math import inf, nan, pi

import numpy as np
import pytest
from pytest import approx

from pyomo_orpd.errors import CaseError, ORPDWarning
from pyomo_orpd.formats.egret.reader import build_network
from pyomo_orpd.network.equipment import Piecewise, Polynomial
from tests.formats.samples import TEXT, by_hand, edited, network, records, with_table

pytestmark = pytest.mark.filterwarnings("error::pyomo_orpd.errors.ORPDWarning")

SERIES = {"data_type": "time_series", "values": [1, 1]}
LIMITS = {"v_min": 0.9, "v_max": 1.1}


def changed(kind, name, **attributes):
    data = by_hand()
    data.data["elements"].setdefault(kind, {}).setdefault(name, {}).update(attributes)
    return data


def curve(kind, values):
    return {"data_type": "cost_curve", "cost_curve_type": kind, "values": values}


def test_records_are_in_per_unit_and_radians(tmp_path):
    grid = network(tmp_path, TEXT)
    assert (grid.name, grid.base_mva) == ("small.m", 50)
    assert grid.buses["35"][:7] == approx((0.95, 1.05, 0.99, -pi / 45, 0.8, 0.25, 20))
    assert grid.shunts == {"shunt_35": ("35", 0.02 + 0.2j)}
    assert grid.branches["1"][2:10] == approx((12 - 16j, 0.02, 1, 0, False, 1.5, -pi / 6, pi / 6))
    assert grid.branches["2"][2:10] == approx((-10j, 0, 0.95, 0, True, inf, -inf, inf))
    assert grid.branches["3"][4:7] == approx((1, pi / 60, True))
    assert grid.generators["1"][1:7] == approx((1, 0.1, 0.1, 2, -0.4, 0.8))
    assert [unit.p_cost for unit in grid.generators.values()] == [((7, 750, 50),), ((0, 1250),)]
    assert grid.references == {"10": 0}


def test_the_network_is_read_only_and_pickles_and_the_case_is_untouched():
    data = by_hand()
    grid = pickle.loads(pickle.dumps(build_network(data)))
    assert data.data == by_hand().data
    assert records(grid) == records(build_network(data))
    assert copy.deepcopy(grid) is grid
    with pytest.raises(TypeError):
        grid.buses["East"] = grid.buses["North"]
    with pytest.raises(TypeError):
        grid.branches.pop("tie")


@pytest.mark.parametrize(("q_max", "per_unit"), [(1e8, 1e6), (1e10, inf)])
def test_absent_limits_and_placeholders_are_infinite_and_huge_ones_are_kept(q_max, per_unit):
    grid = build_network(changed("generator", "coal", q_max=q_max, q_min=None))
    assert grid.generators["coal"][5:7] == (-inf, per_unit)
    assert grid.branches["tie"][2:10] == (-4j, 0, 1, 0, False, inf, -inf, inf)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ((0, 0), (-inf, inf)),
        ((-360, 360), (-inf, inf)),
        ((-999, 30), (-inf, pi / 6)),
        ((0, 30), (0, pi / 6)),
        ((0, 360), (0, inf)),
        ((-360, 0), (-inf, 0)),
        ((-120, 180), (-2 * pi / 3, pi)),
        ((30, 30), (pi / 6, pi / 6)),
        ((None, 30), (-inf, pi / 6)),
    ],
)
def test_angle_limits_mean_what_they_do_in_matpower(written, meant):
    data = changed("branch", "tie", angle_diff_min=written[0], angle_diff_max=written[1])
    assert build_network(data).branches["tie"][8:10] == approx(meant)


def test_a_shift_without_a_ratio_has_ratio_one(tmp_path):
    branch = network(tmp_path, edited("80 1 3", "80 0 3")).branches["3"]
    assert (branch.ratio, branch.shift, branch.is_transformer) == (1, approx(pi / 60), False)


def test_negative_reactance_and_equal_limits_are_accepted():
    data = changed("branch", "tie", reactance=np.float32(-0.5))
    data.data["elements"]["bus"]["North"].update(v_min=1, v_max=1)
    grid = build_network(data)
    assert (grid.branches["tie"].admittance, grid.buses["North"][:2]) == (2j, (1, 1))


def test_loads_add_up_and_shunts_stay_apart():
    data = changed("load", "mill", bus="South", p_load=20)
    data.data["elements"]["load"]["shut"] = {"bus": "South", "p_load": 9, "in_service": False}
    data.data["elements"]["shunt"] = {
        "fixed": {"bus": "South", "bs": 5},
        "variable": {"bus": "South", "shunt_type": "variable", "bs_max": 9, "orpd": {"steps": 3}},
    }
    grid = build_network(data)
    assert grid.buses["South"][4:6] == approx((1, 0.1))
    assert grid.shunts == {"fixed": ("South", 0.05j), "variable": ("South", 0)}


def test_names_of_any_type_become_strings():
    data = changed("bus", 7, **LIMITS)
    data.data["elements"]["branch"][2] = {"from_bus": 7.0, "to_bus": "South", "reactance": 1}
    assert build_network(data).branches["2"].from_bus == "7"
    data.data["elements"]["bus"]["7"] = LIMITS
    with pytest.raises(CaseError, match="bus '7' is repeated"):
        build_network(data)


@pytest.mark.parametrize("off", [{"in_service": False}, {"planned_outage": True}])
def test_what_is_out_of_service_is_neither_checked_nor_kept(off):
    data = changed("branch", "spare", from_bus="North", to_bus="South", reactance=0, **off)
    assert list(build_network(data).branches) == ["tie"]


def test_an_isolated_bus_takes_its_elements_with_it(tmp_path):
    grid = network(tmp_path, edited("20 2 30", "20 4 30"))
    assert [*map(list, (grid.buses, grid.generators, grid.branches))] == [
        ["10", "35"],
        ["1"],
        ["3"],
    ]


def test_each_island_has_its_own_reference_and_angle(tmp_path):
    grid = network(tmp_path, TEXT + "mpc.bus(2, 2) = 3; mpc.branch([1 3], 11) = 0;")
    assert grid.references == approx({"10": 0, "20": -pi / 90})
    assert grid.reference_of == {"10": "10", "20": "20", "35": "20"}


def test_the_first_of_two_references_is_kept(tmp_path):
    with pytest.warns(ORPDWarning, match="first reference bus.*'20'"):
        assert network(tmp_path, edited("20 2 30", "20 3 30")).references == {"10": 0}


def test_a_missing_reference_goes_to_the_largest_generator(tmp_path):
    with pytest.warns(ORPDWarning, match="no reference bus.*'20'"):
        assert list(network(tmp_path, edited("10 3 0", "10 2 0")).references) == ["20"]


def test_egrets_reference_angle_comes_from_the_system():
    data = by_hand()
    data.data["system"].update(reference_bus="South", reference_bus_angle=30)
    assert build_network(data).references == approx({"South": pi / 6})


def test_a_dead_island_is_left_out(tmp_path):
    with pytest.warns(ORPDWarning, match="no generator and no load.*'35'"):
        grid = network(tmp_path, TEXT + "mpc.bus(3, 3:4) = 0; mpc.branch(2:3, 11) = 0;")
    assert (list(grid.buses), grid.shunts) == (["10", "20"], {})


def test_load_without_supply_is_kept_and_named(tmp_path):
    with pytest.warns(ORPDWarning) as caught:
        grid = network(tmp_path, TEXT + "mpc.branch(2:3, 11) = 0;")
    assert "no generator is connected to the load at buses: '35'" in str(caught[0].message)
    assert grid.buses["35"].pd == 0.8


@pytest.mark.parametrize(("q_limits", "ratio"), [((-10, 0), 0.25), ((0, 20), -0.5), ((0, 0), None)])
def test_a_dispatchable_load_keeps_its_power_factor(q_limits, ratio):
    data = changed("generator", "coal", p_min=-40, p_max=0, q_min=q_limits[0], q_max=q_limits[1])
    assert build_network(data).generators["coal"].q_per_p == ratio


def test_a_negative_dc_limit_holds_at_the_to_end(tmp_path):
    line = "mpc.dcline = [10 35 1 0 0 0 0 1 1 -41 100 -5 10 -15 20 1 0.2];"
    grid = network(tmp_path, f"{TEXT}{line} mpc.dclinecost = [2 0 0 2 3 0];")
    # At -50 MW the to end is given -50 - (1 + 0.2 * -50) = -41 MW.
    assert grid.dc_lines["1"][2:-1] == approx((-1, 2, -0.1, 0.2, -0.3, 0.4, 0.02, 0.2))
    assert grid.dc_lines["1"].cost == Polynomial((0, 150))


def test_egrets_dc_branch_is_lossless_within_its_rating():
    data = changed("dc_branch", "link", from_bus="North", to_bus="South", rating_long_term=50)
    assert build_network(data).dc_lines["link"][2:] == (-0.5, 0.5, 0, 0, 0, 0, 0, 0, None)


@pytest.mark.parametrize(
    ("attributes", "cost"),
    [
        ({"p_cost": None}, None),
        ({"p_cost": 3}, Polynomial((0, 300))),
        ({"p_cost": curve("polynomial", {"2": -1, "0": 5, "3": 0})}, Polynomial((5, 0, -1e4))),
        ({"p_cost": curve("polynomial", {0: 0})}, Polynomial(())),
        ({"p_cost": curve("piecewise", [[0, 1], [0, 1], [50, 9]])}, Piecewise(((0, 1), (0.5, 9)))),
        ({"p_cost": curve("piecewise", [(50, 9)])}, Polynomial((9,))),
        (
            {
                "p_cost": None,
                "p_fuel": {"data_type": "fuel_curve", "values": [(0, 10), (100, 50)]},
                "fuel_cost": 2,
                "non_fuel_no_load_cost": 1,
            },
            Piecewise(((0, 21), (1, 101))),
        ),
    ],
)
def test_costs_in_each_of_egrets_forms(attributes, cost):
    found = build_network(changed("generator", "coal", **attributes)).generators["coal"].p_cost
    assert (type(found), found) == (type(cost), cost)


def test_a_second_block_of_costs_prices_reactive_power(tmp_path):
    grid = network(tmp_path, with_table("gencost", "2 0 0 2 1 0;" * 3 + "2 0 0 2 4 0"))
    assert grid.generators["2"].q_cost == Polynomial((0, 200))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (edited("0 0.1 0", "0 0 0"), r"branch '2' \(branch row 2\): a transformer has zero imp"),
        (edited("0 0.1 0", "0 NaN 0"), "branch row 2.: reactance is NaN"),
        (edited("0 0.1 0", "0 Inf 0"), "branch row 2.: reactance must be finite"),
        (edited("40 12.5", "NaN 12.5"), "bus row 3.: p_load is NaN"),
        (edited("1.08 0.92", "0.92 1.08"), r"bus row 2.: v_min \(1.08\) is above v_max \(0.92\)"),
        (edited("1.08 0.92", "Inf 0.92"), "bus row 2.: v_max must be positive and finite"),
        (edited("100 5", "5 100"), "generator row 1.: p_min .* is above p_max"),
        (edited("40 -20", "Inf Inf"), "generator row 1.: q_min and q_max are both inf"),
        (edited("-30 30", "30 -30"), "branch row 1.: angle_diff_min .* is above"),
        (edited("20 20 0", "21 20 0"), "generator row 2.: bus names an unknown bus, '21'"),
        (edited("20 35", "20 36"), "branch row 2.: to_bus names an unknown bus, '36'"),
        (edited("20 35", "20 20"), "branch row 2.: both ends are at bus '20'"),
        (edited("0.95 0 1", "-0.95 0 1"), "branch row 2.: transformer_tap_ratio must be positive"),
        (edited("0.02 75", "0.02 -75"), "branch row 1.: rating_long_term must not be negative"),
        (edited("= 50;", "= 0;"), "baseMVA must be positive"),
        (TEXT + "mpc.gen(:, 8) = 0;", "no generator in service"),
        (TEXT + "mpc.bus(:, 2) = 4;", "no bus in service"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_fault_is_reported_with_file_row_and_cause(tmp_path, text, message):
    with pytest.raises(CaseError, match=f"^small.m: .*{message}"):
        network(tmp_path, text)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (changed("load", "town", p_load="80"), "load 'town': p_load must be a number"),
        (changed("load", "town", in_service="no"), "in_service must be true or false"),
        (changed("load", "town", bus=None), "bus is missing"),
        (changed("branch", "tie", reactance=None), "reactance is missing"),
        (changed("branch", "tie", branch_type="cable"), "branch_type must be"),
        (changed("bus", "North", vm=nan), "bus 'North': vm is NaN"),
        (changed("load", "town", p_load=SERIES), "p_load is a time series.*pyomo-orpd study"),
        (changed("branch", "tie", in_service=SERIES), "in_service is a time series"),
        (changed("generator", "coal", p_cost=curve("piecewise", SERIES)), "p_cost is a time"),
    ],
)
def test_a_fault_in_a_hand_made_case_names_the_element(data, message):
    with pytest.raises(CaseError, match=message):
        build_network(data)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (changed("storage", "battery", bus="South"), "storage elements.*'battery'"),
        (changed("interface", "border", lines=["tie"]), "interface elements.*'border'"),
        (changed("area", "West", spinning_reserve_requirement=5), "reserve requirements"),
        (changed("load", "town", p_price=30), "price-responsive.*'town'"),
        (changed("branch", "tie", violation_penalty=9), "soft limits.*'tie'"),
        (changed("branch", "tie", branch_type="line", transformer_tap_ratio=2), "no effect.*'tie'"),
        (changed("bus", "South", v_max=None), "missing v_min.*'South'"),
        (changed("generator", "coal", fixed_commitment=0), "commitment.*'coal'"),
        (changed("generator", "coal", p_min=-1, p_max=0), "power factor.*'coal'"),
    ],
)
def test_what_is_not_modelled_is_named(data, message):
    with pytest.warns(ORPDWarning, match=message):
        build_network(data)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.if.map = [1 1]; mpc.if.lims = [1 -5 5];", "interface limits"),
        ("mpc.storage = [1 2 3];", "storage"),
        ("mpc.mystery = [1 2 3];", "no effect: 'mystery'"),
    ],
)
def test_each_matpower_extension_gets_one_warning(tmp_path, statement, message):
    with pytest.warns(ORPDWarning, match=message) as caught:
        network(tmp_path, TEXT + statement)
    assert len(caught) == 1


def test_a_capability_curve_outside_the_box_changes_nothing(tmp_path):
    wide = network(tmp_path, TEXT + "mpc.gen(1, 11:16) = [0 100 -30 50 -20 40];")
    assert records(wide) == records(network(tmp_path, TEXT))
