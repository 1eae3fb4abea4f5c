"""The columns that tell each version of pypowsybl how an element regulates."""

from tests.formats.powsybl.judge import pp

IS_NEW = tuple(map(int, pp.__version__.split(".")[:2])) >= (1, 17)


def giving(mvar):
    """The columns of a generator, battery or VSC station with this reactive target."""
    return {"local_target_q" if IS_NEW else "target_q": mvar}


def regulating(is_on):
    """The column that turns a generator's or a VSC station's regulation on or off."""
    return {"regulating" if IS_NEW else "voltage_regulator_on": is_on}


def holding(kv, element=None):
    """The columns of a generator or VSC station that holds its own voltage, or an element's."""
    place = {"regulated_element_id": element} if element else {}
    if not IS_NEW:
        return {"target_v": kv} | place | regulating(True)
    target = {"regulation_value" if element else "local_target_v": kv}
    return {"regulation_mode": "VOLTAGE"} | target | place | regulating(True)


def tap_holding(kv):
    """The columns of a ratio tap changer that holds the voltage of its second side."""
    target = {"regulation_mode": "VOLTAGE", "regulation_value": kv} if IS_NEW else {"target_v": kv}
    return target | {"regulating": True, "regulated_side": "TWO", "target_deadband": 0.5}


def let_shunt_hold(network, name, kv):
    if IS_NEW:
        network.update_shunt_compensators(id=name, local_target_v=kv, regulation_mode="VOLTAGE")
    else:
        network.update_shunt_compensators(id=name, target_v=kv)
    network.update_shunt_compensators(id=name, target_deadband=0.5)
    switch = "regulating" if IS_NEW else "voltage_regulation_on"
    network.update_shunt_compensators(id=name, **{switch: True})


def let_battery_hold(network, name, kv, element=None):
    if IS_NEW:
        network.update_batteries(id=name, **holding(kv, element))
    else:
        network.create_extensions("voltageRegulation", id=name, **holding(kv, element))


def let_svc_regulate(network, name, mode, kv, absorbed, element=None, slope=None):
    """Turn on an SVC that is off. The slope is in kV per MVAr."""
    if IS_NEW:
        values = {"local_target_v": kv, "local_target_q": absorbed, "regulation_mode": mode}
        if slope:
            values |= {"regulation_mode": "VOLTAGE_PER_REACTIVE_POWER", "slope": slope}
        if element:
            values["regulation_value"] = kv if mode == "VOLTAGE" else absorbed
    else:
        values = {"target_v": kv, "target_q": absorbed, "regulation_mode": mode}
        if slope:
            network.create_extensions("voltagePerReactivePowerControl", id=name, slope=slope)
    place = {"regulated_element_id": element} if element else {}
    network.update_static_var_compensators(id=name, **values, **place)
    network.update_static_var_compensators(id=name, regulating=True)
