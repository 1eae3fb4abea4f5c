"""Each element means what it does in pandapower: before optimising, and after."""

import copy
import itertools

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import pyomo_orpd as orpd
from tests.formats.pandapower import nets
from tests.formats.pandapower.nets import CABLE, RANGE, STEPS, feeder, losses, run

pytestmark = pytest.mark.filterwarnings("ignore")
SHIFTERS = {"taps": {"phase_shifters": True}}


def optimise_and_judge(net, controls=None, **options):
    nets.assert_same_voltages(orpd.power_flow(net, reactive_limits=False), net)
    result = orpd.solve(net, relaxation="tcr2", controls=controls, **options)
    assert (result.status, result.certified) == ("feasible", True)
    orpd.apply(result, net)
    nets.assert_same_voltages(result, net)
    nets.assert_within_limits(net)
    if net.xward.empty and net.dcline.empty:
        assert losses(net) == approx(result.losses_mw, rel=1e-4)
    return result


def least_losses(net, table, column, index, values):
    """By trying each."""
    found = {}
    for value in values:
        trial = copy.deepcopy(net)
        trial[table].loc[index, column] = value
        if run(trial).res_bus.vm_pu.between(0.9, 1.08).all():
            found[value] = losses(trial)
    return min(found.items(), key=lambda item: item[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("create_cigre_network_hv", "create_cigre_network_mv", "create_cigre_network_lv"),
        *("case14", "case24_ieee_rts", "case_ieee30", "case39", "case118"),
        *("example_multivoltage", "mv_oberrhein"),
    ],
)
def test_pandapowers_own_networks(name):
    optimise_and_judge(getattr(pn, name)())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case57", "case300", "lv_schutterwald"])
def test_the_power_flow_of_further_networks(name):
    net = getattr(pn, name)()
    nets.assert_same_voltages(orpd.power_flow(net, reactive_limits=False), net)


@pytest.mark.slow
def test_loadings_are_pandapowers():
    net = run(pn.case89pegase())
    ours = orpd.power_flow(net, reactive_limits=False).branches.loading_percent
    for table in "line", "trafo":
        theirs = 100 * net[f"res_{table}"].loading_percent / net[table].max_loading_percent
        assert [ours[f"{table} {k}"] for k in theirs.index] == approx(theirs.tolist(), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "side"), [*itertools.product(STEPS, ["hv", "lv"])])
def test_each_kind_of_tap_changer_ends_at_its_best_position(kind, side):
    net = feeder(tap_side=side, **RANGE, **STEPS[kind])
    best, least = least_losses(net, "trafo", "tap_pos", 5, range(-2, 5))
    result = optimise_and_judge(net, SHIFTERS, gap=1e-4)
    assert result.taps["trafo 5"]["position"] == best == net.trafo.tap_pos[5]
    assert result.tap_changers.position["trafo 5"] == best
    assert [(move["position_before"], move["position"]) for move in result.moves] == [(2, best)] * (
        best != 2
    )
    load = net.load.p_mw.sum()
    assert result.lower_bound - load <= least + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "side", "at_star"),
    [*itertools.product(["ratio", "turning", "table"], ["hv", "mv", "lv"], [False, True])],
)
def test_three_windings(kind, side, at_star):
    tap = {"tap_step_degree": 0} | RANGE | STEPS[kind]
    net = nets.with_three_windings(tap_side=side, tap_at_star_point=at_star, **tap)
    _, least = least_losses(net, "trafo3w", "tap_pos", 0, range(-2, 5))
    result = optimise_and_judge(net, gap=1e-4)
    assert result.taps[f"trafo3w 0 {side}"]["position"] == net.trafo3w.tap_pos[0]
    assert result.losses_mw == approx(least, rel=1e-4)


@pytest.mark.parametrize(
    ("net", "cause"),
    [
        (
            lambda: nets.with_three_windings(0.03, tap_side="mv", **RANGE, **STEPS["table"]),
            "another",
        ),
        (
            lambda: nets.with_three_windings(
                tap_side="mv", tap_at_star_point=True, **RANGE, **STEPS["ratio"]
            ),
            "at a star point",
        ),
        (lambda: feeder(tap_side="hv", tap_pos=2, tap_neutral=0, **STEPS["ratio"]), "they lack"),
    ],
)
def test_a_tap_changer_that_must_stay_is_named(net, cause):
    with pytest.warns(orpd.ORPDWarning, match=f"stay where they are if .*{cause}.*'trafo"):
        assert optimise_and_judge(net()).taps == {}


@pytest.mark.slow
def test_a_phase_shifter_stays_unless_asked():
    assert optimise_and_judge(feeder(tap_side="hv", **RANGE, **STEPS["ideal"])).taps == {}


def test_a_tap_without_a_type_starts_at_neutral_and_gets_one_when_it_moves():
    net = feeder(tap_side="hv", **RANGE, tap_step_percent=1.5)
    net.trafo.loc[5, "vn_hv_kv"] = 118
    with pytest.warns(orpd.ORPDWarning, match="without tap_changer_type"):
        result = optimise_and_judge(net)
    assert result.moves[0]["position_before"] == 1
    assert net.trafo.tap_changer_type.fillna("")[[5, 2]].tolist() == ["Ratio", ""]


@pytest.mark.slow
@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(STEPS)),
    st.sampled_from(["hv", "lv"]),
    st.integers(-2, 4),
    st.floats(0.1, 0.9),
    st.integers(1, 3),
)
def test_any_position_leakage_and_second_tap(kind, side, position, leakage, parallel):
    second = {"tap2_side": "lv", "tap2_pos": 1, "tap2_neutral": 0, "tap2_step_percent": 2}
    tap = RANGE | STEPS[kind] | second | {"tap_pos": position, "tap2_changer_type": "Ratio"}
    net = feeder(tap_side=side, parallel=parallel, **tap)
    net.trafo["leakage_resistance_ratio_hv"] = leakage
    net.trafo["leakage_reactance_ratio_hv"] = leakage / 2
    nets.assert_same_voltages(orpd.power_flow(net), net, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("side", ["hv", "lv"])
def test_an_uneven_core_follows_the_tap(side):
    net = feeder(tap_side=side, **RANGE, **STEPS["ratio"])
    net.trafo["leakage_resistance_ratio_hv"] = net.trafo["leakage_reactance_ratio_hv"] = 0.1
    net.trafo["i0_percent"], net.trafo.loc[5, "tap_pos"] = 10.0, -2
    assert optimise_and_judge(net).moves


@pytest.mark.slow
@pytest.mark.parametrize(
    "levels", [None, [0, -1, -3.5, -8, -14], [0, 1, 1.5, 3, 4], [None, -4, -6, -8, -10]]
)
def test_a_shunt_ends_at_its_best_step(levels):
    net = feeder()
    pp.create_shunt(net, 20, q_mvar=-2.5, p_mw=0.002, vn_kv=21, step=1, max_step=4, index=9)
    steps = [k for k in range(5) if not levels or levels[k] is not None]
    if levels:
        net.shunt["step_dependency_table"], net.shunt["id_characteristic_table"] = True, 0
        table = pd.DataFrame({"step": steps, "q_mvar": [float(levels[k]) for k in steps]})
        net["shunt_characteristic_table"] = table.assign(
            id_characteristic=0, p_mw=1e-3 * abs(table.q_mvar)
        )
    best, _ = least_losses(net, "shunt", "step", 9, steps)
    result = optimise_and_judge(net, gap=1e-4)
    assert result.shunts["shunt 9"]["steps_on"] == best == net.shunt.step[9]
    assert result.switched_shunts.steps_on["shunt 9"] == best


def far_bus(net, **options):
    bus = pp.create_bus(net, 20, **options)
    return bus, pp.create_line_from_parameters(net, 20, bus, 9, **CABLE, g_us_per_km=5, parallel=2)


def open_line(net):
    bus, line = far_bus(net)
    pp.create_load(net, bus, 1)
    pp.create_switch(net, bus, line, "l", closed=False)


def switches(net):
    for options in {}, {"z_ohm": 0.5}, {"closed": False}:
        bus = pp.create_bus(net, 20)
        pp.create_switch(net, 20, bus, "b", **options)
        pp.create_load(net, bus, 1, 0.4)


def voltage_dependent_loads(net):
    pp.create_load(net, 20, 2, 1, const_z_p_percent=60, const_i_q_percent=50, const_i_p_percent=10)
    pp.create_sgen(net, 20, 1)


def controllable(net):
    limits = {"min_q_mvar": -1, "max_q_mvar": 2, "min_p_mw": 0, "max_p_mw": 3}
    for create, bus in (pp.create_sgen, 20), (pp.create_load, 8), (pp.create_sgen, 3):
        create(net, bus, 2, 0.5, scaling=0.8, controllable=True, **limits)
    pp.create_storage(net, 7, 1, 5, controllable=True, **limits)


def slack_generator(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 3, 0, 1.01, slack=True)


def beside_the_slack(net):
    slack_generator(net)
    pp.create_switch(net, 3, bus := pp.create_bus(net, 110), "b")
    pp.create_sgen(net, bus, 2, controllable=True, min_q_mvar=-1, max_q_mvar=1)


def second_external_grid(net):
    bus = pp.create_bus(net, 110)
    pp.create_ext_grid(net, bus, vm_pu=1.01, va_degree=4.9, controllable=True)
    net.ext_grid.loc[0, "controllable"] = False
    pp.create_line_from_parameters(net, 3, bus, 40, **CABLE)


EQUIPMENT = {
    "open line": open_line,
    "line to a dead bus": lambda net: far_bus(net, in_service=False),
    "open transformer": lambda net: (
        pp.create_switch(net, 3, 2, "t", closed=False),
        net.load.update({"scaling": [0.5, 0.5]}),
    ),
    "switches": switches,
    "impedance": lambda net: pp.create_impedance(net, 7, 8, 0.02, 0.1, 25, gf_pu=1e-3, bt_pu=0.02),
    "ward": lambda net: pp.create_ward(net, 20, 1, 0.5, 0.7, -0.4),
    "extended ward": lambda net: pp.create_xward(net, 20, 1, 0.5, 0.7, -0.4, 0.5, 9, 1.01),
    "motor": lambda net: pp.create_motor(
        net, 8, 1, 0.85, efficiency_percent=90, loading_percent=70
    ),
    "asymmetric load": lambda net: pp.create_asymmetric_load(net, 8, 0.3, 0.1, q_c_mvar=0.2),
    "asymmetric sgen": lambda net: pp.create_asymmetric_sgen(net, 8, 0.3, 0.1, q_c_mvar=0.2),
    "storage": lambda net: pp.create_storage(net, 8, 1, 5, q_mvar=0.3, scaling=0.5),
    "generator": lambda net: pp.create_gen(net, 20, 4, 1, scaling=0.5, min_q_mvar=-3, max_q_mvar=3),
    "fixed generator": lambda net: pp.create_gen(net, 20, 4, 1, controllable=False),
    "DC line": lambda net: pp.create_dcline(net, 7, 20, 3, 2, 0.05, 1.0, 0.995),
    "reversed DC line": lambda net: pp.create_dcline(net, 7, 20, -3, 2, 0.05, 1.0, 0.995),
    "voltage-dependent loads": voltage_dependent_loads,
    "controllable": controllable,
    "slack generator": slack_generator,
    "beside the slack": beside_the_slack,
    "second external grid": second_external_grid,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", EQUIPMENT)
def test_other_equipment(kind):
    net = feeder(tap_side="hv", **RANGE, **STEPS["ratio"])
    EQUIPMENT[kind](net)
    optimise_and_judge(net)


@pytest.mark.slow
def test_external_grids_of_one_island_share_the_change_of_the_losses():
    second_external_grid(net := feeder(tap_side="hv", **RANGE, **STEPS["ratio"]))
    before = run(net).res_ext_grid.p_mw.copy()
    net.ext_grid["min_p_mw"] = [0, before[1] + 5]  # as for one slack, a broken limit is widened
    optimise_and_judge(net)
    first, second = net.res_ext_grid.p_mw - before
    assert first == approx(second, abs=1e-5) and first < -1e-3


@pytest.mark.slow
def test_a_gen_beside_an_external_grid_is_named_and_only_their_sum_is_pandapowers():
    pp.create_gen(net := feeder(), 3, 2, 1.02, min_q_mvar=-1, max_q_mvar=1)
    with pytest.warns(orpd.ORPDWarning, match="books an external grid's reactive power.*'gen 0'"):
        result = orpd.solve(net)
    orpd.apply(result, net)
    assert abs(result.generators.qg["gen 0"]) <= 1
    assert run(net).res_gen.q_mvar[0] == approx(result.generators.qg.sum(), abs=1e-4)


@pytest.mark.slow
def test_only_a_controllable_external_grid_changes_its_voltage():
    for is_controllable, voltage in (False, 1.02), (True, 1.07):
        net = feeder()
        net.ext_grid["controllable"] = is_controllable
        net.trafo["pfe_kw"] = net.trafo["i0_percent"] = 0.0
        optimise_and_judge(net, {"buses": {"v_max": 1.07}})
        assert net.ext_grid.vm_pu[0] == approx(voltage, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("table", "limit"), [("line", 20), ("trafo", 18), ("trafo3w", 25)])
def test_a_loading_limit_binds_where_pandapower_says(table, limit):
    net = nets.with_three_windings() if table == "trafo3w" else feeder()
    net.load.loc[2:, ["p_mw", "q_mvar"]] = 1.0  # nothing else can feed the third winding's
    net[table]["max_loading_percent"] = float(limit)
    for bus in 7, 20:
        free = {"min_p_mw": 0, "max_p_mw": 30, "min_q_mvar": -9, "max_q_mvar": 9}
        pp.create_poly_cost(net, pp.create_sgen(net, bus, 0, controllable=True, **free), "sgen", 9)
    pp.create_poly_cost(net, 0, "ext_grid", 1)
    optimise_and_judge(net)
    assert net[f"res_{table}"].loading_percent.max() == approx(limit, rel=1e-4)


@pytest.mark.slow
def test_costs_give_the_optimum_of_pandapowers_own_opf():
    net = feeder()
    controllable(net)
    net.load["scaling"] = net.sgen["scaling"] = 1.0
    net.load["controllable"] = net.load.controllable.fillna(False)
    pp.create_poly_cost(net, 0, "ext_grid", 10, cp0_eur=3)
    pp.create_poly_cost(net, 0, "sgen", 8, cp2_eur_per_mw2=0.6)
    pp.create_poly_cost(net, 2, "load", -12)
    pp.create_poly_cost(net, 0, "storage", -5)
    theirs = copy.deepcopy(net)
    theirs.trafo["shift_degree"] = 0.0  # its interior point does not start across a vector group
    pp.runopp(theirs, numba=False)
    assert optimise_and_judge(net).objective == approx(theirs.res_cost, rel=1e-4)


def test_piecewise_costs_and_a_capability_curve():
    net = feeder()
    pp.create_gen(net, 20, 1, min_p_mw=0, max_p_mw=10, min_q_mvar=0, max_q_mvar=0.1)
    net.gen["reactive_capability_curve"], net.gen["id_q_capability_characteristic"] = True, 0
    curve = {"p_mw": [0, 10], "q_min_mvar": [-3, -1], "q_max_mvar": [3, 1]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **curve})
    pp.create_pwl_cost(net, 0, "gen", [[0, 5, 2], [5, 10, 30]])
    pp.create_pwl_cost(net, 0, "ext_grid", [[-50, 50, 10]])
    result = orpd.solve(net)
    unit, grid = result.set_points["gen 0"], result.set_points["ext_grid 0"]
    assert (unit["pg"], unit["qg"]) == approx((5, 2), abs=1e-3)
    assert result.objective == approx(2 * 5 + 10 * grid["pg"], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize("rated_kv", [19.5, 21.0])
def test_each_side_of_a_transformer_has_its_own_rated_current(side, rated_kv):
    """The bound is never above a cost that pandapower finds to be within the limit."""
    net = feeder(tap_side=side, **RANGE, **STEPS["ratio"])
    net.trafo["vn_lv_kv"], net.trafo["max_loading_percent"] = rated_kv, 20.0
    free = {"min_p_mw": 0, "max_p_mw": 30, "min_q_mvar": -15, "max_q_mvar": 15}
    pp.create_poly_cost(net, pp.create_sgen(net, 20, 0, controllable=True, **free), "sgen", 9)
    pp.create_poly_cost(net, 0, "ext_grid", 1)
    bound = orpd.bound(net, relaxation="sdr3").lower_bound
    result = optimise_and_judge(net)
    assert net.res_trafo.loading_percent.max() == approx(20, rel=1e-4)
    assert result.branches.loading_percent["trafo 5"] == approx(
        5 * net.res_trafo.loading_percent[5]
    )
    assert bound <= 9 * net.res_sgen.p_mw[0] + net.res_ext_grid.p_mw[0] + 1e-4
