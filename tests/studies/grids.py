"""A three-bus grid that solves in an instant, with a tap changer and a switched shunt."""

from egret.data.model_data import ModelData


def tiny(factor=1.0, bus="3", tap="t"):
    """The loads are 40 and 20 MW times the factor, and at most 150 MW can be made."""
    limits = {"v_min": 0.95, "v_max": 1.05, "vm": 1.0, "va": 0.0}
    line = {"resistance": 0.01, "reactance": 0.08, "charging_susceptance": 0.0}
    line |= {"branch_type": "line", "rating_long_term": 120.0}
    transformer = line | {"branch_type": "transformer", "transformer_tap_ratio": 1.05}
    cost = {"data_type": "cost_curve", "cost_curve_type": "polynomial", "values": {1: 10.0}}
    unit = {"bus": "1", "pg": 0.0, "qg": 0.0, "p_min": 0.0, "p_max": 150.0, "p_cost": cost}
    elements = {
        "bus": {name: dict(limits) for name in ("1", "2", bus)},
        "load": {
            "a": {"bus": "2", "p_load": 40.0 * factor, "q_load": 10.0 * factor},
            "b": {"bus": bus, "p_load": 20.0 * factor, "q_load": 8.0 * factor},
        },
        "shunt": {"c": {"bus": bus, "shunt_type": "fixed", "gs": 0.0, "bs": 6.0}},
        "generator": {"g": unit | {"q_min": -50.0, "q_max": 80.0}},
        "branch": {
            "1": line | {"from_bus": "1", "to_bus": "2"},
            "2": line | {"from_bus": "1", "to_bus": "2"},
            tap: transformer | {"from_bus": "2", "to_bus": bus},
        },
    }
    system = {"baseMVA": 100.0, "reference_bus": "1", "model_name": "tiny"}
    return ModelData({"elements": elements, "system": system})


def without_costs():
    """With a second generator, which is set to 15 MW."""
    data = tiny()
    units = data.data["elements"]["generator"]
    units["h"] = units["g"] | {"bus": "3", "pg": 15.0, "p_max": 100.0}
    for unit in units.values():
        del unit["p_cost"]
    return data


def series(values):
    return {"data_type": "time_series", "values": values}


def over_time(loads):
    """The grid with a period for each active power of its first load."""
    data = tiny()
    data.data["system"]["time_keys"] = [f"h{hour}" for hour in range(len(loads))]
    data.data["elements"]["load"]["a"]["p_load"] = series(loads)
    return data
