"""Small random grids, and their optima by enumeration. Nothing here uses the code under test."""

import copy
import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pypower import api as pypower
from pypower.makeYbus import makeYbus
from scipy.optimize import minimize

RATIOS = [0.95, 1.0, 1.05]
FEW_RATIOS = {"taps": {"ratios": RATIOS}}
BASE = 100.0
TAP, SHUNT = 1, 2  # the rows of the branch and the bus that are devices in `small_grid`
STEP = 6e-6  # of central differences: the cube root of the floats' precision


class Point(NamedTuple):
    v: np.ndarray
    pg: np.ndarray
    qg: np.ndarray
    sf: np.ndarray
    st: np.ndarray

    @property
    def vm(self):
        return abs(self.v)


def small_grid(seed=0, awkward=False):
    """Four buses in a ring, as a PYPOWER case. Branch 2 is a tap changer, and bus 3 has a shunt.

    An awkward one also has an antiparallel branch, a phase shifter and angle limits.
    """
    random = np.random.default_rng(seed)
    bus = np.array([[k, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.06, 0.94] for k in (1, 2, 3, 4)], float)
    bus[0, 1], bus[:2, 9] = 3, 400
    bus[1:, 2], bus[1:, 3] = random.uniform(20, 60, 3), random.uniform(5, 25, 3)
    bus[SHUNT, 4:6] = random.uniform(0, 0.3), random.uniform(10, 30)
    gen = np.zeros((2, 21))
    gen[:, :10] = [[1, 80, 0, 90, -60, 1, BASE, 1, 250, 0], [4, 40, 0, 25, -15, 1, BASE, 1, 90, 5]]
    ends = [(1, 2), (2, 3), (3, 4), (1, 4)] + [(2, 1), (2, 4)] * awkward
    branch = np.array([[k, m, 0, 0, 0, 0, 0, 0, 0, 0, 1, -360, 360] for k, m in ends], float)
    branch[:, 3] = random.uniform(0.05, 0.2, len(ends))
    branch[:, 2] = branch[:, 3] * random.uniform(0.1, 0.4, len(ends))
    branch[:, 4] = random.uniform(0, 0.05, len(ends))
    branch[:, 5] = random.uniform(90, 140, len(ends))
    branch[TAP, 8] = 1.0
    if awkward:
        branch[5, 8:10] = 0.98, random.uniform(-3, 3)
        branch[[0, 3, 4], 11:13] = [-20, 15], [-100, 30], [-360, 25]
    costs = [[2, 0, 0, 3, random.uniform(0.01, 0.05), random.uniform(15, 25), 50] for _ in gen]
    matrices = {"bus": bus, "gen": gen, "branch": branch, "gencost": np.array(costs)}
    return {"version": "2", "baseMVA": BASE, **matrices}


def with_settings(case, ratio, bs):
    """The case with its tap at a ratio, and its shunt scaled to `bs` MVAr."""
    case = copy.deepcopy(case)
    case["branch"][TAP, 8] = ratio
    case["bus"][SHUNT, 4:6] *= bs / case["bus"][SHUNT, 5]
    return case


def flows(case):
    """A function from voltages to bus injections and branch flows, by PYPOWER's admittances."""
    bus, branch = case["bus"].copy(), case["branch"].copy()
    bus[:, 0] -= 1
    branch[:, :2] -= 1
    ybus, yf, yt = (matrix.toarray() for matrix in makeYbus(BASE, bus, branch))
    start, end = branch[:, :2].astype(int).T
    for row, g in enumerate(case.get("branch_g", ())):  # as in pandapower: half at each end
        ratio = branch[row, 8] or 1.0
        for matrix, k, half in (yf, start[row], g / 2 / ratio**2), (yt, end[row], g / 2):
            matrix[row, k] += half
            ybus[k, k] += half
    return lambda v: (v * np.conj(ybus @ v), v[start] * np.conj(yf @ v), v[end] * np.conj(yt @ v))


def cost(case):
    rows = case["gencost"][:, 4:]
    degrees = np.arange(rows.shape[1])[::-1]
    return lambda point: (rows * (BASE * point.pg[:, None]) ** degrees).sum()


def generation(point):
    return BASE * point.pg.sum()


def slsqp(evaluate, x, limits, iterations):
    """Minimise from `x`. `evaluate` returns the objective, the equations and the inequalities.

    SciPy would take the differences of those three apart, which takes three times as long.
    """
    ends = np.cumsum([np.size(part) for part in evaluate(x)])[:2]

    @lru_cache(maxsize=1)
    def values(key):
        return evaluate(np.frombuffer(key))

    @lru_cache(maxsize=1)
    def slopes(key):
        x = np.frombuffer(key)
        up, down = (
            [np.hstack(evaluate(x + h)) for h in s * STEP * np.eye(len(x))] for s in (1, -1)
        )
        return np.split((np.array(up) - np.array(down)).T.copy() / (2 * STEP), ends)

    def part(k):
        return {"fun": lambda x: values(x.tobytes())[k], "jac": lambda x: slopes(x.tobytes())[k]}

    return minimize(
        part(0)["fun"],
        x,
        jac=lambda x: slopes(x.tobytes())[0][0],
        method="SLSQP",
        bounds=limits,
        constraints=[{"type": "eq"} | part(1), {"type": "ineq"} | part(2)],
        options={"ftol": 1e-12, "maxiter": iterations},
    ).x


def power_flow_optimum(case, *arguments, **options):
    """The ACOPF's value by SLSQP; infinite if it finds no feasible point."""
    return optimal_point(case, *arguments, **options)[0]


def optimal_point(
    case,
    objective=None,
    at_least_zero=lambda point: [],
    zero=lambda point: [],
    load_factor=lambda vm: 1,
):
    """That value, and the point that has it."""
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    network, objective, count = flows(case), objective or cost(case), len(bus)
    start, end = branch[:, :2].astype(int).T - 1
    rating, (low, high) = branch[:, 5] / BASE, np.radians(branch[:, 11:13].T)

    def unpack(x):
        v = x[:count] * np.exp(1j * np.concatenate([[0], x[count : 2 * count - 1]]))
        injected, sf, st = network(v)
        return Point(v, *x[2 * count - 1 :].reshape(2, -1), sf, st), injected

    def equations(point, mismatch):
        mismatch += (bus[:, 2] + 1j * bus[:, 3]) / BASE * load_factor(point.vm)
        np.subtract.at(mismatch, gen[:, 0].astype(int) - 1, point.pg + 1j * point.qg)
        return np.concatenate([mismatch.real, mismatch.imag, np.ravel(zero(point))])

    def inequalities(point):
        angle = np.angle(point.v[start] / point.v[end])
        thermal = rating**2 - abs(point.sf) ** 2, rating**2 - abs(point.st) ** 2
        return np.concatenate([*thermal, angle - low, high - angle, np.ravel(at_least_zero(point))])

    def evaluate(x):
        point, injected = unpack(x)
        return objective(point) / scale, equations(point, injected), inequalities(point)

    limits = [
        *bus[:, [12, 11]],
        *[(-1, 1)] * (count - 1),
        *gen[:, [9, 8]] / BASE,
        *gen[:, [4, 3]] / BASE,
    ]
    x = np.r_[np.full(count, 1.01), np.zeros(count - 1), gen[:, 1] / BASE, np.full(len(gen), 0.1)]
    scale = max(1e-2, abs(objective(unpack(x)[0])))
    best, found = np.inf, None
    for _ in range(4):  # SLSQP sometimes stops short, and goes on with a fresh Hessian
        _, errors, room = evaluate(x := slsqp(evaluate, x, limits, iterations=100))
        if abs(errors).max() < 1e-8 and room.min() > -1e-8:
            before, best = best, min(best, objective(unpack(x)[0]))
            found = unpack(x)[0]
            if before - best < 1e-8 * scale:
                break
    return best, found


def pypower_optimum(case):
    tolerances = dict.fromkeys(["PDIPM_COSTTOL", "PDIPM_COMPTOL", "PDIPM_GRADTOL"], 1e-8)
    solved = pypower.runopf(
        copy.deepcopy(case), pypower.ppoption(VERBOSE=0, OUT_ALL=0, **tolerances)
    )
    assert solved["success"]
    return solved


def enumerated(case, ratios=RATIOS, shunts=None, extra=lambda ratio, bs: 0, **options):
    """The least value over all settings. `extra` prices a setting, or forbids it with infinity."""
    shunts = (0, case["bus"][SHUNT, 5]) if shunts is None else shunts
    return min(
        extra(*pair) + power_flow_optimum(with_settings(case, *pair), **options)
        for pair in itertools.product(ratios, shunts)
        if extra(*pair) < np.inf
    )


def feasible_point(seed):
    """An awkward grid, settings and voltages, with the loads and limits that make them feasible."""
    random, case = np.random.default_rng(seed), small_grid(seed, awkward=True)
    v = random.uniform(0.94, 1.06, 4) * np.exp(1j * np.r_[0, random.uniform(-0.12, 0.12, 3)])
    if seed % 3 == 0:
        case["bus"][0, 11:13] = abs(v[0])
    ratio, on = float(random.choice(RATIOS)), int(random.integers(2))
    injected, sf, st = flows(with_settings(case, ratio, on * case["bus"][SHUNT, 5]))(v)
    point = Point(v, random.uniform(0.05, 0.9, 2), random.uniform(-0.15, 0.25, 2), sf, st)
    load = -injected
    load[[0, 3]] += point.pg + 1j * point.qg
    case["bus"][:, 2], case["bus"][:, 3] = BASE * load.real, BASE * load.imag
    case["branch"][:, 5] = BASE * np.maximum(abs(sf), abs(st)) * random.choice([1, 1.5], len(sf))
    return case, point, ratio, on
