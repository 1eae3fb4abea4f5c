"""Limits on the apparent power and on the current, at each end of a branch.

sf_limit, st_limit    |s| ≤ rating
if_limit, it_limit    |s| ≤ current rating·|v|
"""

import math
from collections.abc import Iterator
from functools import partial

import pyomo.environ as pyo

from pyomo_orpd.blocks.elastic import Elastic
from pyomo_orpd.blocks.elements.kind import Grid, Kind, indexed, within_circle
from pyomo_orpd.modeling import Expr
from pyomo_orpd.network.solution import Finding

ENDS = {"f": "from", "t": "to"}
RATINGS = {"s": "rating", "i": "current rating"}


class Ratings(Kind):
    name = "ratings"

    def add_limits(self, grid: Grid) -> None:
        for symbol in RATINGS:
            for end in ENDS:
                limits = indexed(pyo.Constraint, dict(_limits(grid, symbol, end)))
                grid.add_component(f"{symbol}{end}_limit", limits)
                grid.remember(f"{symbol}{end}_limit")

    def soften(self, grid: Grid, elastic: Elastic) -> None:
        network = grid.case.network
        for symbol, kind in RATINGS.items():
            for end, word in ENDS.items():
                quantity = f"{kind} at the {word} end"
                for name, limit in list(grid.unedited(f"{symbol}{end}_limit")):
                    finding = Finding("limit", f"branch {name}", quantity, network.base_mva, "MVA")
                    branch, is_current = network.branches[name], symbol == "i"
                    size = partial(overload, branch.ratings_at(end)[is_current])
                    square = grid.vm_squared[branch[end == "t"]] if is_current else None
                    elastic.soften(limit, finding, size, factor=square)


def overload(rating: float, slack: float) -> float:
    """Return by how much a rating is passed, where `within_circle` gives by `slack·square`."""
    return math.sqrt(rating**2 + 2 * rating * max(slack, 0)) - rating


def _limits(grid: Grid, symbol: str, end: str) -> Iterator[tuple[str, Expr]]:
    p, q = grid.component(f"p{end}"), grid.component(f"q{end}")
    for name, branch in grid.case.network.branches.items():
        if (rating := branch.ratings_at(end)[symbol == "i"]) < math.inf:
            square = grid.vm_squared[branch[end == "t"]] if symbol == "i" else 1
            yield name, within_circle(p[name], q[name], rating, square)
