"""The small grid with each kind of equipment: as we are given it, and as plain PYPOWER cases.

The plain cases, one for each state of the devices, use nothing of the code under test.
"""

import copy
import itertools
from dataclasses import dataclass, field

import numpy as np

import pyomo_orpd as orpd
from tests import oracle
from tests.oracle import BASE, RATIOS, SHUNT, TAP

R, X, B, RATING, RATIO, SHIFT = 2, 3, 4, 5, 8, 9


@dataclass
class Equipped:
    data: object
    controls: dict
    states: list
    options: dict = field(default_factory=dict)  # of `oracle.optimal_point`
    buses: str = "1234"  # ours, for those of the plain cases


def start(seed, awkward=False):
    case = oracle.small_grid(seed, awkward)
    controls = {"taps": {"ratios": RATIOS}, "shunts": {"locked": True}}
    states = [oracle.with_settings(case, ratio, case["bus"][SHUNT, 5]) for ratio in RATIOS]
    return case, Equipped(orpd.read_case(copy.deepcopy(case)), controls, states)


def element(grid, kind, name):
    return grid.data.data["elements"][kind][name]


def end_shunts_and_current_ratings(seed, room=0.98):
    """Ratings hold outside the shunts, and bind: on the tap changer, and on a line."""
    _, grid = start(seed)
    ends = {"2": (1, 2, 0.5 - 14j, 0.2 + 6j), "1": (0, 1, -9j, 0.3 - 4j)}
    grid.controls["branch"] = {
        name: {"from_shunt": [f.real, f.imag], "to_shunt": [t.real, t.imag], "rating": 0}
        for name, (_, _, f, t) in ends.items()
    }
    for state in grid.states:
        state["branch"][:2, RATING] = 999
        for k, m, *shunts in ends.values():
            state["bus"][[k, m], 4:6] += [[y.real, y.imag] for y in shunts]

    def currents(point):
        return [
            [abs(s[int(name) - 1] + np.conj(y) / BASE * vm**2) / vm for s, y, vm in at_ends]
            for name, (k, m, f, t) in ends.items()
            for at_ends in [((point.sf, f, point.vm[k]), (point.st, t, point.vm[m]))]
        ]

    most = [room, room + 0.03] * np.max(currents(oracle.optimal_point(grid.states[1])[1]), axis=1)
    for name, rating in zip(ends, most, strict=True):
        grid.controls["branch"][name]["current_rating"] = BASE * rating
    grid.options["at_least_zero"] = lambda x: (most[:, None] - currents(x)).ravel()
    return grid


def end_shunts_and_a_rating_in_mva(seed, room=0.95):
    _, grid = start(seed)
    for state in grid.states:
        state["branch"][TAP, RATING] = 999
        state["bus"][1, 4:6] += 1, -15

    def power(point):
        return np.array(
            [abs(point.sf[TAP] + (0.01 + 0.15j) * point.vm[1] ** 2), abs(point.st[TAP])]
        )

    most = room * power(oracle.optimal_point(grid.states[1])[1]).max()
    grid.controls["branch"] = {"2": {"from_shunt": [1, -15], "rating": BASE * most}}
    grid.options["at_least_zero"] = lambda point: most - power(point)
    return grid


def emergency_limits(seed):
    _, grid = start(seed)
    grid.controls["limits"] = {"emergency": True}
    grid.controls["buses"] = {"emergency_v_min": 0.9, "emergency_v_max": 1.09}
    most = 0.99 * BASE * abs(oracle.optimal_point(grid.states[1])[1].sf[0])
    element(grid, "branch", "1").update(rating_long_term=5, rating_emergency=most)
    for state in grid.states:
        state["bus"][:, 11:13], state["branch"][0, RATING] = (1.09, 0.9), most
    return grid


def a_tap_on_the_to_side(seed):
    case, grid = start(seed)
    grid.controls["tap"] = {"2": {"side": "to"}}
    element(grid, "branch", "2")["transformer_tap_ratio"] = 1.04
    for state in grid.states:  # seen from bus 3, the impedance is that behind the ratio of 1.04
        state["branch"][TAP, :2] = 3, 2
        state["branch"][TAP, [R, X, B]] = case["branch"][TAP, [R, X, B]] * 1.04 ** np.r_[2, 2, -2]
    return grid


def impedance_and_angle_by_position(seed, room=1):
    _, grid = start(seed, awkward=True)
    grid.controls["tap"] = {
        "2": {
            "impedance_table": [[0.9, 0.4], [1.0, 1.0], [1.05, 1.8, 0.2]],
            "shift_table": [[0.95, 3], [1.0, 0], [1.05, 1]],
        }
    }
    grid.controls["branch"] = {"2": {"rating": 30 * room}}
    for state, factor, shift in zip(grid.states, [0.7, 1, 1.8 + 0.2j], [3, 0, 1], strict=True):
        impedance = complex(*state["branch"][TAP, [R, X]]) * factor
        state["branch"][TAP, [R, X, RATING, SHIFT]] = (
            impedance.real,
            impedance.imag,
            30 * room,
            shift,
        )
    return grid


def a_phase_shifter(seed):
    case, grid = start(seed)
    table = {"min_shift": -4, "max_shift": 4, "positions": 5, "ratio_table": [[0, 2], [4, 2.04]]}
    grid.controls["tap"] = {"2": table}
    grid.states = [copy.deepcopy(case) for _ in range(5)]
    for state, shift in zip(grid.states, range(-4, 5, 2), strict=True):
        state["branch"][TAP, [RATIO, SHIFT]] = 1 + max(shift, 0) / 200, shift
    return grid


def parallel_transformers(seed):
    """Apart, one would run high and the other low, and take up reactive power."""
    case, grid = start(seed)
    case["branch"] = np.vstack([case["branch"], case["branch"][TAP]])
    grid.data = orpd.read_case(copy.deepcopy(case))
    grid.controls["taps"] |= {"together": True}
    grid.states = [copy.deepcopy(case) for _ in RATIOS]
    for state, ratio in zip(grid.states, RATIOS, strict=True):
        state["branch"][[TAP, -1], RATIO] = ratio
    return grid


def three_windings(seed):
    """The tap changer ends at a star point, from which windings go to buses 3 and 4."""
    case, grid = start(seed)
    case["bus"] = np.vstack([case["bus"], [5, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.5, 0.6]])
    windings = [
        [k, 5, 0.002, x, 0, 99, 0, 0, 1, 0, 1, -360, 360] for k, x in ((3, -0.01), (4, 0.2))
    ]
    case["branch"] = np.vstack([case["branch"], windings])
    case["branch"][TAP, 1] = 5
    grid.data, grid.buses = orpd.read_case(copy.deepcopy(case)), "12345"
    element(grid, "bus", "5")["is_star_point"] = True
    grid.controls |= {"tap": {"5": {"locked": True}, "6": {"ratios": [0.97, 1]}}}
    grid.controls["buses"] = {"v_min": 0.94, "v_max": 1.06}  # which the star point is spared
    grid.states = []
    for ratios in itertools.product(RATIOS, (0.97, 1)):
        grid.states.append(state := copy.deepcopy(case))
        state["branch"][[TAP, -1], RATIO] = ratios
    return grid


def _bank(seed, levels, **table):
    case, grid = start(seed)
    case["bus"][SHUNT, 4] = element(grid, "shunt", "shunt_3")["gs"] = 0
    grid.controls = {"taps": {"locked": True}, "shunt": {"shunt_3": table}}
    grid.states = [oracle.with_settings(case, 1.0, level) for level in levels]
    return grid


def blocks_in_order(seed):
    return _bank(seed, [-12, -6, 0, 25, 28, 31], blocks=[[2, -6], [1, 25], [2, 3]])


def blocks_in_any_order(seed):
    levels = [sum(on) for on in itertools.product((0, -7), (0, 25), (0, 4))]
    return _bank(seed, levels, blocks=[[1, -7], [1, 25], [1, 4]], any_order=True)


def with_admittance(case, gs, bs):
    case = copy.deepcopy(case)
    case["bus"][SHUNT, 4:6] = gs, bs
    return case


def a_bank_with_any_admittances(seed):
    """Two levels have one susceptance, and neither part of the admittance rises in order."""
    case, grid = start(seed)
    rows = [[0.1, -8], [0, 0], [0.9, 14], [0.05, 14], [1.5, 30], [0.4, 22]]
    grid.controls = {"taps": {"locked": True}, "shunt": {"shunt_3": {"admittances": rows}}}
    grid.states = [with_admittance(case, *row) for row in rows]
    return grid


def a_bank_that_may_keep_other_losses(seed):
    """Its present susceptance is that of a level, but its present conductance is lower."""
    case, grid = start(seed)
    bs = case["bus"][SHUNT, 5]
    steps = {"bs_min": 0, "bs_max": 2 * bs, "steps": 2, "gs_min": 1, "gs_max": 1}
    grid.controls = {"taps": {"locked": True}, "shunt": {"shunt_3": steps}, "moves": {"budget": 1}}
    grid.states = [case, *(with_admittance(case, 1, count * bs) for count in range(3))]
    return grid


def a_statcom(seed):
    _, grid = start(seed)
    grid.controls["statcom"] = {"3": {"bus": "2", "max_current": 3}}
    for state in grid.states:
        state["gen"] = np.vstack([state["gen"], np.r_[2, 0, 0, 99, -99, 1, BASE, 1, [0] * 13]])
        state["gencost"] = np.vstack([state["gencost"], [2, 0, 0, 3, 0, 0, 0]])
    grid.options["at_least_zero"] = lambda x: 0.03 * x.vm[1] + np.r_[-1, 1] * x.qg[2]
    return grid


def a_closed_switch(seed):
    """Bus 3 in two halves, of which the second has the tighter limit and the end of the tap."""
    _, grid = start(seed)
    elements = grid.data.data["elements"]
    elements["bus"]["3b"] = elements["bus"]["3"] | {"v_max": 1.03}
    elements["branch"]["2"]["to_bus"] = elements["load"]["load_3"]["bus"] = "3b"
    elements["branch"]["tie"] = {"from_bus": "3", "to_bus": "3b", "reactance": 0, "to_bs": 2}
    beside = {"resistance": 0.1, "reactance": 0.2, "charging_susceptance": 0.03}
    elements["branch"]["beside"] = {"from_bus": "3b", "to_bus": "3", **beside}
    for state in grid.states:
        state["bus"][SHUNT, 11] = 1.03
        state["bus"][SHUNT, 5] += 2 + 3
    return grid


def loads_that_follow_the_voltage(seed):
    _, grid = start(seed)
    grid.controls["loads"] = {"current_share": 0.3, "impedance_share": 0.25}
    grid.options["load_factor"] = lambda vm: 0.45 + 0.3 * vm + 0.25 * vm**2
    return grid


def a_capability_curve_and_remote_regulation(seed):
    _, grid = start(seed)
    curve = [[0, -15, 25], [30, -15, 18], [90, 0, 0]]
    grid.controls["generator"] = {"2": {"capability": curve, "regulated_bus": "3"}}
    element(grid, "bus", "4")["matpower_bustype"] = "PV"
    p, low, high = np.array(curve).T / BASE

    def within(point):
        pg, qg = point.pg[1], point.qg[1]
        return [qg - np.interp(pg, p, low), np.interp(pg, p, high) - qg]

    grid.options["at_least_zero"] = within
    return grid


RATED_TAPS = [
    end_shunts_and_current_ratings,
    end_shunts_and_a_rating_in_mva,
    impedance_and_angle_by_position,
]
EQUIPMENT = [
    *RATED_TAPS,
    emergency_limits,
    a_tap_on_the_to_side,
    a_phase_shifter,
    three_windings,
    parallel_transformers,
    blocks_in_order,
    blocks_in_any_order,
    a_bank_with_any_admittances,
    a_bank_that_may_keep_other_losses,
    a_statcom,
    a_closed_switch,
    loads_that_follow_the_voltage,
    a_capability_curve_and_remote_regulation,
]
