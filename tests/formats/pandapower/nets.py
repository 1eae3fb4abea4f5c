"""Small networks, each with one kind of equipment, and pandapower's power flow as their judge."""

import numpy as np
import pandapower as pp
import pandas as pd
from pytest import approx

CABLE = {"r_ohm_per_km": 0.12, "x_ohm_per_km": 0.11, "c_nf_per_km": 300, "max_i_ka": 0.6}
RANGE = {"tap_neutral": 1, "tap_min": -2, "tap_max": 4, "tap_pos": 2}
STEPS = {
    "ratio": {"tap_changer_type": "Ratio", "tap_step_percent": 1.5},
    "falling": {"tap_changer_type": "Ratio", "tap_step_percent": -1.5},
    "turning": {"tap_changer_type": "Ratio", "tap_step_percent": 1.5, "tap_step_degree": 30},
    "cross": {"tap_changer_type": "Symmetrical", "tap_step_percent": 1, "tap_step_degree": 90},
    "ideal": {"tap_changer_type": "Ideal", "tap_step_degree": 0.5},
    "ideal in percent": {"tap_changer_type": "Ideal", "tap_step_percent": 1},
    "table": {
        "tap_changer_type": "Tabular",
        "tap_dependency_table": True,
        "id_characteristic_table": 0,
    },
}


def feeder(**tap):
    """Two transformers feed a ring, so that a ratio or a shift drives a current round it."""
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in (3, 110), (7, 20), (8, 20), (20, 20):
        pp.create_bus(net, kv, index=index, min_vm_pu=0.9, max_vm_pu=1.08)
    pp.create_ext_grid(net, 3, vm_pu=1.02, va_degree=5)
    rated = {"sn_mva": 40, "vn_hv_kv": 112, "vn_lv_kv": 20.5, "vkr_percent": 0.4, "vk_percent": 12}
    rated |= {"pfe_kw": 40, "i0_percent": 0.5, "shift_degree": 150, "max_loading_percent": 100}
    pp.create_transformer_from_parameters(net, 3, 7, index=5, **rated, **tap)
    pp.create_transformer_from_parameters(net, 3, 8, index=2, **rated)
    for start in 7, 8:
        pp.create_line_from_parameters(net, start, 20, 3, **CABLE, max_loading_percent=100)
    pp.create_load(net, 20, 18, 6)
    pp.create_load(net, 7, 9, 5)
    if tap.get("tap_dependency_table"):
        net["trafo_characteristic_table"] = step_table(vk_percent=12, vkr_percent=0.4)
    return net


def step_table(spread=0.03, **impedances):
    steps = np.arange(-2, 5)
    columns = {"voltage_ratio": 1 + 0.012 * steps + 0.0005 * steps**2, "angle_deg": 0.1 * steps}
    columns |= {key: value * (1 + spread * steps) for key, value in impedances.items()}
    return pd.DataFrame({"id_characteristic": 0, "step": steps, **columns})


def with_three_windings(spread=0.0, **tap):
    net = feeder()
    low = pp.create_bus(net, 10, min_vm_pu=0.9, max_vm_pu=1.08)
    pp.create_load(net, low, 4, 2)
    tests = {"vk_hv_percent": 10, "vk_mv_percent": 7, "vk_lv_percent": 12}
    tests |= {"vkr_hv_percent": 0.3, "vkr_mv_percent": 0.35, "vkr_lv_percent": 0.4}
    rated = {"vn_hv_kv": 112, "vn_mv_kv": 20.5, "vn_lv_kv": 10.2, "pfe_kw": 30, "i0_percent": 0.6}
    rated |= {"sn_hv_mva": 40, "sn_mv_mva": 25, "sn_lv_mva": 15, "max_loading_percent": 100}
    shifts = {"shift_mv_degree": 150, "shift_lv_degree": 30}
    pp.create_transformer3w_from_parameters(net, 3, 20, low, **tests, **rated, **shifts, **tap)
    if tap.get("tap_dependency_table"):
        net["trafo_characteristic_table"] = step_table(spread, **tests)
    return net


def run(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-8)
    return net


def losses(net):
    """Of a network that has been run, with what its switches and shunts take."""
    branches = sum(net[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo", "trafo3w"))
    switches = (net.res_switch.p_from_mw + net.res_switch.p_to_mw).sum()
    return branches + switches + net.res_impedance.pl_mw.sum() + net.res_shunt.p_mw.sum()


def assert_same_voltages(ours, net, tolerance=1e-6):
    theirs = run(net).res_bus.dropna()
    buses = ours.buses.loc[theirs.index.astype(str)]
    found = buses.vm.to_numpy() * np.exp(1j * np.radians(buses.va.to_numpy()))
    wanted = theirs.vm_pu.to_numpy() * np.exp(1j * np.radians(theirs.va_degree.to_numpy()))
    assert found == approx(wanted, abs=tolerance)


def assert_within_limits(net):
    voltages = net.res_bus.vm_pu
    for table, values, limit, sign in [
        (net.bus, voltages, "max_vm_pu", 1),
        (net.bus, voltages, "min_vm_pu", -1),
        (net.gen, net.res_gen.q_mvar, "max_q_mvar", 1),
        (net.gen, net.res_gen.q_mvar, "min_q_mvar", -1),
        *(
            (net[kind], net[f"res_{kind}"].loading_percent, "max_loading_percent", 1)
            for kind in ("line", "trafo", "trafo3w")
        ),
    ]:
        if limit in table:
            assert not (sign * (values - table[limit]) > 1e-5 * (1 + abs(table[limit]))).any()
