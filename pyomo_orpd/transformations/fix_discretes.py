"""`orpd.fix_discretes`: round the settings and fix them, which leaves an optimal power flow."""

import math
from itertools import chain
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigDict, ConfigValue, IsInstance
from pyomo.core.base.block import BlockData
from pyomo.core.base.transformation import ReverseTransformationToken
from pyomo.core.util import target_list
from pyomo.gdp import Disjunct

from pyomo_orpd.blocks.device import DeviceData
from pyomo_orpd.blocks.grid import GridBlockData
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import active_blocks, all_variables, bounds, configure, counterparts
from pyomo_orpd.transformations.lifting import is_relaxed


def start_from(model: pyo.Block, source: pyo.Block) -> None:
    """Give each free variable the value of its namesake in `source`, within its own bounds."""
    for var, theirs in counterparts(model, source):
        if not var.fixed and theirs.value is not None:
            low, high = bounds(var)
            var.set_value(min(max(theirs.value, low), high), skip_validation=True)


@pyo.TransformationFactory.register("orpd.fix_discretes", doc="Round and fix discrete variables")
class FixDiscretes(pyo.Transformation):
    CONFIG = ConfigDict("orpd.fix_discretes")
    CONFIG.declare(
        "source",
        ConfigValue(None, IsInstance(BlockData), "The solved model to round. Default: this one"),
    )
    CONFIG.declare(
        "targets", ConfigValue(None, target_list, "The blocks to fix. Default: the model")
    )
    CONFIG.declare(
        "reverse",
        ConfigValue(None, IsInstance(ReverseTransformationToken), "A token: frees what was fixed"),
    )

    def _apply_to(self, model: pyo.Block, **options: Any) -> ReverseTransformationToken | None:
        config = configure(self.CONFIG, options)
        targets = config.targets or [model]
        if config.reverse is not None:
            config.reverse.check_token_valid(type(self), model, targets)
            for var in config.reverse.reverse_dict:
                var.unfix()
            return None

        blocks = [block for target in targets for block in active_blocks(target)]
        for block in blocks:
            if isinstance(block, GridBlockData) and is_relaxed(block):
                raise ModelError(
                    f"{block.name!r} is relaxed: fix the exact model, with this one as source"
                )
        if config.source is not None:
            start_from(model, config.source)

        fixed = ComponentMap()
        for block in blocks:
            own = block.component_data_objects(pyo.Var, descend_into=False)
            disjuncts = block.component_data_objects(Disjunct, descend_into=False)
            for var in chain(own, *map(all_variables, disjuncts)):
                if var.is_integer() and not var.fixed:
                    fixed[var] = _nearest(var)
        for var, value in fixed.items():
            var.fix(value)
        for block in blocks:
            if isinstance(block, DeviceData):
                block.settle()
        return ReverseTransformationToken(type(self), model, targets, fixed)


def _nearest(var: pyo.Var) -> int:
    if var.value is None:
        raise ModelError(
            f"{var.name!r} has no value to round: solve a relaxation, and pass it as source"
        )
    low, high = bounds(var)
    whole = round(min(max(var.value, low), high))
    return math.ceil(low) if whole < low else math.floor(high) if whole > high else whole
