"""A small grid whose outages bind, and its secure optimum by enumeration. None of this is ours."""

import copy
import itertools

import numpy as np

from tests import oracle
from tests.oracle import BASE, RATIOS, SHUNT

CONTROLS = oracle.FEW_RATIOS


def meshed(seed, rating=None):
    """The ring of four buses with a chord, and a generator at bus 4 that holds its voltage."""
    case = oracle.small_grid(seed)
    case["branch"] = np.vstack([case["branch"], case["branch"][3]])
    case["branch"][4, :2], case["bus"][3, 1] = (2, 4), 2
    case["branch"][:, 5] = rating or 200
    return case


def secure_optimum(case, rows, objective=None):
    """Over all settings, and all that generator 2 can do after the loss of each of some rows."""
    settings = itertools.product(RATIOS, (0, case["bus"][SHUNT, 5]))
    cases = [oracle.with_settings(case, *each) for each in settings]
    modes = list(itertools.product((0, 1, -1), repeat=len(rows)))
    return min(_optimum(each, rows, mode, objective) for each in cases for mode in modes)


def _optimum(case, rows, modes, objective):
    """A state for the intact grid and each outage. In mode 1, generator 2 is at its upper limit."""
    bus, gen, objective = case["bus"], case["gen"], objective or oracle.cost(case)
    grids = [case] + [copy.copy(case) | {"branch": np.delete(case["branch"], r, 0)} for r in rows]
    networks, ratings = [oracle.flows(g) for g in grids], [g["branch"][:, 5] / BASE for g in grids]

    def states(x):
        for network, own in zip(networks, x.reshape(len(grids), -1), strict=True):
            v = own[:4] * np.exp(1j * np.concatenate([[0], own[4:7]]))
            injected, sf, st = network(v)
            mismatch = injected + (bus[:, 2] + 1j * bus[:, 3]) / BASE
            mismatch[[0, 3]] -= own[7:9] + 1j * own[9:]
            yield oracle.Point(v, own[7:9], own[9:], sf, st), mismatch

    def equations(points, mismatches):
        before, rules = points[0], []
        for after, mode in zip(points[1:], modes, strict=True):
            at_limit = after.qg[1] - gen[1, 3 if mode > 0 else 4] / BASE
            rules += [after.pg[1] - before.pg[1], after.vm[0] - before.vm[0]]
            rules.append(at_limit if mode else after.vm[3] - before.vm[3])
        return np.concatenate([np.real(mismatches).ravel(), np.imag(mismatches).ravel(), rules])

    def inequalities(points):
        flows = [r**2 - abs(s) ** 2 for p, r in zip(points, ratings, strict=True) for s in p[3:]]
        sags = [
            m * (points[0].vm[3] - p.vm[3]) for p, m in zip(points[1:], modes, strict=True) if m
        ]
        return np.concatenate([*flows, sags])

    def evaluate(x):
        points, mismatches = zip(*states(x), strict=True)
        return objective(points[0]) / scale, equations(points, mismatches), inequalities(points)

    limits = [*bus[:, [12, 11]], *[(-1, 1)] * 3, *gen[:, [9, 8]] / BASE, *gen[:, [4, 3]] / BASE]
    x = np.tile(np.r_[np.full(4, 1.01), np.zeros(3), gen[:, 1] / BASE, 0.1, 0.1], len(grids))
    scale = abs(objective(next(states(x))[0]))
    value, errors, room = evaluate(oracle.slsqp(evaluate, x, limits * len(grids), iterations=60))
    return value * scale if abs(errors).max() < 1e-7 and room.min() > -1e-7 else np.inf
