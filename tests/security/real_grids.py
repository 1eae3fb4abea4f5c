"""Random grids with real equipment, and a judge of their dispatches. None of this is ours.

The judge reads the Egret data and the JSON of a result. It finds the state after an outage by
trying every combination of plants at their limits, with SciPy's root finder.
"""

import copy
import itertools
import math

import numpy as np
from scipy.optimize import root

BASE = 100.0
RATIOS = [0.96, 1.0, 1.04]
SOLVED = 1e-9  # per unit, of the judge's equations
STARTS = 1.08, 1.0  # per unit: an inverter at its current limit allows a high and a low solution


def random_grid(seed):
    """Return Egret data and controls for five buses, in which the limits bind after outages."""
    random = np.random.default_rng(seed)
    between, chance = random.uniform, lambda share: random.random() < share
    band = {"v_min": 0.95, "v_max": 1.05, "v_min_emergency": 0.9, "v_max_emergency": 1.08}
    buses = {k: band | {"vm": 1.0, "va": 0.0, "matpower_bustype": "PQ"} for k in "12345"}
    buses["1"]["matpower_bustype"], buses["4"]["matpower_bustype"] = "ref", "PV"
    buses["3"]["matpower_bustype"] = "PV" if chance(0.7) else "PQ"

    branches = {}
    for k, m in "12", "23", "34", "45", "15", "24", "13":
        x = between(0.08, 0.22)
        branch = {"from_bus": k, "to_bus": m, "reactance": x, "resistance": x * between(0.1, 0.3)}
        branch |= {"charging_susceptance": between(0, 0.04), "branch_type": "line"}
        rating = between(55, 110)
        branches[k + m] = branch | random.choice(
            [
                {},
                {"rating_long_term": rating, "rating_emergency": 1.15 * rating},
                {"rating_emergency": rating},
                {"current_rating_long_term": rating},
                {"current_rating_short_term": rating},
                {"angle_diff_min": -rating / 12, "angle_diff_max": rating / 12},
            ]
        )
    branches["23"] |= {"branch_type": "transformer", "transformer_tap_ratio": 1.0}
    branches[random.choice(["23", "24", "13"])]["in_service"] = chance(0.6)

    def generator(bus, p_max, q_max, price, **more):
        cost = {"data_type": "cost_curve", "cost_curve_type": "polynomial", "values": {1: price}}
        limits = {"p_min": 0.0, "p_max": p_max, "q_min": -q_max, "q_max": q_max}
        return {"bus": bus, "pg": p_max / 3, "qg": 0.0, "vg": 1.0, "p_cost": cost} | limits | more

    def curve(p_max, q_max):
        """It may close before the generator has its full power."""
        closing = [p_max * between(0.5, 1), -0.2 * q_max, 0.2 * q_max]
        return {"capability_curve": [[0, -q_max, q_max], closing]}

    units = {
        "slack": generator("1", 250.0, 120.0, 40.0, **(curve(250, 120) if chance(0.5) else {})),
        "solar": generator("4", 70.0, 40.0, 1.0, max_current=between(30, 60)),
        "gas": generator(
            "3", 60.0, 25.0, between(20, 60), **(curve(60, 25) if chance(0.5) else {})
        ),
        "condenser": generator("1", 0.0, 30.0, 0.0, in_service=chance(0.5)),
        "wind": generator(
            "4", 20.0, 10.0, 2.0, max_current=between(12, 22), in_service=chance(0.4)
        ),
        "roof": generator("5", 25.0, 10.0, 3.0, max_current=between(10, 25)),
    }
    stress = between(1, 1.7)  # at the upper end, some outages cannot be secured
    loads = {
        k: {"bus": k, "p_load": stress * between(25, 55), "q_load": stress * between(5, 22)}
        for k in "2345"
    }
    if chance(0.4):
        loads["2"] |= {"p_impedance_share": 0.4, "q_current_share": 0.5}
    shunts = {"bank": {"bus": "5", "bs": 0.0, "gs": 0.0, "shunt_type": "fixed"}}
    controls = {
        "taps": {"ratios": RATIOS},
        "shunt": {"bank": {"blocks": [[1, -6], [2, 8]]}},
        "active_power": {
            "fixed": False,
            "slack": {"slack": 3, "gas": 1} if chance(0.4) else "slack",
        },
    }
    elements = {"bus": buses, "branch": branches, "generator": units, "load": loads}
    return {"system": {"baseMVA": BASE}, "elements": elements | {"shunt": shunts}}, controls


def dispatched(data, answer):
    """Return the elements with the set-points and the moves of a result's JSON."""
    elements = copy.deepcopy(data["elements"])
    for name, unit in answer["set_points"].items():
        elements["generator"][name].update({key: unit[key] for key in ("pg", "qg", "vg")})
    for move in answer["moves"]:
        kind, key = (
            ("shunt", "bs") if move["kind"] == "shunt" else ("branch", "transformer_tap_ratio")
        )
        elements[kind][move["name"]][key] = move["after"]
    return elements


class Judge:
    """A dispatched grid: intact, with its normal limits, or after an outage such as "branch 12"."""

    def __init__(self, elements, controls, outage=None):
        self.is_emergency = outage is not None
        self.buses, self.branches, self.units, self.loads, self.shunts = (
            {
                name: each
                for name, each in elements[kind].items()
                if each.get("in_service", True) and f"{kind} {name}" != outage
            }
            for kind in ("bus", "branch", "generator", "load", "shunt")
        )
        slack = controls["active_power"]["slack"]
        weights = {slack: 1} if isinstance(slack, str) else slack
        weights = {name: weight for name, weight in weights.items() if name in self.units}
        self.shares = {name: weight / sum(weights.values()) for name, weight in weights.items()}
        self.plants = {}
        for name, unit in self.units.items():
            if self.buses[unit["bus"]]["matpower_bustype"] != "PQ":
                self.plants.setdefault(unit["bus"], []).append(name)

    def least_excess(self):
        """Return the largest excess over a limit, in the best state that the regulators allow."""
        return min((excess for excess, _ in self.states()), default=math.inf)

    def states(self, may_reach_limits=True):
        """Yield the largest excess and the active powers of each state that regulators allow."""
        choices = [(0, 1, -1) if may_reach_limits and bus != "1" else (0,) for bus in self.plants]
        for modes, vm in itertools.product(itertools.product(*choices), STARTS):
            start = np.r_[np.full(5, vm), np.zeros(5), 0.3 * np.array(modes)]
            x = root(self._errors, start, args=(modes,), tol=1e-13).x
            if abs(self._errors(x, modes)).max() < SOLVED and self._is_regulated(x, modes):
                yield max(self._excesses(x)), self._unpack(x)[1]

    def _unpack(self, x):
        """The unknowns are the voltages, the slack, the angles, and the plants' reactive powers."""
        v = dict(zip(self.buses, x[:5] * np.exp(1j * np.r_[0, x[6:10]]), strict=True))
        p = {g: u["pg"] / BASE + self.shares.get(g, 0) * x[5] for g, u in self.units.items()}
        return v, p, dict(zip(self.plants, x[10:], strict=True))

    def _errors(self, x, modes):
        v, p, q = self._unpack(x)
        lack = {bus: -1j * q.get(bus, 0) for bus in v}
        for branch in self.branches.values():
            for bus, flow in _flows(branch, v):
                lack[bus] += flow
        for load in self.loads.values():
            vm = abs(v[load["bus"]])
            active = load["p_load"] * (1 + load.get("p_impedance_share", 0) * (vm**2 - 1))
            reactive = load["q_load"] * (1 + load.get("q_current_share", 0) * (vm - 1))
            lack[load["bus"]] += complex(active, reactive) / BASE
        for shunt in self.shunts.values():
            lack[shunt["bus"]] -= 1j * shunt["bs"] / BASE * abs(v[shunt["bus"]]) ** 2
        for name, unit in self.units.items():
            lack[unit["bus"]] -= p[name] + (0 if unit["bus"] in q else 1j * unit["qg"] / BASE)
        rules = [
            q[bus] - self._range(bus, v, p)[int(mode > 0)]
            if mode
            else self._above_set_point(bus, v)
            for bus, mode in zip(self.plants, modes, strict=True)
        ]
        return np.r_[np.real([*lack.values()]), np.imag([*lack.values()]), rules]

    def _above_set_point(self, bus, v):
        return abs(v[bus]) - self.units[self.plants[bus][-1]]["vg"]

    def _range(self, bus, v, p):
        ranges = [_reactive_range(self.units[g], p[g], abs(v[bus])) for g in self.plants[bus]]
        return np.sum(ranges, axis=0)

    def _is_regulated(self, x, modes):
        """A plant holds its voltage within its range, or is at the limit that it needs."""
        v, p, q = self._unpack(x)
        for bus, mode in zip(self.plants, modes, strict=True):
            low, high = self._range(bus, v, p)
            if mode * self._above_set_point(bus, v) > 1e-6:
                return False
            if not mode and bus != "1" and not low - 1e-6 <= q[bus] <= high + 1e-6:
                return False
        return True

    def _excesses(self, x):
        v, p, q = self._unpack(x)
        suffix = "_emergency" * self.is_emergency
        for name, bus in self.buses.items():
            yield from (bus["v_min" + suffix] - abs(v[name]), abs(v[name]) - bus["v_max" + suffix])
        for name, unit in self.units.items():
            vm, most = abs(v[unit["bus"]]), unit.get("max_current", math.inf) / BASE
            low, high = _reactive_range(unit | {"max_current": math.inf}, p[name], vm)
            own = np.clip(0, low, high) if unit["bus"] in q else unit["qg"] / BASE
            yield from (unit["p_min"] / BASE - p[name], p[name] - unit["p_max"] / BASE)
            yield from (low - own, own - high, math.hypot(p[name], own) / vm - most)
        for bus in self.plants:
            low, high = self._range(bus, v, p)
            yield from (low - q[bus], q[bus] - high)
        for branch in self.branches.values():
            for bus, flow in _flows(branch, v):
                yield abs(flow) - self._rating(branch, "rating")
                yield abs(flow / v[bus]) - self._rating(branch, "current_rating")
            angle = abs(np.angle(v[branch["from_bus"]] / v[branch["to_bus"]]))
            yield angle - math.radians(branch.get("angle_diff_max", math.inf))

    def _rating(self, branch, kind):
        terms = ["emergency", "short_term"] * self.is_emergency + ["long_term"]
        given = (branch[f"{kind}_{term}"] for term in terms if f"{kind}_{term}" in branch)
        return next(given, math.inf) / BASE


def _flows(branch, v):
    """Yield each end's bus, and the power into the branch there."""
    k, m = branch["from_bus"], branch["to_bus"]
    near, half = (
        v[k] / branch.get("transformer_tap_ratio", 1),
        0.5j * branch["charging_susceptance"],
    )
    series = (near - v[m]) / complex(branch["resistance"], branch["reactance"])
    yield k, near * (half * near + series).conjugate()
    yield m, v[m] * (half * v[m] - series).conjugate()


def _reactive_range(unit, p, vm):
    reach = math.sqrt(max(0, (unit.get("max_current", math.inf) / BASE * vm) ** 2 - p**2))
    low, high = max(unit["q_min"] / BASE, -reach), min(unit["q_max"] / BASE, reach)
    if curve := unit.get("capability_curve"):
        (p0, *first), (p1, *last) = np.array(curve) / BASE
        least, most = np.array(first) + (p - p0) / (p1 - p0) * (np.array(last) - first)
        low, high = max(low, least), min(high, most)
    return low, high
