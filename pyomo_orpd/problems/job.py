"""What is to be solved: a case under its controls and an objective, or a user's own model."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_orpd.blocks import objectives
from pyomo_orpd.blocks.grid import grid_blocks
from pyomo_orpd.errors import ModelError
from pyomo_orpd.formats.controls_file import ControlsSource
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.messages import collected_warnings
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.equipment import Assumption
from pyomo_orpd.problems import assumptions
from pyomo_orpd.problems.model import model_of


class Job:
    """Reads its input once, and makes as many exact models of it as are needed."""

    def __init__(
        self,
        data: Any,
        objective: objectives.Objective | None,
        controls: ControlsSource,
        fixed_power: bool,
        has_outages: bool = False,
    ) -> None:
        self._has_outages = has_outages
        self.weights: dict[str, float] | None = None  # of a named objective
        self.warnings: list[str] = []
        self.defaults: list[Assumption] = []
        self._users_model = data if isinstance(data, BlockData) else None
        if isinstance(data, Case):
            self.cases, self.weights = [data], objectives.weights(objective or "cost")
        elif self._users_model is None:
            self._read(data, objective, controls, fixed_power)
        elif objective is None and controls is None and not fixed_power:
            self.cases = [grid.case for grid in grid_blocks(data)]
        else:
            raise ModelError(
                "a model has its own objective and controls: give them to create_model"
            )
        self.default_ranges = assumptions.default_ranges(self.cases)
        self.stated = list(dict.fromkeys(a for c in self.cases for a in c.network.assumptions))

    @property
    def is_users_model(self) -> bool:
        return self._users_model is not None

    @property
    def is_loss(self) -> bool:
        """Whether the objective differs from the losses only by the load."""
        devices = self.cases[0].devices
        return self.weights == {"loss": 1} and not any(d.control.move_price for d in devices)

    @property
    def load_mw(self) -> float:
        network = self.cases[0].network
        return network.base_mva * sum(bus.pd for bus in network.buses.values())

    @property
    def is_power_fixed(self) -> bool:
        return all(case.controls.get(("active_power",)).get("fixed") for case in self.cases)

    def model(self) -> pyo.Block:
        if self._users_model is not None:
            return self._users_model.clone()
        return model_of(self.cases[0], self.weights or {})

    def _read(
        self,
        data: Any,
        objective: objectives.Objective | None,
        controls: ControlsSource,
        fixed_power: bool,
    ) -> None:
        self.weights = objectives.weights("cost" if objective is None else objective)
        fixing = None if objective is None and not fixed_power else fixed_power
        with collected_warnings(pass_on=True) as self.warnings:
            self.cases = [
                load_case(data, controls, "moves" in self.weights, fixing, self._has_outages)
            ]
        if objective is None and not self.cases[0].network.has_costs:
            self.weights = {"loss": 1.0}
            was_chosen = fixed_power or not self.is_power_fixed
            self.defaults = [assumptions.NO_COSTS_ONLY if was_chosen else assumptions.NO_COSTS]
