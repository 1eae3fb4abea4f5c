"""Random stressed grids of 3 to 6 buses: how often a dispatch is not the global optimum.

Such grids have several local optima. The yardstick is the best dispatch of any method, which the
certified bound of the last one proves optimal on most grids.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from tqdm import tqdm

import pyomo_orpd as orpd
from benchmarks.common import header, line

ABOVE = 0.1  # percent
METHODS = {
    "`--relaxation tcr2`": {"relaxation": "tcr2"},
    "Default": {},
    f"`--gap {ABOVE} --time-limit 5`": {"gap": ABOVE, "time_limit": 5},
}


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


def outcomes(seed):
    """Each method's objective and gap. A method need not run if the one before proved its own."""
    warnings.simplefilter("ignore")
    case, found = random_grid(seed), []
    if orpd.bound(case, relaxation="sdr3").status == "infeasible":
        return None
    for options in METHODS.values():
        if not found or found[-1][1] > ABOVE:
            result = orpd.solve(case, **options)
        has_proof = result.objective is not None and result.certified
        found.append((result.objective or np.inf, result.gap_percent if has_proof else np.inf))
    return found if min(found)[0] < np.inf else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=400, help="of grids")
    parser.add_argument("--jobs", type=int, default=1, help="processes at a time")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        rows = tqdm(pool.map(outcomes, range(options.count)), total=options.count)
        found = {seed: row for seed, row in enumerate(rows) if row is not None}
    print(f"{len(found)} grids have a dispatch.")
    header(
        "Method", f"Proven within {ABOVE}%", "No dispatch", "Worse", "Their seeds: by how many %"
    )
    for column, method in enumerate(METHODS):
        excess = {seed: 100 * (row[column][0] / min(row)[0] - 1) for seed, row in found.items()}
        worse = {seed: round(each, 1) for seed, each in excess.items() if ABOVE < each < np.inf}
        proven = sum(row[column][1] <= ABOVE for row in found.values())
        line(method, proven, list(excess.values()).count(np.inf), len(worse), worse or "")


if __name__ == "__main__":
    main()
