"""The two ends of a branch, as the cuts of a relaxed grid see them."""

import math
from typing import NamedTuple

from pyomo_orpd.blocks.elements.kind import Grid
from pyomo_orpd.blocks.phasors import Phasor, Port, combined
from pyomo_orpd.blocks.power_unit import placeholder_size
from pyomo_orpd.blocks.voltage_cones import stiffness
from pyomo_orpd.network.equipment import Network


class Terminal(NamedTuple):
    branch: str
    end: str  # "f" or "t"


def terminals_by_bus(network: Network) -> dict[str, list[Terminal]]:
    terminals: dict[str, list[Terminal]] = {bus: [] for bus in network.buses}
    for name, branch in network.branches.items():
        terminals[branch.from_bus].append(Terminal(name, "f"))
        terminals[branch.to_bus].append(Terminal(name, "t"))
    return terminals


def has_own_flows(grid: Grid, name: str, end: str) -> bool:
    """Whether the flows into one end of a branch are the built-in ones."""
    return grid.as_built(f"p{end}_flow", name) and grid.as_built(f"q{end}_flow", name)


def obeys_ohm(grid: Grid, name: str, end: str) -> bool:
    """Whether they are, and follow from the branch's record, as those of a tap table do not."""
    return has_own_flows(grid, name, end) and name not in grid.case.tap_tables


def ratings_at(grid: Grid, name: str, end: str) -> tuple[float, float]:
    """The limits on the power and on the current into one end, if they are real and as built."""
    network = grid.case.network
    power, current = (
        rating
        if rating < placeholder_size(network) and grid.as_built(f"{symbol}{end}_limit", name)
        else math.inf
        for symbol, rating in zip("si", network.branches[name].ratings_at(end), strict=True)
    )
    return power, current


def is_moving_tap(grid: Grid, name: str) -> bool:
    return name in grid.case.taps and grid.tap[name].span.can_move


def current_scale(admittance: float, unit: float) -> float:
    """The current that the cones count as 1, for a grid's `unit` of power."""
    return unit * stiffness(admittance / unit)


def terminal_current(grid: Grid, name: str, end: str, unit: float) -> Phasor:
    """Into one end. That of a tap changer is not linear in the voltages, so it is a node itself."""
    branch = grid.case.network.branches[name]
    if is_moving_tap(grid, name):
        return {Port(name, end): current_scale(abs(branch.admittance), unit)}
    if name in grid.case.taps:
        branch = branch._replace(ratio=grid.tap[name].span.low)
    ff, ft, tf, tt = branch.two_port()
    near, far = (ff, ft) if end == "f" else (tf, tt)
    return combined((near, {branch.from_bus: 1.0}), (far, {branch.to_bus: 1.0}))
