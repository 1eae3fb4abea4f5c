"""The oracle for a `RandomDay`: a replay, PYPOWER's power flow, and enumeration.

It judges the JSON of a schedule, and uses nothing of the code under test.
"""

import itertools
import math
from functools import cache, lru_cache

import numpy as np
import pytest
from pypower.idx_brch import PF, PT, QF, QT, RATE_A
from pypower.idx_bus import PD, QD, VM, VMAX, VMIN
from pypower.idx_gen import GEN_BUS, PG, PMAX, PMIN, QG, QMAX, QMIN, VG
from scipy.optimize import minimize

from benchmarks.field import pypower_flow
from tests import oracle
from tests.oracle import BASE

MVA = 1e-3  # the most by which a power may pass its limit: ten times the recheck's tolerance
MW = 2e-4  # between two optima of a day: SLSQP and IPOPT each solve a period to a tenth of this


def assert_true(day, answer):
    """Hold the verdict, the orders, each period's state, the objective and the bound.

    Returns each period's settings, if there is a schedule.
    """
    optimum = enumerated(day)
    if answer["lower_bound"] is not None:
        assert answer["certified"] and answer["lower_bound"] <= optimum + MW / 10
    if answer["status"] != "feasible":
        assert optimum == math.inf and "replay" not in answer["message"]
        assert (answer["objective"], answer["orders"]) == (None, [])
        return None
    settings, prices = replayed(day, answer)
    periods = zip(day.periods, settings, answer["periods"], strict=True)
    generation = sum(generation_within_limits(day, *each) for each in periods)
    assert answer["price_of_moves"] == pytest.approx(prices, abs=1e-9)
    assert answer["objective"] == pytest.approx(generation + prices, abs=MW)
    security = answer["security"] or {"objective_without": answer["objective"]}
    assert security["objective_without"] <= optimum + MW
    if not any(is_continuous(day, device) for device in day.devices):
        assert min(answer["objective"], security["objective_without"]) >= optimum - MW
    return settings


def is_continuous(day, device):
    return day.rules(device).get("continuous", False)


def nearest(device, setting):
    return int(np.argmin([abs(each - setting) for each in device.settings]))


def price_of_step(day, period, before, after, counts):
    """Return the price of going from some settings to others, which is infinite if not allowed.

    `counts` has the number of each device's moves, including those of this period.
    """
    movers = [d for d in day.devices if before[d.key] != after[d.key] and not is_continuous(day, d)]
    for device in movers:
        rules, old, new = day.rules(device), before[device.key], after[device.key]
        if (
            not device.in_service[period]
            or new not in device.settings
            or abs(nearest(device, new) - nearest(device, old)) > rules["max_steps"]
            or counts[device.key] > rules["max_moves"]
        ):
            return math.inf
    prices = {(d.kind, d.leader): day.rules(d)["move_price"] for d in movers}
    for leader, gang in gangs(day, period).items():
        is_as_found = leader not in prices and all(after[d.key] == d.present for d in gang)
        positions = {np.interp(after[d.key], d.settings, range(len(d.settings))) for d in gang}
        are_allowed = all(after[d.key] in d.settings or is_continuous(day, d) for d in gang)
        if not (is_as_found or (are_allowed and np.ptp(list(positions)) < 1e-6)):
            return math.inf
    return sum(prices.values()) if len(prices) <= day.moves.get("budget", math.inf) else math.inf


def gangs(day, period):
    """Return the devices in service, by the leader that they move with."""
    found = {}
    for device in day.serving(period):
        found.setdefault((device.kind, device.leader), []).append(device)
    return found


def replayed(day, answer):
    """Carry out the orders within the limits. Returns each period's settings, and the prices."""
    devices = {device.key: device for device in day.devices}
    now, counts = {key: each.present for key, each in devices.items()}, dict.fromkeys(devices, 0)
    settings, prices = [], 0
    for period, reported in enumerate(answer["periods"]):
        before, now = now, dict(now)
        for order in (each for each in answer["orders"] if each["period"] == reported["period"]):
            device = devices[order["kind"], order["name"]]
            assert not is_continuous(day, device)
            assert order["before"] == pytest.approx(before[device.key], abs=1e-9)
            now[device.key] = device.settings[order["position"]]
            assert order["after"] == pytest.approx(now[device.key], abs=1e-9)
            counts[device.key] += 1
        for device in day.serving(period):
            if device.kind == "shunt":
                position = reported["shunts"][device.name]["steps_on"]
            else:
                position = reported["taps"][device.name]["position"]
            if is_continuous(day, device):
                now[device.key] = np.interp(position, range(len(device.settings)), device.settings)
            else:
                assert position == nearest(device, now[device.key])
        prices += price_of_step(day, period, before, now, counts)
        assert prices < math.inf, f"the orders of period {period} break a limit"
        settings.append(now)
    return settings, prices


def room_of_units(day, period, vm, pg, qg):
    """List how far the generators are within their curves and current limits, in MVA."""
    room = []
    for row, unit in enumerate(day.running(period).values(), 1):
        if "capability" in unit.table:
            # The curve is convex, so each side is a row: SLSQP stalls at the corners of one row.
            for start, end in itertools.pairwise(np.array(unit.table["capability"])):
                share = (pg[row] - start[0]) / (end[0] - start[0])
                least, most = (start[k] + share * (end[k] - start[k]) for k in (1, 2))
                room += [qg[row] - least, most - qg[row]]
        else:
            room += [unit.table["max_current"] * vm[unit.bus - 1] - np.hypot(pg[row], qg[row])]
    return room


def generation_within_limits(day, period, settings, reported):
    """Run the power flow at a period's set-points, check every limit, and return the generation."""
    case, set_points = day.plain(period, settings), reported["set_points"]
    assert list(set_points) == ["1", *day.running(period)]
    case["gen"][:, [PG, VG]] = [[each["pg"], each["vg"]] for each in set_points.values()]
    solved = pypower_flow(case)
    bus, gen, branch = solved["bus"], solved["gen"], solved["branch"]
    assert (bus[:, VMIN] - 1e-6 <= bus[:, VM]).all() and (bus[:, VM] <= bus[:, VMAX] + 1e-6).all()
    assert (gen[:, [PMIN, QMIN]] - MVA <= gen[:, [PG, QG]]).all()
    assert (gen[:, [PG, QG]] <= gen[:, [PMAX, QMAX]] + MVA).all()
    assert (np.hypot(branch[:, [PF, PT]], branch[:, [QF, QT]]) <= branch[:, [RATE_A]] + MVA).all()
    assert min(room_of_units(day, period, bus[:, VM], gen[:, PG], gen[:, QG]), default=0) >= -MVA
    return gen[:, PG].sum()


def least_generation(day, period, settings):
    return best_dispatch(day, period, day.plain(period, settings))[0]


def best_dispatch(day, period, case):
    """Return a case's least generation and its set-points by SLSQP, or infinity and None.

    `oracle.optimal_point` is too slow for thousands of settings. Here the only variables are the
    voltages, as no bus has two generators, and one call evaluates all finite differences.
    """
    bus, gen, network = case["bus"], case["gen"], oracle.flows(case)
    at, count = gen[:, GEN_BUS].astype(int) - 1, len(bus)
    step = 1e-6  # central differences are then good to about 1e-10
    shifts = step * np.c_[np.zeros(2 * count - 1), np.eye(2 * count - 1), -np.eye(2 * count - 1)]

    @lru_cache(maxsize=1)
    def around(*x):
        """Return the objective, equations and inequalities at x and at its shifted copies.

        The generators' active powers come last.
        """
        vm, va = np.split(np.array(x)[:, None] + shifts, [count])
        injected, sf, st = network(vm * np.exp(1j * np.vstack([0 * va[0], va])))
        power = BASE * injected + bus[:, [PD]] + 1j * bus[:, [QD]]
        pg, qg, others = power[at].real, power[at].imag, np.delete(power, at, axis=0)
        room = [pg - gen[:, [PMIN]], gen[:, [PMAX]] - pg, qg - gen[:, [QMIN]], gen[:, [QMAX]] - qg]
        room += [case["branch"][:, [RATE_A]] - BASE * abs(flow) for flow in (sf, st)]
        room += room_of_units(day, period, vm, pg, qg)
        return pg.sum(axis=0), np.vstack([others.real, others.imag]), np.vstack(room), pg

    def part(k):
        def slopes(x):
            ahead, behind = np.split(around(*x)[k][..., 1:], 2, axis=-1)
            return (ahead - behind) / (2 * step)

        return {"fun": lambda x: around(*x)[k][..., 0], "jac": slopes}

    x, least, best = np.r_[bus[:, [VMIN, VMAX]].mean(axis=1), np.zeros(count - 1)], math.inf, None
    for _ in range(2):  # SLSQP sometimes stops short, and goes on with a fresh Hessian
        x = minimize(
            x0=x,
            **part(0),
            method="SLSQP",
            bounds=[*bus[:, [VMIN, VMAX]], *[(-1, 1)] * (count - 1)],
            constraints=[{"type": "eq", **part(1)}, {"type": "ineq", **part(2)}],
            options={"ftol": 1e-9, "maxiter": 50},
        ).x
        generation, mismatch, room, pg = (each[..., 0] for each in around(*x))
        if abs(mismatch).max() < 1e-6 and room.min() > -1e-6 and generation < least:
            least, best = generation, [{"pg": p, "vg": v} for p, v in zip(pg, x[at], strict=True)]
    return least, best


def enumerated(day, least_of_period=least_generation):
    """Return the least objective of all schedules within the limits, or infinity if there is none.

    A continuous device is tried only at its listed settings, so the true optimum may be lower.
    """
    keys, known = [device.key for device in day.devices], {}

    def least_in(period, settings):
        case = day.plain(period, settings)
        key = (*day.running(period), case["bus"].tobytes(), case["branch"].tobytes())
        if key not in known:
            known[key] = least_of_period(day, period, settings)
        return known[key]

    @cache
    def least_from(period, settings, counts):
        if period == len(day.factors):
            return 0.0
        before, least = dict(zip(keys, settings, strict=True)), math.inf
        for ways in itertools.product(*(_ways(day, gang) for gang in gangs(day, period).values())):
            after = before | {key: setting for way in ways for key, setting in way.items()}
            chosen = tuple(after.values())
            moves = tuple(n + (a != b) for n, a, b in zip(counts, settings, chosen, strict=True))
            price = price_of_step(day, period, before, after, dict(zip(keys, moves, strict=True)))
            if price < math.inf and (here := least_in(period, after)) < math.inf:
                least = min(least, price + here + least_from(period + 1, chosen, moves))
        return least

    return least_from(0, tuple(device.present for device in day.devices), (0,) * len(keys))


def _ways(day, gang):
    """List the new settings that some ganged devices may be given: one position, or none."""
    positions = range(len(gang[0].settings))
    ways = [{device.key: device.settings[k] for device in gang} for k in positions]
    return ways if is_continuous(day, gang[0]) else [*ways, {}]
