"""One period of a schedule, as a worker gets it: a case in which no move is counted."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeVar

import pyomo.environ as pyo

from pyomo_orpd.network.case import Case
from pyomo_orpd.network.controls import Bank, Control, Device
from pyomo_orpd.problems.model import model_of
from pyomo_orpd.problems.security.screener import Losses
from pyomo_orpd.search.scheduling.dials import ControlInPeriod, Dial, Member

Extension: TypeAlias = Callable[[pyo.ConcreteModel, str], object]
D = TypeVar("D", bound=Device)


class Period(NamedTuple):
    number: int
    name: str
    case: Case
    weights: Mapping[str, float]
    dials: tuple[ControlInPeriod, ...]
    extend: Extension | None
    losses: Losses | None

    def model(self) -> pyo.ConcreteModel:
        """The exact one, with each device free within what it can reach by then."""
        case, dials = self.case, {dial.name: dial for dial in self.dials}

        def freed(devices: Mapping[str, D]) -> dict[str, D]:
            return {name: _freed(each, dials) for name, each in devices.items()}

        free = replace(case, tap_changers=freed(case.tap_changers), banks=freed(case.banks))
        model = model_of(replace(free, move_budget=None), self.weights)
        for name, control in model.grid.controls.items():
            if control.rules.counts_moves and not dials[name].may_move:
                control.hold()
        if self.extend is not None:
            self.extend(model, self.name)
        return model


def dials_of(cases: Sequence[Case], price: float) -> tuple[Dial, ...]:
    """Return the discrete controls of all periods. `price` is added to that of each move.

    Each device must have the same control in all cases, as `with_lasting_controls` gives it.
    """
    devices: dict[tuple[str, str], Device] = {}
    periods: dict[tuple[str, str], set[int]] = defaultdict(set)
    for number, case in enumerate(cases):
        for name, device in *case.tap_changers.items(), *case.banks.items():
            devices.setdefault((device.control.name, name), device)
            periods[device.control.name, name].add(number)
    members: dict[Control, list[Member]] = defaultdict(list)
    for key, device in devices.items():
        if not device.control.continuous:
            in_service = tuple(number in periods[key] for number in range(len(cases)))
            members[device.control].append(_member(device, in_service))
    irregular = {d.control for d in devices.values() if isinstance(d, Bank) and d.levels}
    dials = (_dial(*each, cases[0].move_budget, price) for each in members.items())
    return tuple(
        replace(dial, is_irregular=control in irregular)
        for dial, control in zip(dials, members, strict=True)
    )


def _dial(control: Control, members: list[Member], budget: int | None, price: float) -> Dial:
    moves = 0 if budget == 0 else control.max_moves
    return Dial(
        control.name,
        control.last,
        tuple(dict.fromkeys(members)),  # devices that are alike always make the same moves
        max_moves=math.inf if moves is None else moves,
        max_steps=control.last if control.max_steps is None else control.max_steps,
        price=control.move_price + price,
    )


def _member(device: Device, in_service: tuple[bool, ...]) -> Member:
    """Describe a device by its own present setting, with an offset in steps of the nearest size."""
    home = round(device.position(device.present))
    offset, settings = device.offset(home), device.settings
    if not offset or len(settings) == 1:
        return Member(home, math.copysign(0.5, offset) * bool(offset), in_service)
    above = min(max(home + (offset > 0), 1), len(settings) - 1)
    return Member(home, offset / (settings[above] - settings[above - 1]), in_service)


def _freed(device: D, dials: Mapping[str, ControlInPeriod]) -> D:
    if (dial := dials.get(device.control.name)) is None:
        return device
    rules = replace(device.control, home=dial.home, max_steps=dial.reach, move_price=0)
    return replace(device, control=replace(rules, counts_moves=bool(dial.offset)))
