"""Tap changers and switched shunts: what each can be set to."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from egret.data.model_data import ModelData

from pyomo_orpd.data.controls import MOST_STEPS, Controls, Table
from pyomo_orpd.data.network import Network, Shunt
from pyomo_orpd.errors import unknown

DEFAULT_TAP = {"min_ratio": 0.9, "max_ratio": 1.1, "step": 0.0125}
SAME = 1e-9  # settings this close are one


@dataclass(frozen=True)
class Dial:
    """The settings of a device, by position from 0. A shunt's setting is its number of steps."""

    settings: tuple[float, ...]  # rising
    present: float
    continuous: bool = False  # everything between the settings is allowed too
    max_steps: int | None = None
    move_price: float = 0.0
    counts_moves: bool = False  # then staying at `present` is allowed, whatever it is

    def position(self, setting: float) -> float:
        """Fractional between two settings, and the first or last one beyond them."""
        return float(np.interp(setting, self.settings, range(len(self.settings))))

    def setting(self, position: float) -> float:
        return float(np.interp(position, range(len(self.settings)), self.settings))

    @property
    def home(self) -> float:
        """The allowed position that is nearest to the present setting."""
        position = self.position(self.present)
        return position if self.continuous else round(position)

    @property
    def offset(self) -> float:
        """How far the present setting is from an allowed one."""
        offset = self.present - self.setting(self.home)
        return offset if abs(offset) > SAME else 0.0

    @property
    def reach(self) -> tuple[float, float]:
        """The lowest and highest position that the device may take."""
        steps = len(self.settings) if self.max_steps is None else self.max_steps
        return max(0, self.home - steps), min(len(self.settings) - 1, self.home + steps)


class Bank(NamedTuple):
    """A switched shunt, of admittance `base + step·setting`."""

    bus: str
    base: complex
    step: complex
    dial: Dial

    def admittance(self, setting: float) -> complex:
        return self.base + self.step * setting

    def limits(self, base_mva: float) -> dict[str, float]:
        """The range, in the words and units of the controls."""
        ends = (self.admittance(setting) * base_mva for setting in (0, self.dial.settings[-1]))
        low, high = sorted(ends, key=lambda end: end.imag)
        return {"bs_min": low.imag, "bs_max": high.imag, "gs_min": low.real, "gs_max": high.real}


def tap_changers(
    data: ModelData, network: Network, controls: Controls, count_moves: bool
) -> dict[str, Dial]:
    """Every transformer without a phase shift, and those that the controls name, unless locked."""
    transformers = [name for name, branch in network.branches.items() if branch.is_transformer]
    out_of_service = {str(name) for name, _ in data.elements("branch")} - network.branches.keys()
    named = set(controls.names("tap"))
    for name in sorted(named - out_of_service - set(transformers)):
        raise controls.error(["tap"], unknown("transformer", name, transformers))

    dials = {}
    for name in transformers:
        branch, table = network.branches[name], controls.get(("taps",), ("tap", name))
        if (name in named or not branch.shift) and not table.get("locked"):
            try:
                dials[name] = _dial(_ratios(table), branch.ratio, table, controls, count_moves)
            except ValueError as error:
                raise controls.error(
                    ["tap", name] if name in named else ["taps"], str(error)
                ) from None
    return dials


def switched_shunts(
    data: ModelData, network: Network, controls: Controls, count_moves: bool
) -> dict[str, Bank]:
    """Every shunt with something to switch, and those that the controls add, unless locked."""
    banks = {}
    for name, shunt in (dict(network.shunts) | _new_shunts(data, network, controls)).items():
        table = controls.get(("shunts",), ("shunt", name))
        if str(table.get("bus", shunt.bus)) != shunt.bus:
            raise controls.error(["shunt", name], f"the case has this shunt at bus {shunt.bus}")
        try:
            base, top = _ends(table, shunt.admittance, network.base_mva)
        except ValueError as error:
            raise controls.error(["shunt", name], str(error)) from None
        if base != top and not table.get("locked"):
            steps = int(table.get("steps", 1))
            step = (top - base) / steps
            present = ((shunt.admittance - base) / step).real
            dial = _dial(tuple(range(steps + 1)), present, table, controls, count_moves)
            banks[name] = Bank(shunt.bus, base, step, dial)
    return banks


def _dial(
    settings: tuple[float, ...], present: float, table: Table, controls: Controls, count_moves: bool
) -> Dial:
    continuous = table.get("continuous", False)
    steps = int(table["max_steps"]) if "max_steps" in table else None
    if continuous:
        return Dial(settings, present, continuous, steps)
    price = ({"move_price": controls.get(("moves",)).get("price", 0)} | table)["move_price"]
    return Dial(settings, present, continuous, steps, price, count_moves or price > 0)


def _ratios(table: Table) -> tuple[float, ...]:
    if "ratios" in table:
        ratios = sorted(set(table["ratios"]))
        return (
            _even(ratios[0], ratios[-1], len(ratios)) if table.get("continuous") else tuple(ratios)
        )
    low, high, step = (table.get(key, default) for key, default in DEFAULT_TAP.items())
    if low > high:
        raise ValueError(f"min_ratio {low} is above max_ratio {high}")
    steps = (high - low) / step
    if steps > MOST_STEPS:
        raise ValueError(
            f"step {step} gives more than {MOST_STEPS} positions; use continuous = true"
        )
    if table.get("continuous"):
        steps = np.ceil(steps - 1e-6)
    elif abs(steps - round(steps)) > 1e-6:
        raise ValueError(f"steps of {step} do not lead from {low} to {high}")
    return _even(low, high, round(steps) + 1)


def _even(low: float, high: float, count: int) -> tuple[float, ...]:
    return tuple(np.linspace(low, high, count).round(12).tolist())


DEFAULT_RATIOS = _ratios({})


def _ends(table: Table, present: complex, base_mva: float) -> tuple[complex, complex]:
    """A shunt's admittance with no step on, and with all."""
    if not {"bs_min", "bs_max", "gs_min", "gs_max"} & table.keys():
        return 0j, present
    gs, bs = present.real * base_mva, present.imag * base_mva
    low = complex(table.get("gs_min", gs), table.get("bs_min", min(0, bs))) / base_mva
    high = complex(table.get("gs_max", gs), table.get("bs_max", max(0, bs))) / base_mva
    if low.imag > high.imag:
        raise ValueError("bs_min is above bs_max")
    return (high, low) if high.imag <= 0 and abs(high) < abs(low) else (low, high)


def _new_shunts(data: ModelData, network: Network, controls: Controls) -> dict[str, Shunt]:
    existing = [str(name) for name, _ in data.elements("shunt")]
    buses = {str(name) for name, _ in data.elements("bus")}
    added = {}
    for name in controls.names("shunt"):
        bus = controls.get(("shunt", name)).get("bus")
        if name in existing:
            continue
        if bus is None:
            raise controls.error(
                ["shunt"], unknown("shunt", name, existing) + " (a new one needs a bus)"
            )
        if str(bus) not in buses:
            raise controls.error(["shunt", name], unknown("bus", str(bus), buses))
        if not {"bs_min", "bs_max"} & controls.get(("shunts",), ("shunt", name)).keys():
            raise controls.error(["shunt", name], "a new shunt needs bs_min or bs_max")
        if str(bus) in network.buses:
            added[name] = Shunt(str(bus), 0j)
    return added
