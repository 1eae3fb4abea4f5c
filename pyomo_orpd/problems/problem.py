"""What is to be solved: some grids, a model of them, their contingencies, and any soft limits."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_orpd.blocks import objectives
from pyomo_orpd.blocks.elastic import Allowance, Elastic
from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.errors import ModelError
from pyomo_orpd.formats.controls_file import ControlsSource
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.messages import collected_warnings
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.equipment import Assumption
from pyomo_orpd.network.outages.remains import Contingencies
from pyomo_orpd.network.rules import Priority
from pyomo_orpd.problems.model import model_of, with_actions
from pyomo_orpd.search.softening import allow_violations

NO_COSTS = Assumption(
    "the case has no costs, so active power stays as it is and the losses are minimised",
    "name an objective to let the generators be redispatched",
)
NO_COSTS_ONLY = Assumption(
    "the case has no costs, so the losses are minimised", "name another objective"
)


@dataclass(frozen=True)
class Problem:
    """One operating point. A variant is made with `dataclasses.replace`."""

    cases: tuple[Case, ...]  # of the model's grids, in their order
    build: Callable[[], pyo.Block]  # makes a new exact model, with hard limits
    weights: Mapping[str, float] | None = None  # of a named objective
    is_edited: bool = False  # whether the model may hold more than its case says
    contingencies: Contingencies | None = None
    allowances: Mapping[Priority, Allowance] | None = None  # by which soft limits may give
    defaults: tuple[Assumption, ...] = ()  # about the objective
    warnings: tuple[str, ...] = ()
    variant: Hashable = None  # tells apart the models that are built from one case and weights

    def model(self) -> pyo.Block:
        return self.model_and_slacks()[0]

    def model_and_slacks(self) -> tuple[pyo.Block, Elastic | None]:
        model = self.build()
        return model, allow_violations(model, self.allowances) if self.allowances else None

    @property
    def buses(self) -> int:
        return sum(len(case.network.buses) for case in self.cases)

    @property
    def is_loss(self) -> bool:
        """Whether the objective differs from the losses only by the load."""
        devices = self.cases[0].devices
        prices = [self.cases[0].controls.get(("actions",)).get("price")]
        return self.weights == {"loss": 1} and not any(
            prices + [d.control.move_price for d in devices]
        )

    @property
    def uncounted_load(self) -> float:
        """The part of the objective that users do not count: under `loss`, the load in MW."""
        network = self.cases[0].network
        return self.is_loss * network.base_mva * sum(bus.pd for bus in network.buses.values())

    @property
    def default_ranges(self) -> Assumption | None:
        devices = [each for case in self.cases for each in case.devices]
        if not (assumed := sum(device.is_assumed for device in devices)):
            return None
        return Assumption(
            f"{assumed} of {len(devices)} device ranges are the paper's default, and not data",
            "give the real ones in the controls",
        )

    @property
    def stated(self) -> list[Assumption]:
        """What reading the cases and their controls took as given."""
        return list(dict.fromkeys(each for c in self.cases for each in c.network.assumptions))

    @property
    def assumptions(self) -> list[str]:
        every = *self.defaults, self.default_ranges, *self.stated
        return [each.statement for each in every if each]

    @property
    def is_power_fixed(self) -> bool:
        return all(map(_is_power_fixed, self.cases))


def read_problem(
    data: Any,
    objective: objectives.Objective | None,
    controls: ControlsSource,
    fixed_power: bool,
    has_contingencies: bool = False,
    max_actions: int | None = None,
) -> Problem:
    """Read a case under its controls, or take a user's own model."""
    if isinstance(data, BlockData):
        if objective is not None or controls is not None or fixed_power or max_actions is not None:
            raise ModelError(
                "a model has its own objective and controls: give them to create_model"
            )
        return Problem(tuple(grid.case for grid in grid_blocks(data)), data.clone, is_edited=True)
    weights, defaults = objectives.weights("cost" if objective is None else objective), []
    fixing = None if objective is None and not fixed_power else fixed_power
    controls = with_actions(controls, weights, max_actions)
    with collected_warnings(pass_on=True) as warnings:
        case = load_case(data, controls, "moves" in weights, fixing, has_contingencies)
    if objective is None and not case.network.has_costs:
        was_chosen = fixed_power or not _is_power_fixed(case)
        weights, defaults = {"loss": 1.0}, [NO_COSTS_ONLY if was_chosen else NO_COSTS]
    build = partial(model_of, case, weights)  # building is quicker than cloning
    return Problem((case,), build, weights, defaults=tuple(defaults), warnings=tuple(warnings))


def _is_power_fixed(case: Case) -> bool:
    return bool(case.controls.get(("active_power",)).get("fixed"))
