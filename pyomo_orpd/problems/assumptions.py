"""What a job took as given, and which of that a proof of infeasibility rests on."""

from collections.abc import Sequence

import pyomo.environ as pyo

from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import ModelError
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.equipment import Assumption
from pyomo_orpd.search.bounding import Relaxed

NO_COSTS = Assumption(
    "the case has no costs, so active power stays as it is and the losses are minimised",
    "name an objective to let the generators be redispatched",
)
NO_COSTS_ONLY = Assumption(
    "the case has no costs, so the losses are minimised", "name another objective"
)
WIDEST_RATIOS = 0.5, 1.5  # no real tap changer reaches these


def default_ranges(cases: Sequence[Case]) -> Assumption | None:
    devices = [each for case in cases for each in case.devices]
    if not (assumed := sum(device.is_assumed for device in devices)):
        return None
    return Assumption(
        f"{assumed} of {len(devices)} device ranges are the paper's default, and not data",
        "give the real ones in the controls",
    )


def is_infeasible_at_any_ratio(model: pyo.Block, solver: str, deadline: Deadline) -> bool:
    """Takes a model over. Whether it is proven infeasible whatever its assumed taps really are."""
    for tap in (tap for grid in grid_blocks(model) for tap in grid.tap.values()):
        if tap.equipment.is_assumed and tap.follows_position and not tap.position.fixed:
            tap.selection.deactivate()
            tap.ratio.bounds = WIDEST_RATIOS
    try:
        relaxed = Relaxed(model, "tcr2", drop_nonconvex=True)
    except ModelError:
        return False
    relaxed.solve(solver, deadline)
    return relaxed.solution.bound == float("inf")
