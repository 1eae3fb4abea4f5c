"""The targets that make the grid's own regulators hold a dispatch.

A regulator moves its device whenever its quantity leaves a band. So each band keeps its width, and
is centred on the value that the quantity has in the dispatch.
"""

from collections.abc import Iterator
from typing import NamedTuple

from pyomo_orpd.network.case import Case
from pyomo_orpd.network.labels import Regulator
from pyomo_orpd.network.solution import Solution

NO_BAND = "its regulator has no dead band, so it would hunt between two positions"


class Target(NamedTuple):
    kind: str  # "branch" or "shunt"
    name: str
    before: Regulator
    after: Regulator


def targets(case: Case, solution: Solution) -> Iterator[Target]:
    """Yield a target for each regulator whose device and quantity are in service."""
    network = case.network
    for (kind, name), before in case.labels.regulators.items():
        if name not in (network.branches if kind == "branch" else network.shunts):
            continue
        if before.why_lock:
            yield Target(kind, name, before, before)
        elif (value := _measured(case, solution, before)) is not None:
            half = (before.high - before.low) / 2
            device = (case.tap_changers if kind == "branch" else case.banks).get(name)
            is_discrete = device is not None and not device.control.continuous
            why_lock = NO_BAND if is_discrete and not half and before.quantity == "vm" else ""
            after = before._replace(low=value - half, high=value + half, why_lock=why_lock)
            yield Target(kind, name, before, after)


def _measured(case: Case, solution: Solution, regulator: Regulator) -> float | None:
    network, (quantity, at, *_) = case.network, regulator
    if quantity == "vm":
        state = solution.buses.get(network.bus_of(at))
        return None if state is None else state.vm
    if at not in solution.branches:
        return None
    is_from_end = (quantity[1] == "f") != network.branches[at].is_reversed
    return network.base_mva * getattr(solution.branches[at], quantity[0] + "tf"[is_from_end])
