"""Small random days with real equipment, some of which is out of service for some periods.

A day is described once. From that description come the Egret data and controls that `schedule`
gets, and the plain PYPOWER cases that the oracle judges by.
"""

import copy
import math
from dataclasses import dataclass, field

import numpy as np
from pypower.idx_brch import BR_R, BR_X, RATE_A, SHIFT, TAP
from pypower.idx_bus import BS, BUS_TYPE, GS, PD, PV, QD, VMAX, VMIN
from pypower.idx_gen import GEN_BUS, PG, PMAX, PMIN, QMAX, QMIN

import pyomo_orpd as orpd
from tests import oracle

RATIOS = [0.96, 0.985, 1.01, 1.035]
SHIFTS = [-3.0, -1.0, 1.0, 3.0]
IMPEDANCE_TABLE = [[0.96, 0.7], [1.0, 1.0], [1.035, 1.5]]
SHIFT_TABLE = [[0.96, 1.5], [1.0, 0.0], [1.035, 0.5]]
CAPABILITY = [[0, -15, 25], [30, -15, 18], [90, 0, 0]]  # MW, and the least and most MVAr
BANKS = [  # the controls of a bank, and the MVAr that it can have
    ({"steps": 1, "bs_min": 0, "bs_max": 18}, [0, 18]),
    ({"blocks": [[1, -6], [1, 20]]}, [-6, 0, 20]),
    ({"blocks": [[1, 16], [1, 5]]}, [0, 16, 21]),
    ({"blocks": [[1, 6], [1, 15]], "any_order": True}, [0, 6, 15, 21]),
]
TRANSFORMER_ROWS = {"2": 1, "5": 4, "6": 5}  # by the branch's name; all join buses 2 and 3


@dataclass
class Device:
    kind: str  # "tap", "phase shifter" or "shunt", as in an order
    name: str
    settings: list  # ratios, degrees or MVAr
    present: float
    in_service: list
    table: dict  # its own controls
    leader: str  # the name of the device whose position and limits it has, which may be its own

    @property
    def key(self):
        return self.kind, self.name


@dataclass
class Unit:
    """A generator besides the slack."""

    bus: int
    in_service: list
    table: dict


@dataclass
class RandomDay:
    case: dict  # with everything in service, the present taps, no shunt, and a load factor of 1
    factors: list
    devices: list = field(default_factory=list)
    units: list = field(default_factory=list)
    moves: dict = field(default_factory=dict)  # the table [moves] of the controls

    @property
    def periods(self):
        return range(len(self.factors))

    def rules(self, device):
        """Return the controls that limit a device's moves, which are its leader's."""
        [leader] = (d for d in self.devices if d.key == (device.kind, device.leader))
        prices = {"move_price": self.moves.get("price", 0)}
        return {"max_moves": math.inf, "max_steps": math.inf} | self.moves | prices | leader.table

    def serving(self, period):
        return [device for device in self.devices if device.in_service[period]]

    def running(self, period):
        """Return the generators in service besides the slack, by their names."""
        return {str(k): unit for k, unit in enumerate(self.units, 2) if unit.in_service[period]}

    def controls(self):
        tables = {"moves": self.moves, "tap": {}, "shunt": {}}
        for device in self.devices:
            tables["shunt" if device.kind == "shunt" else "tap"][device.name] = device.table
        return tables | {"generator": {str(k): u.table for k, u in enumerate(self.units, 2)}}

    def data(self):
        """Return the day as an Egret case with time series."""
        data = orpd.read_case(copy.deepcopy(self.case))
        data.data["system"]["time_keys"] = [f"h{period}" for period in self.periods]
        elements = data.data["elements"]
        for load in elements["load"].values():
            for key in "p_load", "q_load":
                load[key] = series([load[key] * factor for factor in self.factors])
        for k, unit in enumerate(self.units, 2):
            elements["generator"][str(k)]["in_service"] = series(unit.in_service)
        for device in self.devices:
            if device.kind == "shunt":
                bank = {"bus": device.name.removeprefix("bank "), "bs": device.present, "gs": 0.0}
                elements.setdefault("shunt", {})[device.name] = bank
            kind = "shunt" if device.kind == "shunt" else "branch"
            elements[kind][device.name]["in_service"] = series(device.in_service)
        return data

    def plain(self, period, settings):
        """Return a period's PYPOWER case, with the settings of its devices by their keys."""
        case = copy.deepcopy(self.case)
        case["bus"][:, [PD, QD]] *= self.factors[period]
        for device in self.serving(period):
            _set(case, device, settings[device.key])
        out = [d for d in self.devices if d.kind != "shunt" and not d.in_service[period]]
        case["branch"] = np.delete(case["branch"], [TRANSFORMER_ROWS[d.name] for d in out], axis=0)
        running = [0, *(int(name) - 1 for name in self.running(period))]
        case["gen"], case["gencost"] = case["gen"][running], case["gencost"][running]
        return case


def series(values):
    return {"data_type": "time_series", "values": list(values)}


def _set(case, device, setting):
    if device.kind == "shunt":
        case["bus"][int(device.name.removeprefix("bank ")) - 1, BS] += setting
        return
    branch = case["branch"][TRANSFORMER_ROWS[device.name]]
    branch[SHIFT if device.kind == "phase shifter" else TAP] = setting
    if "impedance_table" in device.table:
        now, then = np.interp([device.present, setting], *np.transpose(IMPEDANCE_TABLE))
        branch[[BR_R, BR_X]] *= then / now
        now, then = np.interp([device.present, setting], *np.transpose(SHIFT_TABLE))
        branch[SHIFT] += then - now


def random_day(seed):
    """Return a day that is small enough to enumerate, and whose limits often bind."""
    random = np.random.default_rng(seed)
    case = oracle.small_grid(seed)
    case["bus"][:, [GS, BS]], case["branch"][:, RATE_A] = 0, 160
    case["bus"][0, [VMAX, VMIN]] = 1.03, 1.0
    if random.random() < 0.35:  # a band that only some settings keep
        case["bus"][2, [VMAX, VMIN]] = random.uniform(0.97, 1.02) + np.array([0.015, -0.015])
    levels = random.uniform(0.3, 0.7), random.uniform(0.9, 1.3)
    day = RandomDay(case, random.choice(levels, random.integers(3, 6)).tolist())
    day.moves = _some(random, max_moves=[0, 1, 1, 2], max_steps=[1, 1, 2], budget=[1])
    day.moves |= _some(random, price=[0.002, 0.03])
    _add_units(day, random)
    is_ganged = _add_transformers(day, random)
    _add_banks(day, random, BANKS if is_ganged else BANKS[:1])
    return day


def _pick(random, options):
    return options[random.integers(len(options))]


def _some(random, **options):
    """Choose a value for about half of some keys."""
    return {key: _pick(random, values) for key, values in options.items() if random.random() < 0.5}


def _service(day, random, chance=0.6):
    """Return whether an element is in service by period. It is so in one period at least."""
    in_service = random.random(len(day.factors)) < (0.55 if random.random() < chance else 1)
    in_service[random.integers(len(in_service))] = True
    return in_service.tolist()


def _add_units(day, random):
    """Add a machine with a capability curve at bus 4, and an inverter at bus 2."""
    case = day.case
    inverter = case["gen"][1].copy()
    inverter[[GEN_BUS, PG, PMIN, PMAX, QMIN, QMAX]] = 2, 5, 0, 30, -30, 30
    case["gen"] = np.vstack([case["gen"], inverter])
    case["gencost"] = np.vstack([case["gencost"], case["gencost"][1]])
    case["bus"][[1, 3], BUS_TYPE] = PV
    day.units = [
        Unit(4, _service(day, random, 0.3), {"capability": CAPABILITY}),
        Unit(2, _service(day, random, 0.3), {"max_current": random.uniform(6, 20)}),
    ]


def _add_transformers(day, random):
    """Add up to three parallel transformers. Returns whether they all have one position."""
    link = _pick(random, ["alone", "apart", "follows", "follows", "together", "together"])
    count = {"alone": 1, "apart": 2}.get(link) or _pick(random, [2, 2, 3])
    names, branches = list(TRANSFORMER_ROWS)[:count], day.case["branch"]
    day.case["branch"] = np.vstack([branches, *[branches[oracle.TAP]] * (count - 1)])
    style = _pick(random, ["plain", "plain", "plain", "table", "table", "shifter", "continuous"])
    kind, key, settings = "tap", "ratios", RATIOS
    if style == "shifter":
        kind, key, settings = "phase shifter", "shifts", SHIFTS
    settings = settings[1:] if link == "apart" else settings
    leader, usual = _pick(random, names) if link == "follows" else names[0], _pick(random, settings)
    for name in names:
        present = _pick(random, [usual] * 6 + [usual + np.ptp(settings) / 10, settings[1]])
        own_leader = name if link == "apart" else leader
        table = {key: settings} | _some(random, max_steps=[1, 3]) | _some(random, max_moves=[1, 2])
        if style == "table":
            table |= {"impedance_table": IMPEDANCE_TABLE, "shift_table": SHIFT_TABLE}
        if style == "continuous" and name == own_leader:
            table = {key: settings, "continuous": True}
        if link == "together":
            table["together"] = True
        elif name != own_leader:
            table["follows"] = leader
        device = Device(kind, name, settings, present, _service(day, random), table, own_leader)
        day.case["branch"][TRANSFORMER_ROWS[name], SHIFT if style == "shifter" else TAP] = present
        day.devices.append(device)
    return link != "apart"


def _add_banks(day, random, banks):
    """Add a bank at bus 3, and sometimes a bank at bus 2 that follows it."""
    table, settings = _pick(random, banks)
    leading = table | _some(random, move_price=[0.01])
    if "steps" in table and random.random() < 0.3:
        leading = table | {"continuous": True}
    tables = {"bank 3": leading}
    if random.random() < 0.3:
        tables["bank 2"] = table | {"follows": "bank 3"}
    usual = _pick(random, settings)
    for name, own in tables.items():
        present = _pick(random, [usual] * 6 + [2.0, 0])
        in_service = _service(day, random, 0.4)
        day.devices.append(Device("shunt", name, settings, present, in_service, own, "bank 3"))
