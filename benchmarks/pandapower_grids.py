"""Our losses and time on pandapower's networks, beside its OPF and its tap controllers.

Every figure of losses is from pandapower's power flow. SimBench's need `pip install simbench`;
NAME@N takes period N of their profiles.
"""

import argparse
import copy
import logging
import time
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks
from pandapower.control import DiscreteTapControl

import pyomo_orpd as orpd
from benchmarks.common import header, line, number

NETWORKS = "mv_oberrhein", "example_multivoltage", "lv_schutterwald"
SIMBENCH = "1-MV-rural--0-sw", "1-HV-mixed--0-sw", "1-EHV-mixed--0-sw", "1-EHV-mixed--0-sw@0"
JOBS = {  # the first that has a dispatch is shown
    "": {},
    ", redispatched": {"objective": "loss"},
    ", redispatched, soft limits": {"objective": "loss", "soft_limits": True},
}
BAND = 1.0, 1.05  # per unit, for the controllers: high for low losses, and wider than any step
LIMITS = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}  # where a network has none
BROKEN = 1e-5  # relative


def network(name):
    if hasattr(pandapower.networks, name):
        net = getattr(pandapower.networks, name)()
    else:
        import simbench

        name, _, period = name.partition("@")
        net = simbench.get_simbench_net(name)
        profiles = simbench.get_absolute_values(net, True) if period else {}
        for (table, column), values in profiles.items():
            if not values.empty:
                net[table][column] = values.loc[int(period)]
        del net["profiles"]
    for column, value in LIMITS.items():
        net.bus[column] = net.bus.get(column, value)
    return net


def judged(net):
    """The losses, and how many limits of voltage, loading and reactive power are broken."""
    pp.runpp(net, numba=False)
    branches = "line", "trafo", "trafo3w"
    losses = sum(net[f"res_{kind}"].pl_mw.sum() for kind in (*branches, "impedance"))
    losses += (
        net.res_xward.p_mw - net.xward.ps_mw - net.xward.pz_mw * net.res_xward.vm_pu**2
    ).sum()
    limited = [("bus", "vm_pu"), ("gen", "q_mvar"), ("ext_grid", "q_mvar"), ("ext_grid", "p_mw")]
    broken = 0
    for table, column in [*limited, *((kind, "loading_percent") for kind in branches)]:
        for side, sign in ("min", -1), ("max", 1):
            limit = net[table].get(f"{side}_{column}", np.nan)
            excess = sign * (net[f"res_{table}"][column] - limit)
            broken += int((excess > BROKEN * (1 + abs(limit))).sum())
    return losses + net.res_shunt.p_mw.sum(), broken


def by_opf(net, is_redispatched):
    """Without costs, it minimises the generation. Across a vector group it fails with angles."""
    net.gen["controllable"] = True
    net.ext_grid = net.ext_grid.drop(columns="controllable", errors="ignore")
    if not is_redispatched:
        net.gen["min_p_mw"] = net.gen["max_p_mw"] = net.gen.p_mw
    for table in "sgen", "load", "storage":
        net[table]["controllable"] = False
    options = {"numba": False, "calculate_voltage_angles": not net.trafo.shift_degree.any()}
    try:
        pp.runopp(net, init="pf", **options)
    except pp.OPFNotConverged:
        pp.runopp(net, init="flat", **options)
    net.gen[["p_mw", "vm_pu"]] = net.res_gen[["p_mw", "vm_pu"]]


def by_controllers(net, is_redispatched):
    for index in net.trafo.index[net.trafo.tap_max.notna()]:
        net.trafo.loc[index, "tap_changer_type"] = "Ratio"
        DiscreteTapControl(net, index, *BAND)
    pp.runpp(net, numba=False, run_control=True)


def rival(method, net, is_redispatched):
    net, start = copy.deepcopy(net), time.perf_counter()
    try:
        method(net, is_redispatched)
    except Exception as error:  # it fails in many ways, and each is a result
        return f"{type(error).__name__}, {time.perf_counter() - start:.1f} s"
    seconds = time.perf_counter() - start
    return "{:.5g} ({}), {:.1f} s".format(*judged(net), seconds)


def first_dispatch(net, time_limit):
    for job, options in JOBS.items():
        start = time.perf_counter()
        result = orpd.solve(net, **options, time_limit=time_limit)
        if result.model_data is not None:
            return job, result, time.perf_counter() - start
    raise SystemExit(result.message)


def compare(name, time_limit):
    net = network(name)
    before, flow = judged(net), orpd.power_flow(net, reactive_limits=False)
    apart = abs(flow.buses.vm - net.res_bus.vm_pu.rename(index=str)).max()
    job, result, seconds = first_dispatch(net, time_limit)
    rivals = [rival(method, net, bool(job)) for method in (by_opf, by_controllers)]
    orpd.apply(result, net)
    losses, broken = judged(net)
    line(
        name + job,
        len(result.taps),
        f"{apart:.0e}",
        "{:.5g} ({})".format(*before),
        f"{losses:.5g} ({broken}), {seconds:.1f} s",
        f"{abs(losses / result.losses_mw - 1):.0e}",
        number(result.gap_percent if result.certified else None, ".3f"),
        *rivals,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*NETWORKS, *SIMBENCH])
    parser.add_argument("--time-limit", type=float, help="in seconds, for each solve")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    ours = "Ours", "Off the promise by", "Gap, %"
    header("Network", "Taps", "Voltages differ by", "Before", *ours, "`runopp`", "Tap controllers")
    for name in options.names:
        compare(name, options.time_limit)


if __name__ == "__main__":
    main()
