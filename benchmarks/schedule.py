"""A day with four moves for each device, against its periods solved one by one.

    python -m benchmarks.schedule             # case118 over 24 hours, and then over 240 periods
    python -m benchmarks.schedule --simbench  # a day of SimBench's HV grid: pip install simbench

The independent solves are a study of the same periods, on the same workers. It needs two idle
cores.
"""

import argparse
import math
import time
import warnings
from tempfile import TemporaryDirectory

import pyomo_orpd as orpd
from benchmarks.common import header, line

MOVES, LONGER = 4, 10
SIMBENCH, FIRST_PERIOD, PERIODS = "1-HV-mixed--0-sw", 96, 96  # the 2nd of January


def load_curve(count):
    angles = (2 * math.pi * step / count for step in range(count))
    return [0.8 - 0.18 * math.cos(angle - 0.8) + 0.04 * math.sin(4 * angle) for angle in angles]


def timed(function, *arguments, **options):
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


def compare(name, case, loads, scenarios=None, **job):
    """`scenarios` are the same periods for a study, if it cannot take those loads."""
    day, seconds = timed(orpd.schedule, case, loads=loads, max_moves=MOVES, **job)
    study, alone = timed(orpd.study, scenarios or case, loads=None if scenarios else loads, **job)
    free = study.tap_positions.join(study.shunt_steps, rsuffix=" shunt").diff().iloc[1:].ne(0).sum()
    dearer = day.objective - study.table.objective.sum()
    scale = abs(day.objective) if day.gap_losses_percent is None else study.table.losses_mw.sum()
    gap = day.gap_percent if day.gap_losses_percent is None else day.gap_losses_percent
    figures = f"{100 * dearer / scale:.4f}", f"{gap:.3f}", f"{alone:.0f}", f"{seconds:.0f}"
    line(name, len(day.periods), free.sum(), len(day.orders), *figures, f"{seconds / alone:.2f}")
    return seconds


def simbench_day(folder):
    """The network, its profiles, and a folder with a file for each period."""
    import pandapower
    import simbench

    net = simbench.get_simbench_net(SIMBENCH)
    year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    day = {key: each.iloc[FIRST_PERIOD : FIRST_PERIOD + PERIODS] for key, each in year.items()}
    del net["profiles"]
    for period in range(PERIODS):
        for (table, column), values in day.items():
            net[table].loc[values.columns, column] = values.iloc[period] if values.size else []
        pandapower.to_json(net, f"{folder}/{period}.json")
    return net, day, folder


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--case", default="case118", help="default: %(default)s")
    parser.add_argument("--simbench", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", orpd.ORPDWarning)
    orpd.bound("case14", solver="hermitian")  # compiles its kernels
    titles = "Moves, alone", "Orders", "Dearer than alone, %", "Gap, %", "Alone, s", "Schedule, s"
    header("Job", "Periods", *titles, "Ratio")
    if options.simbench:
        with TemporaryDirectory() as folder:
            compare(SIMBENCH, *simbench_day(folder))
        return
    compare("loss, fixed power", options.case, load_curve(24), objective="loss", fixed_power=True)
    seconds = compare("cost", options.case, load_curve(24))
    day, longer = timed(orpd.schedule, options.case, loads=load_curve(LONGER * 24), max_moves=MOVES)
    ratio, gap = longer / seconds, day.gap_percent
    print(f"\n{len(day.periods)} periods: {ratio:.1f} times as long, with a gap of {gap:.3f} %")


if __name__ == "__main__":
    main()
