"""What static VAR compensators become.

An SVC is a continuous shunt, and a shunt does not regulate in our power flow. For the state before
optimising, each SVC therefore needs the susceptance at which it meets its target. The network's
last load flow may tell that susceptance, but it may also be missing or out of date. So we run a
power flow in which a generator stands in for each SVC, and check the stored state against it.
"""

from copy import copy
from dataclasses import replace

from egret.data.model_data import ModelData

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.egret.elements import READING_NOTES, copied
from pyomo_orpd.formats.egret.reader import build_network
from pyomo_orpd.formats.powsybl.conversion import BASE_MVA, Attributes, IidmConversion
from pyomo_orpd.formats.powsybl.frames import is_given
from pyomo_orpd.formats.powsybl.regulation import share_regulation, voltage_holding
from pyomo_orpd.formats.powsybl.versions import SVCS, Regulator, regulators
from pyomo_orpd.messages import collected_warnings
from pyomo_orpd.network.active_power import slack_shares
from pyomo_orpd.network.control_tables import ControlTables
from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.merging import merged
from pyomo_orpd.network.power_flow import NoPowerFlow, solve_power_flow
from pyomo_orpd.network.solution import Solution

_STORED_NOTE = (
    "before optimising, an SVC does not regulate, but keeps its susceptance of the last load flow"
)
_SETTLED_NOTE = (
    "before optimising, an SVC keeps the susceptance at which it meets its target in the network "
    "as it was read"
)
_LIMITED_NOTE = (
    "an SVC whose reactive target is beyond its range starts at its limit, though PowSyBl's load "
    "flow gives it the whole target"
)
_SAME_STATE = 1e-4  # per unit of voltage: about what a load flow with loose tolerances leaves
_SETTLED = 1e-9  # per unit of voltage, between two rounds: far less than the result's digits
_MOST_ROUNDS = 30  # each round gains about a digit, unless the grid is near its collapse
_MVAR_DIGITS = 6  # few enough to keep the machine's rounding errors out of a saved study's digest


def add_static_var_compensators(case: IidmConversion) -> None:
    """Add each SVC with its susceptance of the last load flow."""
    for svc in regulators(case.network, SVCS):
        row = svc.row
        shunt, scale = case.injection(row), case.nominal_kv(row) ** 2
        controls: Attributes = {"locked": True}
        susceptance = 0.0
        if row["regulating"]:
            low, high = row["b_min"] * scale, row["b_max"] * scale
            controls = {"bs_min": low, "bs_max": high, "continuous": True}
            susceptance = -_absorbed(svc) / case.buses[shunt["bus"]]["vm"] ** 2
            susceptance = min(max(susceptance, low), high)
            case.note(_STORED_NOTE, row["id"])
        shunt |= {"shunt_type": "variable", "gs": 0.0, "bs": susceptance, ATTRIBUTE: controls}
        case.add("shunt", row["id"], shunt)


def settle_static_var_compensators(case: IidmConversion) -> None:
    """Move the SVCs of a complete case to their targets, unless they meet those already."""
    shunts = case.elements["shunt"]
    svcs = {
        svc.row["id"]: svc
        for svc in regulators(case.network, SVCS)
        if svc.row["regulating"] and shunts[svc.row["id"]]["in_service"]
    }
    if not svcs:
        return
    try:
        network = _built(_with_stand_ins(case, svcs))
        state = _regulated_state(network, {name: shunts[name][ATTRIBUTE] for name in svcs})
    except (CaseError, NoPowerFlow):  # whoever uses the case is told of the same fault
        return
    for name, svc in svcs.items():
        shortfall = abs(BASE_MVA * state.generators[name].imag + _absorbed(svc))
        if not svc.voltage and shortfall > 10**-_MVAR_DIGITS:
            case.note(_LIMITED_NOTE, name)
    if _has_voltages(_built(case), state):
        return
    for name in svcs:
        vm = state.buses[network.generators[name].bus].vm
        susceptance = round(BASE_MVA * state.generators[name].imag / vm**2, _MVAR_DIGITS)
        limits = shunts[name][ATTRIBUTE]
        shunts[name]["bs"] = min(max(susceptance, limits["bs_min"]), limits["bs_max"])
        case.note(_SETTLED_NOTE, name)
    del case.system[READING_NOTES][_STORED_NOTE]


def _absorbed(svc: Regulator) -> float:
    """Return the reactive power that an SVC takes from its bus, in MVAr."""
    stated = svc.row["q"] if svc.voltage else -svc.reactive.value
    return float(stated) if is_given(stated) else 0.0


def _with_stand_ins(case: IidmConversion, svcs: dict[str, Regulator]) -> IidmConversion:
    """Return a copy of the case that has a generator in place of each of these SVCs."""
    trial, stand_ins = copy(case), {}
    trial.elements, trial.system = copied(case.elements), copied(case.system)
    for name, svc in svcs.items():
        shunt = trial.elements["shunt"].pop(name)
        unit = {"bus": shunt["bus"], "in_service": True, "qg": -_absorbed(svc), "is_load": False}
        unit |= dict.fromkeys(["pg", "p_min", "p_max"], 0.0)
        unit |= {"q_min": shunt[ATTRIBUTE]["bs_min"], "q_max": shunt[ATTRIBUTE]["bs_max"]}
        stand_ins[name] = unit | (voltage_holding(trial, svc, unit) if svc.voltage else {})
    # The real generators come last, because the last unit of a bus has the say on its voltage.
    trial.elements["generator"] = stand_ins | trial.elements["generator"]
    share_regulation(trial)
    return trial


def _built(case: IidmConversion) -> Network:
    with collected_warnings(pass_on=False):  # they are given when the case is used
        return merged(build_network(ModelData({"elements": case.elements, "system": case.system})))


def _regulated_state(network: Network, limits: dict[str, Attributes]) -> Solution:
    """Repeat the power flow until the stand-ins' limits are those of the SVCs at their voltages."""
    real = {name: unit for name, unit in network.generators.items() if name not in limits}
    shares = slack_shares(replace(network, generators=real), ControlTables())
    units, power = dict(network.generators), dict(network.schedule.power)
    trial = replace(network, generators=units, schedule=network.schedule._replace(power=power))
    voltages = dict.fromkeys(limits, 1.0)
    for _ in range(_MOST_ROUNDS):
        for name, vm in voltages.items():
            low, high = (limits[name][key] * vm**2 / BASE_MVA for key in ("bs_min", "bs_max"))
            units[name] = units[name]._replace(q_min=low, q_max=high)
            power[name] = 1j * min(max(network.schedule.power[name].imag, low), high)
        state = solve_power_flow(trial, shares)
        before, voltages = voltages, {name: state.buses[units[name].bus].vm for name in limits}
        if all(abs(voltages[name] - before[name]) < _SETTLED for name in limits):
            break
    return state


def _has_voltages(network: Network, state: Solution) -> bool:
    """Tell whether the power flow of a network arrives at the voltages of a state."""
    try:
        own = solve_power_flow(network, slack_shares(network, ControlTables()))
    except NoPowerFlow:
        return False
    return all(abs(bus.vm - state.buses[name].vm) < _SAME_STATE for name, bus in own.buses.items())
