"""pypowsybl's power flow of a file, on the rules of ours, by default without reactive limits."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pypowsybl
from pypowsybl import loadflow

SETTINGS = {
    "newtonRaphsonConvEpsPerEq": "1e-9",
    "maxNewtonRaphsonIterations": "50",
    "plausibleActivePowerLimit": "1e9",
    "generatorsWithZeroMwTargetAreNotStarted": "false",
    "disableVoltageControlOfGeneratorsOutsideActivePowerLimits": "false",
    "minNominalVoltageTargetVoltageCheck": "1e9",
    "maxOuterLoopIterations": "100",
    "minRealisticVoltage": "0.1",
    # These move a device only while its quantity is outside its band, as a regulator does.
    "transformerVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
    "shuntVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
    "phaseShifterControlMode": "INCREMENTAL",
}


class Flow(NamedTuple):
    losses_mw: float
    vm: dict[str, float]  # by bus


def powsybl_flow(path, banks, regulators=False, branches=None, reactive_limits=False):
    """Return the `Flow` of a PSS/E file, or why there is none.

    `banks` has the file's BINIT, by bus. `branches` has our branches by name. Their ends tell
    which buses are which where pypowsybl renames them, and they have data that its reader drops.
    """
    try:
        network = pypowsybl.network.load(str(path))
    except pypowsybl.PyPowsyblError:
        return "pypowsybl cannot read it"
    _hold_voltages(network)
    _set_banks(network, banks)
    _complete_transformers(network, branches or {})
    if isinstance(flow := network_flow(network, regulators, (), reactive_limits), str):
        return flow
    ours = {name: name[1:] for name in flow.vm if re.fullmatch(r"B\d+", name)}
    ours = _buses_by_branches(network, branches or {}) | ours
    return flow._replace(vm={ours[name]: vm for name, vm in flow.vm.items() if name in ours})


def network_flow(network, regulators=False, slacks=(), reactive_limits=False):
    """Return the `Flow` of a network, or why there is none. `slacks` overrule its slack buses."""
    merged = network.get_bus_breaker_view_buses().bus_id
    named = {"slackBusSelectionMode": "NAME", "slackBusesIds": ",".join(merged[list(slacks)])}
    settings = SETTINGS | (named if slacks else {})
    parameters = loadflow.Parameters(
        voltage_init_mode=loadflow.VoltageInitMode.DC_VALUES,
        use_reactive_limits=reactive_limits,
        distributed_slack=False,
        read_slack_bus=not slacks,
        transformer_voltage_control_on=regulators,
        shunt_compensator_voltage_control_on=regulators,
        phase_shifter_regulation_on=regulators,
    )
    for start in "NONE", "FULL_VOLTAGE":  # the second also estimates the magnitudes first
        parameters.provider_parameters = settings | {"voltageInitModeOverride": start}
        with suppress(pypowsybl.PyPowsyblError):
            result = loadflow.run_ac(network, parameters)[0]
            if result.status == loadflow.ComponentStatus.CONVERGED:
                break
    else:
        return "pypowsybl does not converge"

    slack = sum(each.active_power_mismatch for each in result.slack_bus_results)
    losses = slack - network.get_generators(attributes=["p"]).p.sum() - network.get_loads().p.sum()
    buses = network.get_bus_breaker_view_buses().dropna(subset="v_mag")
    vm = buses.v_mag / buses.voltage_level_id.map(network.get_voltage_levels().nominal_v)
    return Flow(losses, vm.to_dict())


def _buses_by_branches(network, branches):
    """Return our name for each of pypowsybl's buses that is the end of a branch."""
    columns, found = ["bus_breaker_bus1_id", "bus_breaker_bus2_id"], {}
    for table in network.get_lines, network.get_2_windings_transformers:
        for name, *ends in table(attributes=columns)[columns].itertuples():
            if branch := branches.get(_our_name(name)):
                found |= zip(ends, (branch["from_bus"], branch["to_bus"]), strict=True)
    return found


def _our_name(branch):
    return re.sub(r"^[LT]-(\d+-\d+)-(.*?) *$", r"\1 #\2", branch)


def _complete_transformers(network, branches):
    """Its reader ignores impedance correction, and lets a shifter with a negative COD regulate."""
    shifters = network.get_phase_tap_changers().index
    for name, own in network.get_2_windings_transformers(attributes=["r", "x"]).iterrows():
        branch = branches.get(_our_name(name), {})
        controls = branch.get("orpd", {})
        if table := controls.get("impedance_table"):
            at = branch[
                "transformer_phase_shift" if "shifts" in controls else "transformer_tap_ratio"
            ]
            factor = np.interp(at, [row[0] for row in table], [complex(*row[1:]) for row in table])
            ohms = complex(own.r, own.x) * factor
            network.update_2_windings_transformers(id=name, r=ohms.real, x=ohms.imag)
        if name in shifters and controls.get("locked") and "regulator_low" not in branch:
            network.update_phase_tap_changers(id=name, regulating=False)


def _hold_voltages(network):
    """Its reader lets no machine hold a voltage if its two reactive limits are equal."""
    if "voltageRegulation" in pypowsybl.network.get_extensions_names():  # up to pypowsybl 1.16
        targets, settings = ["target_v"], {"voltage_regulator_on": True}
    else:
        targets = ["local_target_v", "regulation_value"]
        settings = {"regulation_mode": "VOLTAGE", "regulating": True}
    units = network.get_generators(attributes=["min_q", "max_q", *targets])
    narrow = units[(units.max_q <= units.min_q) & (units[targets] > 0).any(axis=1)]
    for column, value in settings.items():
        network.update_generators(id=narrow.index, **{column: [value] * len(narrow)})


def _set_banks(network, banks):
    """Its reader rounds a switched shunt to one of its own sections, and misreads mixed banks."""
    levels = network.get_voltage_levels().nominal_v
    for name, shunt in network.get_shunt_compensators(attributes=["voltage_level_id"]).iterrows():
        if (bus := re.match(r"B(\d+)-SwSH", name)) and bus[1] in banks:
            siemens = banks[bus[1]] / levels[shunt.voltage_level_id] ** 2
            network.update_shunt_compensators(id=name, section_count=1)
            network.update_non_linear_shunt_compensator_sections(id=name, section=1, b=siemens)
