"""PowSyBl's own examples, and small networks with one kind of equipment each."""

import pandas as pd

from tests.formats.powsybl import versions
from tests.formats.powsybl.judge import pp

RHOS = 0.94, 0.97, 1.0, 1.03, 1.06
LOWEST = -2  # position


def example(name):
    if name == "both_micro_grids":
        network = example("micro_grid_be_network")
        network.merge([example("micro_grid_nl_network")])
        return network
    return getattr(pp.network, f"create_{name}")()


def at(bus, n=""):
    return {f"voltage_level{n}_id": bus.upper(), f"bus{n}_id": bus}


def between(near, far):
    return at(near, 1) | at(far, 2)


def add_line(network, name, near, far, **values):
    values = {"r": 3.0, "x": 12.0, "g1": 1e-6, "b1": 4e-5, "g2": 0.0, "b2": 6e-5} | values
    network.create_lines(id=name, **between(near, far), **values)


def add_generator(network, name, bus, least=-60.0, most=60.0, **values):
    defaults = {"target_p": 10.0, "min_p": 10.0, "max_p": 10.0}
    defaults |= versions.giving(3.0) | ({} if versions.IS_NEW else versions.regulating(False))
    network.create_generators(id=name, **at(bus), **defaults | values)
    network.create_minmax_reactive_limits(id=name, min_q=least, max_q=most)


def feeder():
    """A source at a, a line to b, the transformer t to c, and lines on to d and e."""
    network = pp.network.create_empty("feeder")
    network.create_substations(id="S")
    for bus, kv in {"a": 220.0, "b": 220.0, "c": 110.0, "d": 110.0, "e": 110.0}.items():
        add_bus(network, bus, kv)
    source = {"target_p": 90.0, "min_p": 0.0, "max_p": 300.0} | versions.holding(224.0)
    add_generator(network, "source", "a", -200.0, 200.0, **source)
    for near, far in "ab", "cd", "ce", "de":
        add_line(network, near + far, near, far)
    values = {"rated_u1": 225.0, "rated_u2": 115.0, "r": 0.4, "x": 9.0, "g": 2e-5, "b": -1e-4}
    network.create_2_windings_transformers(id="t", **between("b", "c"), **values)
    network.create_loads(id="town", **at("d"), p0=60.0, q0=25.0)
    network.create_loads(id="village", **at("e"), p0=30.0, q0=10.0)
    return network


def add_bus(network, bus, kv):
    limits = {"low_voltage_limit": 0.92 * kv, "high_voltage_limit": 1.06 * kv}
    network.create_voltage_levels(
        id=bus.upper(), substation_id="S", topology_kind="BUS_BREAKER", nominal_v=kv, **limits
    )
    network.create_buses(id=bus, voltage_level_id=bus.upper())


def table(name, rows):
    return pd.DataFrame([{"id": name} | row for row in rows]).set_index("id")


def add_ratio_taps(network, name="t", step=lambda rho: {}, rhos=RHOS, **values):
    steps = [{"rho": rho} | dict.fromkeys("rxgb", 0.0) | step(rho) for rho in rhos]
    changer = {"tap": -1, "low_tap": LOWEST, "oltc": True, "regulating": False}
    if versions.IS_NEW:  # it cannot export a tap changer without a mode as CGMES
        changer["regulation_mode"] = "VOLTAGE"
    changer |= values
    network.create_ratio_tap_changers(table(name, [changer]), table(name, steps))
    return network


def add_phase_taps(network, name="t", **values):
    steps = [
        {"rho": 1 - 0.002 * n**2, "alpha": 1.5 * n, "r": 0.0, "x": 2.0 * n**2, "g": 0.0, "b": 0.0}
        for n in range(LOWEST, 3)
    ]
    changer = {"tap": 2, "low_tap": LOWEST, "regulating": False}
    changer |= {"regulation_mode": "CURRENT_LIMITER"} | values
    network.create_phase_tap_changers(table(name, [changer]), table(name, steps))
    return network


def on_second_side(rho):
    series, shunt = 100 * (rho**2 - 1), 100 * (rho**-2 - 1)
    return {"r": series, "x": series, "g": shunt, "b": shunt}


def uneven(rho):
    return {
        "r": 90 * (rho - 1),
        "x": 3000 * (rho - 1) ** 2,
        "g": 500 * (rho - 1),
        "b": 400 * (1 - rho),
    }


def meshed():
    """A second way from a to d, by a line between two nominal voltages and a transformer."""
    network = feeder()
    add_bus(network, "f", 225.0)
    add_line(network, "af", "a", "f")
    values = {"rated_u1": 220.0, "rated_u2": 110.0, "r": 0.5, "x": 14.0, "g": 0.0, "b": 0.0}
    network.create_2_windings_transformers(id="u", **between("f", "d"), **values)
    return network


def three_windings(side):
    network = feeder()
    add_bus(network, "f", 20.0)
    network.create_loads(id="works", **at("f"), p0=12.0, q0=6.0)
    legs = {}
    for n, (bus, kv) in enumerate({"b": 222.0, "d": 112.0, "f": 20.5}.items(), 1):
        legs |= at(bus, n) | {f"rated_u{n}": kv, f"r{n}": 0.5 * n, f"x{n}": 15.0 + 4 * n}
        legs |= {f"g{n}": 1e-6 * n, f"b{n}": -8e-6 / n}
    network.create_3_windings_transformers(id="w", rated_u0=230.0, **legs)
    return add_ratio_taps(network, "w", side=side)


def regulating():
    """A tap changer and a linear shunt that hold voltages, and a shunt with unequal sections."""
    network = add_ratio_taps(feeder(), **versions.tap_holding(105.0))
    network.create_shunt_compensators(
        table("bank", [at("d") | {"model_type": "LINEAR", "section_count": 1}]),
        table("bank", [{"g_per_section": 1e-7, "b_per_section": 4e-4, "max_section_count": 6}]),
    )
    versions.let_shunt_hold(network, "bank", 105.0)
    network.create_shunt_compensators(
        table("mixed", [at("e") | {"model_type": "NON_LINEAR", "section_count": 1}]),
        non_linear_model_df=table("mixed", [{"g": 0.0, "b": b} for b in (-3e-4, 5e-4, 9e-4)]),
    )
    return network


def open_ends():
    network = meshed()
    network.update_lines(id="de", connected1=False)
    network.update_2_windings_transformers(id="u", connected2=False)
    add_bus(network, "g", 110.0)
    add_line(network, "eg", "e", "g")
    network.update_lines(id="eg", connected1=False, connected2=False)
    network.create_loads(id="cut off", **at("g"), p0=5.0, q0=1.0)
    return network


def remote_plants(far_range=(-20.0, 20.0)):
    network = feeder()
    network.create_loads(id="meter", **at("c"), p0=0.0, q0=0.0)
    for name, limits in {"d": (-60.0, 60.0), "e": far_range}.items():
        add_generator(network, f"at {name}", name, *limits)
        network.update_generators(id=f"at {name}", **versions.holding(112.0, "meter"))
    return network


def other_sources():
    network = feeder()
    add_generator(network, "wind", "e", -4.0, 4.0)
    add_generator(network, "at rest", "d", target_p=0.0, **versions.holding(115.0))
    powers = {"min_p": -9.0, "max_p": 9.0, "target_p": -4.0} | versions.giving(1.0)
    network.create_batteries(id="battery", **at("d"), **powers)
    network.create_minmax_reactive_limits(id="battery", min_q=-3.0, max_q=3.0)
    network.create_boundary_lines(
        table(
            "abroad", [at("b") | {"p0": 9.0, "q0": 2.0, "r": 2.0, "x": 30.0, "g": 1e-6, "b": 5e-5}]
        ),
        table(
            "abroad",
            [
                {
                    "min_p": 0.0,
                    "max_p": 9.0,
                    "target_p": 4.0,
                    "target_v": 226.0,
                    "voltage_regulator_on": True,
                }
            ],
        ),
    )
    return network


def battery(element=None):
    network = other_sources()
    versions.let_battery_hold(network, "battery", 108.0, element)
    network.create_minmax_reactive_limits(id="battery", min_q=-50.0, max_q=50.0)
    return network


def add_svc(network, name, bus, mode="VOLTAGE", kv=108.0, b_max=4e-3, **regulation):
    off = {"regulation_mode": "VOLTAGE", "regulating": False}
    network.create_static_var_compensators(id=name, **at(bus), b_min=-2e-3, b_max=b_max, **off)
    versions.let_svc_regulate(network, name, mode, kv, absorbed=-5.0, **regulation)
    return network


def compensator(mode="VOLTAGE", **values):
    return add_svc(feeder(), "svc", "d", mode, **values)


SMALL = {
    "ratio on the first side": lambda: add_ratio_taps(feeder()),
    "ratio on the second side": lambda: add_ratio_taps(feeder(), step=on_second_side),
    "steps that change everything": lambda: add_ratio_taps(feeder(), step=uneven),
    "steps with one ratio": lambda: add_ratio_taps(feeder(), rhos=(0.97, 1.0, 1.0, 1.0, 1.02)),
    "phase": lambda: add_phase_taps(meshed()),
    "ratio and phase": lambda: add_phase_taps(add_ratio_taps(meshed(), step=uneven)),
    "first of three windings": lambda: three_windings("ONE"),
    "second of three windings": lambda: three_windings("TWO"),
    "third of three windings": lambda: three_windings("THREE"),
    "regulating devices": regulating,
    "open ends": open_ends,
    "remote plants": remote_plants,
    "other sources": other_sources,
    "battery that holds a voltage": battery,
    "battery that holds another voltage": lambda: battery("village"),
    "SVC at its limit": lambda: compensator(b_max=1e-3),
    "SVC that holds a voltage": lambda: compensator("VOLTAGE"),
    "SVC that holds another voltage": lambda: compensator(kv=109.0, element="village"),
    "SVC with a slope": lambda: compensator(slope=0.05),
    "SVC that holds its power at a terminal": lambda: compensator("REACTIVE_POWER", element="svc"),
    "SVC that holds its power": lambda: compensator("REACTIVE_POWER"),
}


def made(name):
    return SMALL[name]() if name in SMALL else example(name)
