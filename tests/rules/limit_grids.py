"""A small grid with two areas, and its power flow by PYPOWER. None of this is ours."""

import copy

import numpy as np
from pypower import api as pypower

from tests.oracle import SHUNT, TAP
from tests.security.grids import meshed

LOCKED = {"taps": {"locked": True}, "shunts": {"locked": True}}
TIES = 1, 3, 4  # the rows of the branches 2-3, 1-4 and 2-4, which all lead from area 1 to area 2
INNER = 2  # the row of branch 3-4, which lies within area 2
PF, QF, PT, QT = 13, 14, 15, 16  # the columns of a solved branch


def two_areas(seed=0):
    """Buses 1 and 2 are area 1, and buses 3 and 4 are area 2. Bus 4 alone is zone 2."""
    case = meshed(seed)
    case["bus"][2:, 6], case["bus"][3, 10] = 2, 2
    return case


def flow_of(case, without=None):
    """Run PYPOWER's power flow, which here ignores reactive limits, with one branch row open."""
    case = copy.deepcopy(case)
    if without is not None:
        case["branch"][without, 10] = 0
    solved, converged = pypower.runpf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))
    assert converged
    return solved


def dispatched(case, result):
    """Return the case with the settings and set-points of a result."""
    case = copy.deepcopy(case)
    case["gen"][:, [1, 5]] = result.generators[["pg", "vg"]].to_numpy()
    if result.taps:
        case["branch"][TAP, 8] = result.taps["2"]["ratio"]
    if result.shunts:
        case["bus"][SHUNT, 4:6] *= result.shunts["shunt_3"]["steps_on"]
    return case


def export(solved):
    """Return the power that leaves area 1, in MW and MVAr."""
    return complex(*np.sum(solved["branch"][TIES, :][:, [PF, QF]], axis=0))


def broken(result):
    return {(each.element, each.quantity): each.amount for each in result.violations}
