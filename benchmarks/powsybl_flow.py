"""pypowsybl's power flow of a PSS/E file, on the rules of ours without reactive limits."""

import re
from typing import NamedTuple

import pypowsybl
from pypowsybl import loadflow

SETTINGS = {
    "newtonRaphsonConvEpsPerEq": "1e-9",
    "maxNewtonRaphsonIterations": "50",
    "plausibleActivePowerLimit": "1e9",
    "generatorsWithZeroMwTargetAreNotStarted": "false",
    "disableVoltageControlOfGeneratorsOutsideActivePowerLimits": "false",
    "minNominalVoltageTargetVoltageCheck": "1e9",
    "minRealisticVoltage": "0.1",
    # These move a device only while its voltage is outside its band, as a regulator does.
    "transformerVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
    "shuntVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
}


class Flow(NamedTuple):
    losses_mw: float
    vm: dict[str, float]  # by bus number


def powsybl_flow(path, banks, regulators=False):
    """A `Flow`, or why there is none. `banks` has the file's BINIT, by bus."""
    try:
        network = pypowsybl.network.load(str(path))
    except pypowsybl.PyPowsyblError:
        return "pypowsybl cannot read it"
    parameters = loadflow.Parameters(
        voltage_init_mode=loadflow.VoltageInitMode.DC_VALUES,
        use_reactive_limits=False,
        distributed_slack=False,
        transformer_voltage_control_on=regulators,
        shunt_compensator_voltage_control_on=regulators,
        provider_parameters=SETTINGS,
    )
    _hold_voltages(network)
    _set_banks(network, banks)
    try:
        result = loadflow.run_ac(network, parameters)[0]
    except pypowsybl.PyPowsyblError:
        return "pypowsybl does not converge"
    if result.status != loadflow.ComponentStatus.CONVERGED:
        return "pypowsybl does not converge"

    slack = sum(each.active_power_mismatch for each in result.slack_bus_results)
    losses = slack - network.get_generators(attributes=["p"]).p.sum() - network.get_loads().p.sum()
    buses = network.get_bus_breaker_view_buses().dropna(subset="v_mag")
    vm = buses.v_mag / buses.voltage_level_id.map(network.get_voltage_levels().nominal_v)
    return Flow(losses, {name[1:]: v for name, v in vm.items() if re.fullmatch(r"B\d+", name)})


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
