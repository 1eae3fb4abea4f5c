"""One period of a schedule, as a worker gets it: a case in which no move is counted."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeVar

import pyomo.environ as pyo

from pyomo_orpd.errors import CaseError, ControlsError
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.controls import SAME, Device
from pyomo_orpd.problems.model import model_of
from pyomo_orpd.problems.security.screener import Losses
from pyomo_orpd.search.scheduling.dials import Dial

Extension: TypeAlias = Callable[[pyo.ConcreteModel, str], object]
D = TypeVar("D", bound=Device)


class Period(NamedTuple):
    number: int
    name: str
    case: Case
    weights: Mapping[str, float]
    dials: tuple[Dial, ...]
    extend: Extension | None
    losses: Losses | None

    def model(self) -> pyo.ConcreteModel:
        """The exact one, with each device free within what it can reach by then."""
        case, dials = self.case, {dial.name: dial for dial in self.dials}

        def freed(devices: Mapping[str, D]) -> dict[str, D]:
            return {name: _freed(each, dials, self.number) for name, each in devices.items()}

        free = replace(case, tap_changers=freed(case.tap_changers), banks=freed(case.banks))
        model = model_of(replace(free, move_budget=None), self.weights)
        for name, control in model.grid.controls.items():
            if control.rules.counts_moves and not dials[name].max_moves:
                control.hold()
        if self.extend is not None:
            self.extend(model, self.name)
        return model


def dials_of(cases: Iterable[Case], price: float) -> tuple[Dial, ...]:
    """The discrete controls of all periods. `price` is added to that of each move."""
    dials: dict[str, Dial] = {}
    devices: dict[tuple[type, str], Device] = {}
    for case in cases:
        for name, device in *case.tap_changers.items(), *case.banks.items():
            first, control = devices.setdefault((type(device), name), device), device.control
            if first.settings != device.settings or abs(first.present - device.present) > SAME:
                raise CaseError(
                    f"{case.network.name}: the setting or the range of {control.name} differs "
                    "between periods; give it one for all, or lock it"
                )
            if not control.continuous:
                dial = dials.get(control.name) or _dial(case, device, price)
                dials[control.name] = dial._replace(offset=dial.offset or _offset(device))
            elif control.max_steps is not None and control.max_steps < control.last:
                raise ControlsError(
                    f"{case.controls.origin}: {control.name} is continuous, so a schedule cannot "
                    "limit its steps; give it positions, or no max_steps"
                )
    return tuple(dials.values())


def _dial(case: Case, device: Device, price: float) -> Dial:
    control = device.control
    moves = 0 if case.move_budget == 0 else control.max_moves
    steps = control.last if control.max_steps is None else control.max_steps
    limits = math.inf if moves is None else moves, steps
    return Dial(
        control.name, control.last, int(control.home), 0.0, *limits, control.move_price + price
    )


def _offset(device: Device) -> float:
    """From home to the present setting, in steps of the size of the nearest one."""
    offset, settings, home = device.offset(), device.settings, int(device.control.home)
    if not offset or len(settings) == 1:
        return math.copysign(0.5, offset) * bool(offset)
    above = min(max(home + (offset > 0), 1), len(settings) - 1)
    return offset / (settings[above] - settings[above - 1])


def _freed(device: D, dials: Mapping[str, Dial], period: int) -> D:
    if (dial := dials.get(device.control.name)) is None:
        return device
    steps = int(min(dial.reach(period), dial.last))
    rules = replace(device.control, max_steps=steps, move_price=0, counts_moves=bool(dial.offset))
    return replace(device, control=rules)
