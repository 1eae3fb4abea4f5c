"""`advise` on small random grids: its count against enumeration, and its states in PYPOWER.

Enumeration solves the power flow of every set of up to three changes, with a Newton's method of its
own that takes all of them at once. It asks only that the end state is safe, and not the way there.
"""

import argparse
import copy
import itertools
import math
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

import pyomo_orpd as orpd
from benchmarks.common import header, line
from benchmarks.outage_flow import within_reactive_limits

BASE, BUSES, MOST = 100.0, 7, 3
TAPS, BANKS, INVERTER = (1, 5), (3, 6), 3  # rows of their tables
RATIOS, BANK_MVAR = np.linspace(0.95, 1.05, 9), {3: [0, 8, 16, 24], 6: [-15, 0, 10]}
CONTROLS = {
    "taps": {"min_ratio": 0.95, "max_ratio": 1.05, "step": 0.0125},
    "shunt": {
        "shunt_4": {"bus": "4", "blocks": [[3, 8]]},
        "shunt_7": {"bus": "7", "blocks": [[1, -15], [1, 10]]},
    },
}
TOLERANCE = 1e-5  # per unit
# Of a voltage set-point in sets of one, two and three changes. Each is a multiple of what `advise`
# can type in, and keeps the number of power flows of a set to some thousands.
VOLTAGE_STEPS = {1: 0.001, 2: 0.002, 3: 0.005}


def random_grid(seed):
    """A ring with a chord and a spur: three plants, an inverter, two tap changers and two banks."""
    random = np.random.default_rng(seed)
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.04, 0.96], (BUSES, 1))
    bus[:, 0], bus[[0, 2, 4], 1] = np.arange(1, BUSES + 1), (3, 2, 2)
    bus[1:, 2], bus[1:, 3] = random.uniform((5, -5), (45, 25), (BUSES - 1, 2)).T
    bus[BANKS, 5] = [random.choice(BANK_MVAR[row]) for row in BANKS]

    ends = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (4, 7), (6, 1), (2, 5)]
    branch = np.array([[k, m, 0, 0, 0, 0, 0, 0, 0, 0, 1, -360, 360] for k, m in ends], float)
    branch[:, 3] = random.uniform(0.05, 0.3, len(ends))
    branch[:, 2] = branch[:, 3] * random.uniform(0.05, 0.4, len(ends))
    branch[:, 4] = random.uniform(0, 0.08, len(ends))
    branch[TAPS, 8] = random.choice(RATIOS[[1, 2, 3, 5, 6, 7]], len(TAPS))

    gen = np.zeros((4, 21))
    gen[:, :10] = [[at, 0, 0, 0, 0, 1, BASE, 1, 400, 0] for at in (1, 3, 5, 6)]
    gen[1:, 1], gen[:3, 5] = random.uniform(10, 50, 3), random.uniform(0.96, 1.05, 3).round(3)
    gen[:, 3], gen[:, 4] = random.uniform((15, -40), (60, -5), (4, 2)).T
    gen[0, 8:10], gen[INVERTER, 3:5] = (400, -400), (10, -10)
    case = {"version": "2", "baseMVA": BASE, "bus": bus, "gen": gen, "branch": branch}

    # Two lines are near their ratings, and may be above them.
    flows = within_reactive_limits(case)["branch"]
    for row in random.choice(len(ends), 2, replace=False):
        branch[row, 5] = round(np.hypot(*flows[row, 13:15]) * random.uniform(0.95, 1.5), 1)
    return case


def applied(case, action):
    """Return a PYPOWER case after one action."""
    case = copy.deepcopy(case)
    if action["kind"] == "tap":
        for move in action, *action["followers"]:
            case["branch"][int(move["name"]) - 1, 8] = move["after"]
    elif action["kind"] == "shunt":
        case["bus"][case["bus"][:, 0] == int(action["bus"]), 4:6] = action["gs"], action["after"]
    else:
        rows = [int(name) - 1 for name in action["generators"]]
        case["gen"][rows, 5 if action["kind"] == "voltage" else 2] = action["after"]
    return case


def excesses(solved):
    """Return those over the limits of voltage and of reactive power, and those over the ratings."""
    bus, gen, branch, base = (solved[key] for key in ("bus", "gen", "branch", "baseMVA"))
    running = gen[gen[:, 7] > 0]
    q, q_max, q_min = (np.bincount(running[:, 0].astype(int), running[:, k]) for k in (2, 3, 4))
    mendable = (
        bus[:, 7] - bus[:, 11],
        bus[:, 12] - bus[:, 7],
        (q - q_max) / base,
        (q_min - q) / base,
    )
    rated = branch[branch[:, 5] > 0]
    flows = np.hypot(*rated[:, 13:15].T), np.hypot(*rated[:, 15:17].T)
    return np.concatenate(mendable), np.concatenate([(each - rated[:, 5]) / base for each in flows])


def replayed(case, actions):
    """Return PYPOWER's solution of the case as it stands, and those after each action."""
    cases = itertools.accumulate(actions, applied, initial=case)
    return [within_reactive_limits(each) for each in cases]


def worst_harm(states):
    """Return the most by which any state passes a limit further than the first state does."""
    first, *later = (np.maximum(np.concatenate(excesses(state)), 0) for state in states)
    return max(((each - first).max() for each in later), default=0.0)


def fewest_by_enumeration(case):
    """Return the fewest changes that mend all and do no harm, or None if that takes over `MOST`."""
    present = [*case["branch"][TAPS, 8], *case["bus"][BANKS, 5], *case["gen"][:3, 5], 0.0]
    mendable, others = _excesses_at(case, np.array([present]))
    if mendable.max() <= TOLERANCE:
        return 0
    ceilings = np.maximum(others, 0) + TOLERANCE
    for count in range(1, MOST + 1):
        voltages = np.arange(0.96, 1.0401, VOLTAGE_STEPS[count])
        levels = [RATIOS, RATIOS, *BANK_MVAR.values(), *[voltages] * 3, np.arange(-10, 11, count)]
        for chosen in itertools.combinations(range(len(present)), count):
            values = np.array(list(itertools.product(*(levels[k] for k in chosen))))
            settings = np.tile(present, (len(values), 1))
            settings[:, chosen] = values
            mendable, others = _excesses_at(case, settings)
            if ((mendable <= 0).all(axis=1) & (others <= ceilings).all(axis=1)).any():
                return count
    return None


def _excesses_at(case, settings):
    """As `excesses`, for each row of settings. They are infinite where there is no solution."""
    bus, gen, branch, count = case["bus"], case["gen"], case["branch"], len(settings)
    ratio = np.ones((count, len(branch)))
    ratio[:, TAPS] = settings[:, :2]
    series, ends = 1 / (branch[:, 2] + 1j * branch[:, 3]), branch[:, :2].astype(int).T - 1
    own = series + 0.5j * branch[:, 4]
    ports = own / ratio**2, -series / ratio, -series / ratio, own + 0 * ratio
    y = np.zeros((count, BUSES, BUSES), complex)
    for (k, m), port in zip(itertools.product(ends, ends), ports, strict=True):
        np.add.at(y, (slice(None), k, m), port)
    y[:, BANKS, BANKS] += 1j * settings[:, 2:4] / BASE
    at, power = gen[:, 0].astype(int) - 1, np.tile(-(bus[:, 2] + 1j * bus[:, 3]), (count, 1))
    power[:, at] += gen[:, 1]
    power[:, at[INVERTER]] += 1j * settings[:, -1]
    v, q = _solve(y, power / BASE, at[:3], settings[:, 4:7], gen[:3, 3:5] / BASE)

    near, far, rated = v[:, ends[0]], v[:, ends[1]], branch[:, 5] > 0
    flows = near * np.conj(ports[0] * near + ports[1] * far)
    flows = flows, far * np.conj(ports[2] * near + ports[3] * far)
    others = np.hstack([abs(each[:, rated]) - branch[rated, 5] / BASE for each in flows])
    of_slack = q[:, :1] - gen[0, 3] / BASE, gen[0, 4] / BASE - q[:, :1]
    mendable = np.hstack([abs(v) - bus[:, 11], bus[:, 12] - abs(v), *of_slack])
    return np.nan_to_num(mendable, nan=np.inf), others


def _solve(y, power, plants, set_points, limits):
    """Newton's method, in which each plant but the first holds its voltage or is at a limit."""
    count, (high, low), each = len(y), limits.T, np.arange(BUSES)
    size, angle, side = np.ones((count, BUSES)), np.zeros((count, BUSES)), np.zeros((count, 3))
    is_settled = np.zeros(count, bool)
    for _ in range(8):
        todo = np.flatnonzero(~is_settled)
        for _ in range(4):
            v = size[todo] * np.exp(1j * angle[todo])
            terms = v[:, :, None] * np.conj(y[todo] * v[:, None, :])
            error = terms.sum(axis=2) - power[todo]
            by_angle, by_size = -1j * terms, terms / size[todo, None, :]
            by_angle[:, each, each] += 1j * terms.sum(axis=2)
            by_size[:, each, each] += terms.sum(axis=2) / size[todo]
            slopes = np.concatenate([by_angle, by_size], axis=2)
            jacobian = np.concatenate([slopes.real, slopes.imag], axis=1)
            errors = np.hstack([error.real, error.imag])
            jacobian[:, 0], errors[:, 0] = np.eye(2 * BUSES)[0], 0
            for place, bus in enumerate(plants):
                holds, row = side[todo, place] == 0, BUSES + bus
                errors[:, row] -= np.where(side[todo, place] > 0, high[place], low[place])
                jacobian[holds, row] = np.eye(2 * BUSES)[row]
                errors[holds, row] = (size[todo, bus] - set_points[todo, place])[holds]
            step = np.linalg.solve(jacobian, errors[..., None])[..., 0].clip(-0.3, 0.3)
            angle[todo] -= step[:, :BUSES]
            size[todo] = np.maximum(size[todo] - step[:, BUSES:], 0.1)
        v = size * np.exp(1j * angle)
        q = (v * np.conj(np.einsum("nij,nj->ni", y, v)) - power).imag[:, plants]
        passed = (side == 0) * ((q > high + 1e-7) * 1 - (q < low - 1e-7))
        passed[:, 0] = 0
        returning = (side * (size[:, plants] - set_points) > 1e-7) & ~passed.any(axis=1)[:, None]
        side = np.where(returning, 0, side + passed)
        is_settled[todo] = abs(step).max(axis=1) < 1e-5
        is_settled &= ~(passed.any(axis=1) | returning.any(axis=1))
        if is_settled.all():
            break
    return np.where(is_settled[:, None], v, np.nan), q


class Outcome(NamedTuple):
    fewest: int | None  # by enumeration
    count: int  # of the controls that `advise` changes
    mends_all: bool  # in PYPOWER
    harm: float  # in PYPOWER
    result: orpd.Result

    @property
    def is_fewest(self):
        return self.mends_all and self.count <= self.fewest


def outcome(seed, enumerate_with=fewest_by_enumeration):
    case = random_grid(seed)
    result = orpd.advise(case, controls=CONTROLS, worth=math.inf)
    states = replayed(case, result.actions)
    count = len({(action["kind"], action["name"]) for action in result.actions})
    mends_all = excesses(states[-1])[0].max() <= TOLERANCE
    return Outcome(enumerate_with(case), count, mends_all, worst_harm(states), result)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    grids, fewest, unsafe = Counter(), Counter(), Counter()
    for seed in range(options.first_seed, options.first_seed + options.grids):
        try:
            found = outcome(seed)
        except AssertionError:  # PYPOWER has no power flow for the grid as it stands
            continue
        grids[found.fewest] += 1
        fewest[found.fewest] += found.mends_all if found.fewest is None else found.is_fewest
        unsafe[found.fewest] += found.harm > TOLERANCE
    header("Fewest by enumeration", "Grids", "Mended with no more", "Lists with an unsafe state")
    for count in *range(MOST + 1), None:
        label = f"over {MOST}, or none" if count is None else count
        line(label, grids[count], fewest[count], unsafe[count])


if __name__ == "__main__":
    main()
