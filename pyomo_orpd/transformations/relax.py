"""`orpd.sdr1`, `orpd.sdr2`, `orpd.tcr1` and `orpd.tcr2`: one transformation with two choices."""

from typing import Any, ClassVar

import pyomo.environ as pyo
from pyomo.common.config import Bool, ConfigDict, ConfigValue
from pyomo.common.gc_manager import PauseGC
from pyomo.core.util import target_list

from pyomo_orpd.blocks.grid import GridBlockData, grid_blocks
from pyomo_orpd.modeling import all_variables, configure
from pyomo_orpd.transformations import lifting
from pyomo_orpd.transformations.ranges import narrowed
from pyomo_orpd.transformations.survey import survey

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
            lifting.check_products(grid)
        with PauseGC():
            self._relax(model, grids, config)

    def _relax(self, model: pyo.Block, grids: list[GridBlockData], config: ConfigDict) -> None:
        costs = [list(lifting.underestimates(grid)) for grid in grids]
        terms = [each.term for found in costs for each in found]
        additions = survey(model, grids, terms, config.drop_nonconvex, config.final)
        with narrowed(additions.limits):
            for grid in grids:
                lifting.check_ranges(grid)

            for constraint in additions.dropped:  # nothing is refused from here on
                constraint.deactivate()
            for grid, found in zip(grids, costs, strict=True):
                grid.add_component(lifting.RELAXATION, block := lifting.Lifting())
                block.lift(additions, self.cliques, self.convex_hull)
                block.underestimate(found)
        is_whole = all(map(lifting.is_relaxed, grid_blocks(model)))
        for block in [model] if is_whole else grids:
            for var in all_variables(block):
                if var.is_integer():  # its bounds stay expressions, as they may be mutable
                    var.domain, var.bounds = pyo.Reals, (var.lower, var.upper)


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
