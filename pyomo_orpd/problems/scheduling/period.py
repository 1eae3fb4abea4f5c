"""The periods of a schedule, as workers get them: problems in which no move is counted."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias, TypeVar

import pyomo.environ as pyo

from pyomo_orpd.errors import ModelError
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.controls import Bank, Control, Device
from pyomo_orpd.network.set_points import counts_actions
from pyomo_orpd.problems.model import model_of
from pyomo_orpd.problems.problem import Problem
from pyomo_orpd.problems.security.contingencies import contingencies_of
from pyomo_orpd.scenarios.outages import EACH, Outage, OutagesSource, outage_list
from pyomo_orpd.search.scheduling.controls import ControlInPeriod, Member, ScheduledControl

Extension: TypeAlias = Callable[[pyo.ConcreteModel, str], object]
D = TypeVar("D", bound=Device)


class Period(NamedTuple):
    problem: Problem  # with the settings that can be reached by then, and no price on moves
    controls: tuple[ControlInPeriod, ...]
    move_budget: int | None

    def model_at(self, setting: Sequence[int]) -> pyo.Block:
        """Return the model with hard limits, and with each control fixed at a level."""
        model = self.problem.build()
        for control, level in zip(self.controls, setting, strict=True):
            if (own := model.grid.controls.get(control.name)) is not None:
                for var, value in zip(own.variables(), control.choice(level), strict=False):
                    var.fix(value)
        return model


def periods_of(
    problems: Mapping[str, Problem], secure: OutagesSource | None, extend: Extension | None
) -> tuple[list[Period], tuple[ScheduledControl, ...]]:
    """Return the periods and the discrete controls.

    Moves that the objective counts are those of the schedule, and get a price.
    """
    cases = [problem.cases[0] for problem in problems.values()]
    weights = dict(next(iter(problems.values())).weights or {})
    if counts_actions(cases[0]):
        raise ModelError(
            "a schedule does not count actions, as each period has set-points of its own: leave "
            "out [actions] and the objective 'actions', and limit the devices with [moves]"
        )
    controls = scheduled_controls(cases, weights.pop("moves", 0.0))
    if not weights:
        raise ModelError("a schedule needs more than the objective 'moves', such as 'loss + moves'")
    outages = None if secure is None else _outages(secure, cases)
    periods = []
    for number, (name, case) in enumerate(zip(problems, cases, strict=True)):
        own = {control.name: control.by_period[number] for control in controls}
        taps, banks = _freed(case.tap_changers, own), _freed(case.banks, own)
        free = replace(case.without_source(), tap_changers=taps, banks=banks, move_budget=None)
        held = tuple(control.name for control in own.values() if not control.may_move)
        build = partial(_model, name, free, weights, held, extend)
        contingencies = None if outages is None else contingencies_of(outages, case)
        problem = Problem((free,), build, weights, extend is not None, contingencies, variant=held)
        periods.append(Period(problem, tuple(own.values()), case.move_budget))
    return periods, controls


def _outages(secure: OutagesSource, cases: list[Case]) -> list[Outage]:
    """Return the outages. "branches" and "generators" mean all that are ever in service."""
    is_whole_kind = isinstance(secure, str) and secure in EACH
    lists = (
        outage_list(secure, Elements(c.source)) for c in (cases if is_whole_kind else cases[:1])
    )
    return list({outage.name: outage for outages in lists for outage in outages}.values())


def scheduled_controls(cases: Sequence[Case], price: float) -> tuple[ScheduledControl, ...]:
    """Return the discrete controls of all periods. `price` is added to that of each move.

    Each device must have the same control in all cases, as `with_lasting_controls` gives it.
    """
    devices: dict[tuple[str, str], Device] = {}
    periods: dict[tuple[str, str], set[int]] = defaultdict(set)
    for number, case in enumerate(cases):
        for name, device in *case.tap_changers.items(), *case.banks.items():
            devices.setdefault((device.control.name, name), device)
            periods[device.control.name, name].add(number)
    members: dict[Control, list[tuple[Device, Member]]] = defaultdict(list)
    for key, device in devices.items():
        if not device.control.continuous:
            in_service = tuple(number in periods[key] for number in range(len(cases)))
            members[device.control].append((device, _member(device, in_service)))
    return tuple(_scheduled(*each, cases[0].move_budget, price) for each in members.items())


def _scheduled(
    control: Control, members: list[tuple[Device, Member]], budget: int | None, price: float
) -> ScheduledControl:
    moves = 0 if budget == 0 else control.max_moves
    return ScheduledControl(
        control.name,
        control.last,
        tuple(dict.fromkeys(member for _, member in members)),  # like devices make the same moves
        max_moves=math.inf if moves is None else moves,
        max_steps=control.last if control.max_steps is None else control.max_steps,
        price=control.move_price + price,
        is_irregular=any(isinstance(device, Bank) and device.levels for device, _ in members),
    )


def _member(device: Device, in_service: tuple[bool, ...]) -> Member:
    """Describe a device by its own present setting, with an offset in steps of the nearest size."""
    home = round(device.position(device.present))
    offset, settings = device.offset(home), device.settings
    if not offset or len(settings) == 1:
        return Member(home, math.copysign(0.5, offset) * bool(offset), in_service)
    above = min(max(home + (offset > 0), 1), len(settings) - 1)
    return Member(home, offset / (settings[above] - settings[above - 1]), in_service)


def _freed(devices: Mapping[str, D], controls: Mapping[str, ControlInPeriod]) -> dict[str, D]:
    """Let each discrete device take any position that it can reach by this period, at no price."""
    freed = dict(devices)
    for name, device in devices.items():
        if (own := controls.get(device.control.name)) is not None:
            rules = replace(device.control, home=own.home, max_steps=own.reach, move_price=0)
            freed[name] = replace(device, control=replace(rules, counts_moves=bool(own.offset)))
    return freed


def _model(
    period: str,
    case: Case,
    weights: Mapping[str, float],
    held: Sequence[str],
    extend: Extension | None,
) -> pyo.ConcreteModel:
    model = model_of(case, weights)
    for name, control in model.grid.controls.items():
        if control.rules.counts_moves and name in held:
            control.hold()
    if extend is not None:
        extend(model, period)
    return model
