"""Cases without AC branches, whose optima need only arithmetic."""

from egret.data.model_data import ModelData


def polynomial(*coefficients):
    values = dict(enumerate(map(float, coefficients)))
    return {"data_type": "cost_curve", "cost_curve_type": "polynomial", "values": values}


def piecewise(*points):
    return {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": list(points)}


def generator(bus, cost, p_min=0.0, p_max=200.0):
    limits = {"p_min": p_min, "p_max": p_max, "q_min": -50.0, "q_max": 50.0}
    return {"bus": bus, **limits} | ({} if cost is None else {"p_cost": cost})


def case(loads, generators, link=None, base=100.0):
    """Each bus is an island. `link` is a DC line from bus "a" to bus "b"."""
    elements = {
        "bus": {k: {"v_min": 0.95, "v_max": 1.05, "matpower_bustype": "ref"} for k in loads},
        "load": {k: {"bus": k, "p_load": float(mw)} for k, mw in loads.items()},
        "generator": {str(number): unit for number, unit in enumerate(generators, 1)},
        "branch": {},
        "dc_branch": {"link": {"from_bus": "a", "to_bus": "b", **link}} if link else {},
    }
    return ModelData({"system": {"baseMVA": base}, "elements": elements})
