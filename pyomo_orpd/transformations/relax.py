"""`orpd.sdr1`, `orpd.sdr2`, `orpd.tcr1` and `orpd.tcr2`: one transformation with two choices."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.config import Bool, ConfigDict, ConfigValue
from pyomo.common.gc_manager import PauseGC
from pyomo.core.util import target_list

from pyomo_orpd.blocks.grid import GridBlockData, grid_blocks
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import bounds, configure
from pyomo_orpd.transformations.authors import survey
from pyomo_orpd.transformations.lifting import Lifting, convex_costs, is_relaxed, voltage_range

RELAXATIONS = ("tcr2", "tcr1", "sdr2", "sdr1")


class Relaxation(pyo.Transformation):
    """Replace each grid's nonconvex equations by cones, and drop integrality."""

    cliques: ClassVar[bool]  # the voltage cone: SDR's cliques, or TCR's edges
    convex_hull: ClassVar[bool]  # the tap model: 2, the convex hull, or 1, bounds

    CONFIG = ConfigDict("orpd.relaxation")
    CONFIG.declare(
        "targets",
        ConfigValue(None, target_list, "Grid blocks, or blocks that hold them. Default: the model"),
    )
    CONFIG.declare(
        "drop_nonconvex",
        ConfigValue(False, Bool, "Deactivate constraints that have no conic form, and go on"),
    )
    CONFIG.declare(
        "final",
        ConfigValue(
            False, Bool, "Mutable parameters will not change, so hulls may be fitted to them"
        ),
    )

    def _apply_to(self, model: pyo.Block, **options: Any) -> None:
        config = configure(self.CONFIG, options)
        targets = config.targets or [model]
        grids = list(
            {id(grid): grid for target in targets for grid in grid_blocks(target)}.values()
        )
        for grid in grids:
            if is_relaxed(grid):
                raise ModelError(f"{grid.name!r} is already relaxed; transform the exact model")
            for bus in grid.buses:
                voltage_range(grid, bus)
        with PauseGC():
            self._relax(model, grids, config)

    def _relax(self, model: pyo.Block, grids: list[GridBlockData], config: ConfigDict) -> None:
        underestimates = [pair for grid in grids for pair in convex_costs(grid)]
        terms = [term for term, _ in underestimates]
        additions = survey(model, grids, terms, config.drop_nonconvex, config.final)

        for term, below in underestimates:
            term.expr = below
        for constraint in additions.dropped:
            constraint.deactivate()
        with _narrowed(additions.ranges):
            for grid in grids:
                Lifting(grid, additions.used, self.cliques, self.convex_hull).apply()
        is_whole = all(map(is_relaxed, grid_blocks(model)))
        for block in [model] if is_whole else grids:
            for var in block.component_data_objects(pyo.Var):
                if var.is_integer():
                    var.domain, var.bounds = pyo.Reals, var.bounds


@contextmanager
def _narrowed(ranges: ComponentMap) -> Iterator[None]:
    """Give variables, for a while, the bounds that constraints imply."""
    before = [(var, var.lower, var.upper) for var in ranges]
    for var, (low, high) in ranges.items():
        low, high = max(low, bounds(var)[0]), min(high, bounds(var)[1])
        if low <= high:  # otherwise the constraint itself will show that there is no solution
            var.bounds = low, high
    try:
        yield
    finally:
        for var, lower, upper in before:
            var.bounds = lower, upper


@pyo.TransformationFactory.register("orpd.sdr1", doc="Semidefinite relaxation, tap bounds")
class SDR1(Relaxation):
    cliques, convex_hull = True, False


@pyo.TransformationFactory.register("orpd.sdr2", doc="Semidefinite relaxation, tap hull")
class SDR2(Relaxation):
    cliques, convex_hull = True, True


@pyo.TransformationFactory.register("orpd.tcr1", doc="Tight-and-cheap relaxation, tap bounds")
class TCR1(Relaxation):
    cliques, convex_hull = False, False


@pyo.TransformationFactory.register("orpd.tcr2", doc="Tight-and-cheap relaxation, tap hull")
class TCR2(Relaxation):
    cliques, convex_hull = False, True
