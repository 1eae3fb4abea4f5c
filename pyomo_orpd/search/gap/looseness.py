"""What is still loose at a node: how far its solution breaks what holds at every true point.

These are guesses at what narrowing each quantity can gain. They only rank the quantities, and no
bound rests on them.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_orpd.search.gap.nodes import Node
from pyomo_orpd.search.gap.quantities import Quantities
from pyomo_orpd.search.gap.restriction import Restriction
from pyomo_orpd.solvers.conic.problem import Vector

TIGHT = 1e-7  # a defect, or a range, below this is none: it is the conic tolerance
ALLOWED = 1e-5  # a discrete quantity this near an allowed value is at it, but for solver error
# What being off an allowed value, or a setting, counts for relative to the objective. No multiplier
# prices that. A user's integer may matter much, a shunt's steps seldom do, and the defect of a
# tap's square already prices its distance.
FRACTIONAL, FRACTIONAL_BY_KIND = 1e-3, {"shunt": 1e-5, "tap": TIGHT}
LEAST_SHARE = 1e-3  # of a defect that always counts, so that all are worked on in the end


class Looseness(NamedTuple):
    """For each quantity."""

    value: Vector
    to_tighten: Vector
    to_split: Vector


def looseness(restriction: Restriction, node: Node) -> Looseness:
    quantities, (low, high) = restriction.quantities, node.box
    found, (z, defects) = quantities.found, quantities.values(node.x)
    size = max(abs(node.bound), 1.0) if math.isfinite(node.bound) else 1.0
    # The variance that its range leaves a quantity, as a mixture of the two ends.
    room = np.where((low < z) & (z < high), (z - low) * (high - z).clip(TIGHT), 0)

    of_defects, nearness = np.zeros(len(z)), np.ones(len(z))
    for square, defect in zip(found.squares, defects, strict=True):
        if defect > TIGHT:
            members = list(square.members)
            of_defects[members] = (square.weight + TIGHT * size) * np.minimum(defect, room[members])
            if len(members) > 1:  # a split gains nothing while the secant is far above the defect
                nearness[members] = min(1, 2 * defect / (room[members].sum() + TIGHT)) ** 2
    for index, flow in found.drives():
        harm = max(of_defects[flow], LEAST_SHARE * of_defects[index])
        of_defects[index] = min(of_defects[index], harm)

    others = np.maximum(
        size * _of_fractions(quantities, node.x, z), _of_rows(restriction, node, z, room, size)
    )
    scores = (np.maximum(part * of_defects, others) for part in (1, nearness.clip(LEAST_SHARE)))
    return Looseness(z, *(np.nan_to_num(score) * (high - low > TIGHT) for score in scores))


def _of_fractions(quantities: Quantities, x: Vector, z: Vector) -> Vector:
    """Discrete quantities between allowed values, and settings that differ from their quantity."""
    found, score = quantities.found, np.zeros(len(z))
    for index in quantities.discrete:
        below = quantities.snapped(index, -math.inf, z[index])[1]
        above = quantities.snapped(index, z[index], math.inf)[0]
        if (distance := min(abs(z[index] - below), abs(above - z[index]))) > ALLOWED:
            score[index] = distance * FRACTIONAL_BY_KIND.get(found.kinds[index], FRACTIONAL)
    values = quantities.forms(x)[quantities.settings]
    for (_, index, is_inverse), value in zip(found.settings, values, strict=True):
        if (mismatch := abs(value * z[index] - 1 if is_inverse else value - z[index])) > TIGHT:
            score[index] = max(score[index], mismatch * FRACTIONAL)
    return score


def _of_rows(restriction: Restriction, node: Node, z: Vector, room: Vector, size: float) -> Vector:
    """To first order, what the binding rows would gain if one range shrank to its value.

    That is how far they would then be broken, times their multipliers.
    """
    quantities, gains = restriction.quantities, np.zeros(len(z))
    forms, z = quantities.forms(node.x), np.clip(z, *node.box)
    of_cuts, of_secants = restriction.prices(node.y, node.layout)
    for place in np.flatnonzero(of_secants > TIGHT * size).tolist():
        for index in quantities.found.squares[place].members:
            gains[index] += of_secants[place] * room[index] * forms[quantities.denominators[index]]
    for group in np.flatnonzero(of_cuts > TIGHT * size).tolist():
        each, terms = quantities.found.cuts[group], forms[quantities.terms[group]]
        ranges = node.box.ranges(each)
        for place, shrinking in enumerate(each.quantities):
            if shrinking is not None:
                shrunk = *ranges[:place], (z[shrinking], z[shrinking]), *ranges[place + 1 :]
                slack = min((terms @ row for row in each.cuts.weights(*shrunk)), default=0)
                gains[shrinking] += of_cuts[group] * max(0.0, -slack)
    return gains
