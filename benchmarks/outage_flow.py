"""PYPOWER's power flow after an outage, and the limits that it breaks. Nothing here is ours."""

import copy

import numpy as np

from benchmarks.field import pypower_flow

BUS_TYPE, VM, V_MAX, V_MIN = 1, 7, 11, 12
PG, QG, Q_MAX, Q_MIN, VG, IS_ON, P_MAX, P_MIN = 1, 2, 3, 4, 5, 7, 8, 9
RATING, EMERGENCY_RATING, IS_CLOSED = 5, 6, 10
PQ, PV, REFERENCE = 1, 2, 3
SLIGHTLY = 1e-7  # per unit
MOST_SWITCHES = 200


def without(case, outage):
    """`outage` is such as "branch 7"."""
    case, (kind, row) = copy.deepcopy(case), outage.split()
    table, column = {"branch": ("branch", IS_CLOSED), "generator": ("gen", IS_ON)}[kind]
    case[table][int(row) - 1, column] = 0
    return case


def within_reactive_limits(case):
    """Plants hold their voltages until they reach a limit, and again once they need not.

    PYPOWER's own option never lets one come back, so its answer depends on their order.
    """
    case, base = copy.deepcopy(case), case["baseMVA"]
    bus, gen = case["bus"], case["gen"]
    units = {
        row: np.flatnonzero((gen[:, 0] == number) & (gen[:, IS_ON] > 0))
        for row, number in enumerate(bus[:, 0])
        if bus[row, BUS_TYPE] == PV
    }
    units, at_limit = {row: each for row, each in units.items() if len(each)}, {}
    for _ in range(MOST_SWITCHES):
        solved = pypower_flow(case)
        bus[:, 7:9] = solved["bus"][:, 7:9]
        passing = {
            row: sign
            for row, each in units.items()
            for sign, limit in ((1, Q_MAX), (-1, Q_MIN))
            if row not in at_limit
            and sign * (solved["gen"][each, QG] - gen[each, limit]).sum() > SLIGHTLY * base
        }
        needless = [
            row
            for row, sign in at_limit.items()
            if sign * (bus[row, VM] - gen[units[row][-1], VG]) > SLIGHTLY
        ]
        if not (passing or needless):
            return solved
        for row, sign in passing.items():
            bus[row, BUS_TYPE], at_limit[row] = PQ, sign
            gen[units[row], QG] = gen[units[row], Q_MAX if sign > 0 else Q_MIN]
        for row in [] if passing else needless:
            bus[row, BUS_TYPE] = PV
            del at_limit[row]
    raise AssertionError("the plants go in circles")


def worst_excess(solved):
    """Per unit, over the voltages, the emergency ratings, and the powers at the reference bus."""
    bus, gen, branch, base = (solved[key] for key in ("bus", "gen", "branch", "baseMVA"))
    slack = gen[np.isin(gen[:, 0], bus[bus[:, BUS_TYPE] == REFERENCE, 0]) & (gen[:, IS_ON] > 0)]
    slack = slack.sum(axis=0) / base
    rated = branch[(branch[:, RATING] > 0) & (branch[:, IS_CLOSED] > 0)]
    flows = np.maximum(np.hypot(*rated[:, 13:15].T), np.hypot(*rated[:, 15:17].T))
    return max(
        *(bus[:, VM] - bus[:, V_MAX]),
        *(bus[:, V_MIN] - bus[:, VM]),
        *(flows - rated[:, [RATING, EMERGENCY_RATING]].max(axis=1)) / base,
        *(slack[[PG, QG]] - slack[[P_MAX, Q_MAX]]),
        *(slack[[P_MIN, Q_MIN]] - slack[[PG, QG]]),
    )


def excess_after(case, outage):
    return worst_excess(within_reactive_limits(without(case, outage)))
