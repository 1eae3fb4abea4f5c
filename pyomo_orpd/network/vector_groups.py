"""Voltage angles that allow for the vector groups of transformers."""

import math
from collections.abc import Collection, Iterable, Mapping

from pyomo_orpd.network.conventions import is_vector_group
from pyomo_orpd.network.equipment import Branch, Bus, Switch


def with_turned_angles(
    buses: Mapping[str, Bus], branches: Collection[Branch | Switch], references: Iterable[str]
) -> dict[str, Bus]:
    """Turn the buses behind each vector group that the case's angles ignore.

    An unsolved case has 0 everywhere, and no local solver finds its way from 150° off.
    """
    if not any(isinstance(b, Branch) and is_vector_group(b.shift) for b in branches):
        return dict(buses)
    steps: dict[str, list[tuple[str, float]]] = {bus: [] for bus in buses}
    for branch in branches:
        lag = _ignored_shift(branch, buses) if isinstance(branch, Branch) else 0.0
        steps[branch.from_bus].append((branch.to_bus, -lag))
        steps[branch.to_bus].append((branch.from_bus, lag))
    turns = dict.fromkeys(references, 0.0)
    reached = list(turns)
    for bus in reached:  # grows as the search goes
        for neighbour, step in steps[bus]:
            if neighbour not in turns:
                turns[neighbour] = turns[bus] + step
                reached.append(neighbour)
    return {name: bus._replace(va=bus.va + turns[name]) for name, bus in buses.items()}


def _ignored_shift(branch: Branch, buses: Mapping[str, Bus]) -> float:
    across = buses[branch.from_bus].va - buses[branch.to_bus].va
    is_nearer_without = math.cos(across) > math.cos(across - branch.shift)
    return branch.shift if is_vector_group(branch.shift) and is_nearer_without else 0.0
