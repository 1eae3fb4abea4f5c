"""The oracle for what a schedule of a `RandomDay` says of outages.

It has a power flow of its own, which tries each generator at its set-point and at both reactive
limits. It uses nothing of the code under test.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from pypower.idx_brch import F_BUS, RATE_A, T_BUS
from pypower.idx_bus import PD, QD, VM, VMAX, VMIN
from pypower.idx_gen import GEN_BUS, PG, PMAX, PMIN, QMAX, QMIN, VG
from scipy.optimize import fsolve
from scipy.sparse.csgraph import connected_components

from benchmarks.field import pypower_flow
from tests import oracle
from tests.oracle import BASE
from tests.scheduling import judge
from tests.scheduling.days import TRANSFORMER_ROWS

# Per unit. The manual lets a secured outage pass a limit by 1e-6. Between these two figures, either
# verdict is accepted, as two power flows differ by their tolerances.
SURELY_KEPT, SURELY_BROKEN = 2e-7, 5e-6
LOW_MW = 5  # an output that each generator can have, and whose loss changes little
SOLVED = 1e-9  # per unit: the mismatch of a power flow


def assert_true_of_outages(day, answer, settings, outages):
    """Hold the verdict on each outage against the power flows after it, in every period."""
    security = answer["security"]
    assert sorted([*security["secured"], *security["unsecured"]]) == sorted(outages)
    assert set(security["proven"]) <= set(security["unsecured"])
    price = answer["objective"] - security["objective_without"]
    assert security["price"] == pytest.approx(price, abs=judge.MW)
    for outage in outages:
        found = [
            excesses_after(day, period, settings[period], reported["set_points"], outage)
            for period, reported in enumerate(answer["periods"])
        ]
        if outage in security["secured"]:
            assert max(map(min, found)) < SURELY_BROKEN, f"{outage} is not secured"
            continue
        reason = security["unsecured"][outage]
        [period] = (k for k in day.periods if reason.startswith(f"in period 'h{k}'"))
        assert max(found[period]) > SURELY_KEPT, f"{outage} is secured"
        splits = any(_is_split(_after(day, k, settings[k], outage)[1]) for k in day.periods)
        assert ("splits" in reason) == splits
        if outage in security["proven"] and not splits:
            assert not can_be_secured(day, outage)


def can_be_secured(day, outage):
    """Look for a schedule that secures an outage. Finding none does not prove that there is none.

    Each period is given the set-points that are best after the outage, if they also hold before it.
    """

    def zero_if_secured(day, period, settings):
        remains, case = _after(day, period, settings, outage)
        _, set_points = judge.best_dispatch(remains, period, case)
        if set_points is None:
            return math.inf
        set_points = dict(zip(["1", *remains.running(period)], set_points, strict=True))
        intact = day.plain(period, settings)
        for name in day.running(period).keys() - set_points.keys():
            bus = day.running(period)[name].bus
            set_points[name] = {"pg": LOW_MW, "vg": _voltage(case, set_points, bus)}
        return 0.0 if max(_excesses(day, period, intact, set_points)) < SURELY_KEPT else math.inf

    return judge.enumerated(day, zero_if_secured) < math.inf


def _voltage(case, set_points, bus):
    """Return the voltage of a bus at some set-points, which are in the order of the generators."""
    case["gen"][:, [PG, VG]] = [[each["pg"], each["vg"]] for each in set_points.values()]
    return pypower_flow(case)["bus"][bus - 1, VM]


def excesses_after(day, period, settings, set_points, outage):
    """List the worst excess over a limit for each power flow after an outage, in per unit."""
    remains, case = _after(day, period, settings, outage)
    return [math.inf] if _is_split(case) else _excesses(remains, period, case, set_points)


def _after(day, period, settings, outage):
    """Return the day and a period's case without an element, which may be out of service anyway."""
    kind, name = outage.split()
    if kind == "generator":
        units = list(day.units)
        units[int(name) - 2] = replace(units[int(name) - 2], in_service=[False] * len(day.factors))
        day = replace(day, units=units)
    case = day.plain(period, settings)
    out = {d.name for d in day.devices if d.name in TRANSFORMER_ROWS and not d.in_service[period]}
    rows = [str(k) for k in range(1, len(day.case["branch"]) + 1) if str(k) not in out]
    if kind == "branch" and name in rows:
        case["branch"] = np.delete(case["branch"], rows.index(name), axis=0)
    return day, case


def _is_split(case):
    joined = np.zeros((len(case["bus"]),) * 2)
    joined[tuple(case["branch"][:, [F_BUS, T_BUS]].astype(int).T - 1)] = 1
    return connected_components(joined, directed=False)[0] > 1


def _reactive_range(unit, row, pg, vm):
    """Return the least and the most MVAr of a generator. An overloaded inverter has none."""
    if "capability" in unit.table:
        power, least, most = np.transpose(unit.table["capability"])
        least, most = np.interp(pg, power, least), np.interp(pg, power, most)
    else:
        most = math.sqrt(max(0, (unit.table["max_current"] * vm) ** 2 - pg**2))
        least = -most
    return max(least, row[QMIN]), min(most, row[QMAX])


def _excesses(day, period, case, set_points):
    """List the worst excess over a limit for each power flow of a case; infinity if it has none.

    A generator holds its voltage, or is at its upper reactive limit with a lower voltage, or is at
    its lower limit with a higher voltage. The slack holds its voltage whatever that takes.
    """
    bus, gen, network, units = case["bus"], case["gen"], oracle.flows(case), day.running(period)
    pg, vg = np.transpose([[set_points[k]["pg"], set_points[k]["vg"]] for k in ["1", *units]])
    at, count, found = gen[:, GEN_BUS].astype(int) - 1, len(bus), []

    def state(x):
        injected, *flows = network(x[:count] * np.exp(1j * np.r_[0, x[count:]]))
        return x[:count], BASE * injected + bus[:, PD] + 1j * bus[:, QD], flows

    def mismatches(x, sides):
        vm, power, _ = state(x)
        others = np.delete(power, at)
        rows = [*others.real, *others.imag, *(power[at].real - pg)[1:], BASE * (vm[0] - vg[0])]
        for k, (unit, side) in enumerate(zip(units.values(), sides, strict=True), 1):
            limit = _reactive_range(unit, gen[k], pg[k], vm[at[k]])[side > 0]
            rows.append(power[at[k]].imag - limit if side else BASE * (vm[at[k]] - vg[k]))
        return np.array(rows) / BASE

    for sides in itertools.product((0, 1, -1), repeat=len(units)):
        start = np.r_[np.full(count, vg[0]), np.zeros(count - 1)]
        x = fsolve(mismatches, start, (sides,), full_output=True, xtol=1e-13)[0]
        vm, power, flows = state(x)
        p, q, astray = power[at].real, power[at].imag, []
        for k, (unit, side) in enumerate(zip(units.values(), sides, strict=True), 1):
            least, most = _reactive_range(unit, gen[k], pg[k], vm[at[k]])
            beyond = max(least - q[k], q[k] - most) / BASE
            astray.append(side * (vm[at[k]] - vg[k]) if side else beyond)
        if abs(mismatches(x, sides)).max() > SOLVED or max(astray, default=0) > SURELY_KEPT:
            continue
        room = [p - gen[:, PMIN], gen[:, PMAX] - p, q - gen[:, QMIN], gen[:, QMAX] - q]
        room += [case["branch"][:, RATE_A] - BASE * abs(flow) for flow in flows]
        room += [judge.room_of_units(day, period, vm, p, q)]
        voltages = np.r_[vm - bus[:, VMIN], bus[:, VMAX] - vm]
        found.append(-min(np.concatenate(room).min() / BASE, voltages.min()))
    return found or [math.inf]
