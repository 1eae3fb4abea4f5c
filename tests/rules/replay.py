"""PYPOWER's power flow with reactive limits, and enumeration on it. No code under test is used."""

import copy
import itertools
import re

import numpy as np
from pypower import api as pypower

from tests import oracle

OPTIONS = pypower.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-9)
TABLES = "bus", "gen", "branch"
PQ, PV = 1, 2
TYPE, BS, VM, V_MAX, V_MIN = 1, 5, 7, 11, 12  # columns of the buses,
PG, QG, Q_MAX, Q_MIN, VG = 1, 2, 3, 4, 5  # of the generators,
RATIO = 8  # and of the branches
FIXED = {"active_power": {"fixed": True}}


def two_plants(seed=0, set_point=1.03, q_range=(-15, 25)):
    """`oracle.small_grid` without ratings, in which generator 2 holds the voltage of bus 4."""
    case = oracle.small_grid(seed)
    case["bus"][3, TYPE], case["branch"][:, 5] = PV, 0
    case["gen"][:, VG], case["gen"][1, [Q_MIN, Q_MAX]] = (1.02, set_point), q_range
    return case


def matrices(path):
    """Read a plain MATPOWER file."""
    text = re.sub("%.*", "", path.read_text())
    tables = {name: re.search(rf"mpc\.{name} = \[(.*?)\]", text, re.S)[1] for name in TABLES}
    rows = {name: table.replace(";", "").strip().splitlines() for name, table in tables.items()}
    return {"version": "2", "baseMVA": 100.0} | {k: np.loadtxt(each) for k, each in rows.items()}


def power_flow(case):
    """Plants stop at their reactive limits and return from them. Each bus has one generator."""
    rows = [list(case["bus"][:, 0]).index(bus) for bus in case["gen"][:, 0]]
    may_yield, side = case["bus"][rows, TYPE] == PV, np.zeros(len(rows))
    low, high, held = case["gen"][:, [Q_MIN, Q_MAX, VG]].T
    for _ in range(30):
        trial, is_limited = copy.deepcopy(case), side != 0
        trial["bus"][np.array(rows)[is_limited], TYPE] = PQ
        trial["gen"][is_limited, QG] = np.where(side > 0, high, low)[is_limited]
        solved, converged = pypower.runpf(trial, OPTIONS)
        assert converged
        q, vm = solved["gen"][:, QG], solved["bus"][rows, VM]
        passing = may_yield * ~is_limited * (1.0 * (q > high + 1e-6) - (q < low - 1e-6))
        returning = side * (vm - held) > 1e-8
        if not (passing.any() or returning.any()):
            return solved
        side = side + passing if passing.any() else side * ~returning
    raise AssertionError("the plants keep switching")


def losses(solved):
    return solved["gen"][:, PG].sum() - solved["bus"][:, 2].sum()


def keeps_limits(solved, tolerance=1e-5):
    bus, gen = solved["bus"], solved["gen"]
    excesses = bus[:, VM] - bus[:, V_MAX], bus[:, V_MIN] - bus[:, VM]
    excesses += (gen[:, QG] - gen[:, Q_MAX]) / 100, (gen[:, Q_MIN] - gen[:, QG]) / 100
    return np.concatenate(excesses).max() <= tolerance


def actions(result):
    """List what a result changes: each device that moves, and each set-point that differs."""
    changed = [name for name, each in result.set_points.items() if each["vg"] != each["vg_before"]]
    return [(move["kind"], move["name"]) for move in result.moves] + [("vg", g) for g in changed]


def after(case, result, power=False):
    """Return the case with only the changed settings of a result, and perhaps its active power."""
    case = copy.deepcopy(case)
    for move in result.moves:
        if move["kind"] == "tap":
            case["branch"][int(move["name"]) - 1, RATIO] = move["after"]
        else:
            row = list(case["bus"][:, 0]).index(int(move["bus"]))
            case["bus"][row, [BS - 1, BS]] = move["gs"], move["after"]
    for name, each in result.set_points.items():
        if ("vg", name) in actions(result):
            case["gen"][int(name) - 1, VG] = each["vg"]
        if power:
            case["gen"][int(name) - 1, PG] = each["pg"]
    return case


def replayed(case, result, power=False):
    """Return the power flow of `after`, which must be at the result's voltages and losses."""
    solved = power_flow(after(case, result, power))
    assert abs(solved["bus"][:, VM] - result.buses["vm"].to_numpy()).max() < 1e-5
    assert abs(losses(solved) - result.losses_mw) < 1e-3
    return solved


def enumerated(case, most_actions, voltages, has_devices=True):
    """Yield the count of actions and the losses of each feasible setting of `two_plants`.

    `voltages` has the further set-points to try, for each generator.
    """
    present = 1.0, case["bus"][oracle.SHUNT, BS], *case["gen"][:, VG]
    others = *(((0.95, 1.05), (0.0,)) if has_devices else ((), ())), *voltages
    for setting in itertools.product(*([a, *b] for a, b in zip(present, others, strict=True))):
        if (count := sum(np.array(setting) != present)) <= most_actions:
            trial = oracle.with_settings(case, *setting[:2])
            trial["gen"][:, VG] = setting[2:]
            if keeps_limits(solved := power_flow(trial), 1e-8):
                yield count, losses(solved)
