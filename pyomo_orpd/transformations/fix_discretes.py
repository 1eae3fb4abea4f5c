"""`orpd.fix_discretes`: round the settings and fix them, which leaves an optimal power flow."""

import math
from itertools import chain
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigDict, ConfigValue, IsInstance, document_kwargs_from_configdict
from pyomo.core.base.block import BlockData
from pyomo.core.base.transformation import ReverseTransformationToken
from pyomo.core.util import target_list
from pyomo.gdp import Disjunct

from pyomo_orpd.blocks.device import DeviceData
from pyomo_orpd.blocks.grid import GridData
from pyomo_orpd.blocks.lifting import is_relaxed
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import active_blocks, all_variables, bounds, configure, counterparts


def start_from(model: pyo.Block, source: pyo.Block) -> None:
    """Give each free variable the value of its namesake in `source`, within its own bounds."""
    for var, theirs in counterparts(model, source):
        if not var.fixed and theirs.value is not None:
            low, high = bounds(var)
            var.set_value(min(max(theirs.value, low), high), skip_validation=True)


_CONFIG = ConfigDict("orpd.fix_discretes")
_CONFIG.declare(
    "source",
    ConfigValue(
        None,
        IsInstance(BlockData),
        "A solved copy of the model, such as its relaxation. Its values are rounded, and the other "
        "variables start from them. By default, the model's own values.",
    ),
)
_CONFIG.declare("targets", ConfigValue(None, target_list, "The blocks to fix. By default, all."))
_CONFIG.declare(
    "reverse",
    ConfigValue(
        None,
        IsInstance(ReverseTransformationToken),
        "What an earlier `apply_to` returned. The variables that it fixed are freed.",
    ),
)


@pyo.TransformationFactory.register("orpd.fix_discretes", doc="Round and fix discrete variables")
@document_kwargs_from_configdict(_CONFIG, section="Other Parameters")
class FixDiscretes(pyo.Transformation):
    """Round every integer variable of an exact model, and fix it.

    `TransformationFactory` has it as `orpd.fix_discretes`. What remains is an optimal power flow,
    for `orpd.ipopt` or any nonlinear solver. It can be infeasible; `orpd.solve` would search on.

    The options below are keywords of `apply_to` and `create_using`.

    Examples
    --------
    >>> exact = orpd.create_model("case14")
    >>> relaxed = pyo.TransformationFactory("orpd.tcr2").create_using(exact)
    >>> results = pyo.SolverFactory("orpd.conic").solve(relaxed)
    >>> fix = pyo.TransformationFactory("orpd.fix_discretes")
    >>> token = fix.apply_to(exact, source=relaxed)
    >>> exact.grid.tap["8"].position.fixed
    True
    >>> fix.apply_to(exact, reverse=token)
    """

    CONFIG = _CONFIG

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
            if isinstance(block, GridData) and is_relaxed(block):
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
