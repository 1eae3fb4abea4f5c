"""Random stressed grids of 3 to 6 buses: how often a dispatch is not the global optimum.

Such grids have several local optima. The yardstick is the certified bound of `gap=0.01`, so a
dispatch that is called optimal here is proven to be.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import header, line

import pyomo_orpd as orpd

METHODS = {"`--relaxation tcr2`": {"relaxation": "tcr2"}, "Default": {}}
PROOF = {"gap": 0.01, "time_limit": 10}
ABOVE = 0.1  # percent


def random_grid(seed):
    """A ring with chords, two tap changers and a shunt. Lines are long, and limits tight."""
    random = np.random.default_rng(seed)
    count = int(random.integers(3, 7))
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.05, 0.95], (count, 1))
    bus[:, 0], bus[0, 1], bus[0, 9] = np.arange(1, count + 1), 3, 400
    bus[:, 2], bus[:, 3] = random.uniform(0, 100, count), random.uniform(-30, 40, count)
    bus[-1, 5] = random.uniform(-40, 40)

    ends = [(k, k % count + 1) for k in range(1, count + 1)]
    ends += [tuple(1 + random.choice(count, 2, replace=False)) for _ in range(random.integers(3))]
    branch = np.array([[k, m, 0, 0, 0, 0, 0, 0, 0, 0, 1, -360, 360] for k, m in ends], float)
    branch[:, 3] = random.uniform(0.03, 0.6, len(ends))
    branch[:, 2] = branch[:, 3] * random.uniform(0.02, 0.8, len(ends))
    branch[:, 4], branch[:, 5] = random.uniform((0, 40), (0.6, 250), (len(ends), 2)).T
    branch[random.choice(len(ends), 2, replace=False), 8] = 1.01

    hosts = [1, *(2 + random.choice(count - 1, min(2, count - 1), replace=False))]
    gen, costs = np.zeros((len(hosts), 21)), []
    for row, host in zip(gen, hosts, strict=True):
        q_max, q_min = random.uniform(30, 200), random.uniform(-60, 0)
        row[:10] = host, 50, 0, q_max, q_min, 1, 100, 1, random.uniform(150, 400), 0
        costs.append([2, 0, 0, 3, random.uniform(0, 0.05), random.uniform(1, 40), 0])
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": np.array(costs)}
    return {"version": "2", "baseMVA": 100.0, **tables}


def excesses(seed):
    """Each method's objective above the proven optimum, in percent. None if there is none."""
    warnings.simplefilter("ignore")
    case = random_grid(seed)
    if orpd.bound(case).status == "infeasible":
        return None
    proven = orpd.solve(case, **PROOF)
    if proven.objective is None or proven.gap_percent > PROOF["gap"]:
        return None if proven.status == "infeasible" else "open"
    values = (orpd.solve(case, **options).objective or np.inf for options in METHODS.values())
    return [100 * (value / proven.objective - 1) for value in values]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=400, help="of grids")
    parser.add_argument("--jobs", type=int, default=1, help="processes at a time")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        found = dict(enumerate(pool.map(excesses, range(options.count))))
    proven = {seed: row for seed, row in found.items() if isinstance(row, list)}
    still_open = [seed for seed, row in found.items() if row == "open"]
    print(f"{len(proven)} grids have a proven optimum. Neither that nor infeasible: {still_open}")
    header("Method", f"More than {ABOVE}% above it", "Their seeds, and by how much in %")
    for column, method in enumerate(METHODS):
        above = {seed: round(row[column], 1) for seed, row in proven.items() if row[column] > ABOVE}
        line(method, len(above), above or "")


if __name__ == "__main__":
    main()
