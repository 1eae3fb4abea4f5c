"""Keep a model for the next scenario or period, if only its loads and generation differ.

Those are the model's parameters. All else must be equal, and every variable goes back to its first
value. So a kept model is just like a new one, and no result depends on what was solved before.
"""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import pyomo.environ as pyo

from pyomo_orpd.blocks.costs import is_convex_quadratic
from pyomo_orpd.blocks.power_unit import power_unit
from pyomo_orpd.messages import collected_warnings, warn
from pyomo_orpd.modeling import all_variables
from pyomo_orpd.network.equipment import Polynomial
from pyomo_orpd.network.set_points import counts_actions, ruled_set_points
from pyomo_orpd.problems.problem import Problem

T = TypeVar("T")

MOST_KEPT = 6  # a schedule needs two exact models, a first relaxation, and three rounds of SDR3
MOST_BUSES = 1000  # beyond this, building is a small part of a solve, and a model takes much memory


@dataclass
class _Kept:
    model: pyo.Block
    made: Any
    first_values: list[tuple[pyo.Var, float | None]]
    warnings: list[str]


class _OfThread(threading.local):
    def __init__(self) -> None:
        self.is_allowed = False
        self.kept: list[tuple[Any, _Kept]] = []  # each with its key, and the newest first


_of_thread = _OfThread()


@contextmanager
def allowed() -> Iterator[None]:
    """Reuse models within this block. None of them may be handed to a user."""
    before, _of_thread.is_allowed = _of_thread.is_allowed, True
    try:
        yield
    finally:
        _of_thread.is_allowed = before


def is_allowed() -> bool:
    """Tell whether this thread is at work on a scenario or a period."""
    return _of_thread.is_allowed


def is_possible(problem: Problem) -> bool:
    """Tell whether a problem's model follows from its case alone, and may be kept."""
    if not is_allowed() or problem.is_edited or problem.allowances:
        return False
    network = problem.cases[0].network
    costs = (cost for unit in network.generators.values() for cost in (unit.p_cost, unit.q_cost))
    # The envelope of any other polynomial is scaled by the load.
    is_quadratic = all(is_convex_quadratic(c) for c in costs if isinstance(c, Polynomial))
    return is_quadratic and not network.others and problem.buses <= MOST_BUSES


def made_of_model(
    problem: Problem, purpose: object, make: Callable[[pyo.Block], T], renew: Callable[[T], T]
) -> T:
    """Return what `make` makes of a problem's model; or `renew` what it made of a like one."""
    key, cache = [purpose, *_structure(problem)], _of_thread.kept
    place = next((place for place, (its, _) in enumerate(cache) if its == key), None)
    if place is None:
        with collected_warnings(pass_on=True) as warnings:
            made = make(model := problem.model())
        first_values = [(var, var.value) for var in all_variables(model)]
        cache[:] = [(key, _Kept(model, made, first_values, warnings)), *cache[: MOST_KEPT - 1]]
        return made
    cache.insert(0, cache.pop(place))
    kept = cache[0][1]
    for var, value in kept.first_values:
        var.set_value(value, skip_validation=True)
    kept.model.grid._update(problem.cases[0])
    for message in kept.warnings:
        warn(message)
    return renew(kept.made)


def _structure(problem: Problem) -> Iterator[Any]:
    """Yield all that a model is built from, but for its parameters."""
    [case], weights = problem.cases, problem.weights or {}
    network, generators = case.network, case.network.generators
    if ruled := ruled_set_points(case):  # their rows hold the schedule and the reactive limits
        yield from (ruled, network.schedule.regulation, list(network.schedule.voltage))
    elif "cost" not in weights and "reactive" not in weights:  # those start from the present power
        power: Any = dict.fromkeys(["pg", "qg", "p_min", "p_max", "q_min", "q_max"], 0.0)
        generators = {name: unit._replace(**power) for name, unit in generators.items()}
    buses = {name: bus._replace(pd=0.0, qd=0.0) for name, bus in network.buses.items()}
    # Some fields are for power flows, results or writers, and a model does not read them.
    unread = dict.fromkeys(["schedule", "assumptions", "unmerged", "controls", "power_limits"])
    tables = {field: getattr(case, field) for field in case.__dataclass_fields__}
    tables |= vars(network) | {"buses": buses, "generators": generators} | unread
    tables |= {"network": None, "source": None, "labels": None}
    if counts_actions(case):
        yield from (case.controls.get(("actions",), ("active_power",)), network.schedule.dc_flows)
    yield from (problem.variant, list(weights.items()), power_unit(network))
    yield from (list(t.items()) if isinstance(t, Mapping) else t for t in tables.values())
