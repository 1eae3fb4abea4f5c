"""What a transformation tells the compiler about the convex form that it gave part of a model."""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.solvers.conic.problem import ACCURATE


class ReformulationData(BlockData):
    """A block of generated components, which stand in for some of the model's own.

    `derived` maps variables to expressions. Such a variable is no unknown of the problem: no
    constraint may use it, and it gets the value of its expression after a solve.
    """

    def __init__(self, component: Any) -> None:
        super().__init__(component)
        self.derived = ComponentMap()
        self.accuracy = ACCURATE  # that solvers can be held to

    def replaced_constraints(self) -> Iterable[ConstraintData]:
        """Those that the compiler passes over. They stay active, so that edits to them show."""
        raise NotImplementedError

    def refresh(self, model: pyo.Block) -> None:
        """Before each solve of `model`: follow what has changed in it, or raise `ModelError`."""
        raise NotImplementedError


def reformulations(model: pyo.Block) -> list[ReformulationData]:
    blocks = model.block_data_objects(active=True)
    return [block for block in blocks if isinstance(block, ReformulationData)]
