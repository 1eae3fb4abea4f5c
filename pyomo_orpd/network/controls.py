"""Controls, and the devices that obey them.

A control is not a piece of equipment. It has one position, and the rules for moving that. A device
is a tap changer or a switched shunt: it has a setting for each position of its control. Several
devices may obey one control, as parallel transformers do, or one device in several grids.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pyomo_orpd.network.solution import State

SAME = 1e-9  # settings this close are one: files give far fewer digits


@dataclass(frozen=True)
class Control:
    """A position, from 0 to `last`, and how it may move."""

    name: str  # such as "tap 8". Devices whose controls have one name share the position
    last: int
    home: float  # the allowed position that is nearest to the present setting
    continuous: bool = False  # everything between the positions is allowed too
    max_steps: int | None = None
    max_moves: int | None = None  # in a schedule
    move_price: float = 0.0
    counts_moves: bool = False  # then devices may stay at their present settings, whatever they are

    @property
    def reach(self) -> tuple[float, float]:
        """The lowest and highest position that it may take."""
        steps = self.last + 1 if self.max_steps is None else self.max_steps
        return max(0, self.home - steps), min(self.last, self.home + steps)


@dataclass(frozen=True)
class Device:
    """Something with a setting for each position of a control. A tap changer's is its ratio."""

    settings: tuple[float, ...]  # rising
    present: float
    control: Control
    is_assumed: bool = field(default=False, kw_only=True, compare=False)  # its range is no data

    def position(self, setting: float) -> float:
        """Fractional between two settings, and the first or last one beyond them."""
        return _position(self.settings, setting)

    def unmoved(self) -> State:
        """Return its state at the present setting."""
        return State(self.position(self.present), self.present, moved=0)

    def offset(self, home: float | None = None) -> float:
        """How far the present setting is from that at a position: by default, at home."""
        home = self.control.home if home is None else home
        offset = self.present - float(np.interp(home, range(len(self.settings)), self.settings))
        return offset if abs(offset) > SAME else 0.0


class UnlistedLevel(NamedTuple):
    """A present admittance that a bank's steps cannot give, and the setting that stands for it."""

    setting: float
    admittance: complex


@dataclass(frozen=True)
class Bank(Device):
    """A switched shunt. Its setting is the number of steps that are on.

    Its admittance is `base + step·setting`, unless `levels` lists an admittance for each position.
    Ask `admittance`, which knows both forms.
    """

    bus: str
    base: complex
    step: complex
    levels: tuple[complex, ...] = ()
    unlisted: UnlistedLevel | None = None

    def admittance(self, setting: float) -> complex:
        """Return the admittance per unit. Between two listed levels it is interpolated linearly."""
        if self.unlisted and abs(setting - self.unlisted.setting) <= SAME:
            return self.unlisted.admittance
        if not self.levels:
            return self.base + self.step * setting
        parts = np.real(self.levels), np.imag(self.levels)  # apart, so that NaN gives NaN in both
        return complex(*(np.interp(setting, self.settings, part) for part in parts))

    def limits(self, base_mva: float) -> dict[str, float]:
        """The range, in the words and units of the controls."""
        levels = self.levels or [self.admittance(setting) for setting in (0, self.settings[-1])]
        low, *_, high = sorted((level * base_mva for level in levels), key=lambda y: y.imag)
        return {"bs_min": low.imag, "bs_max": high.imag, "gs_min": low.real, "gs_max": high.real}


def control_for(
    name: str, settings: tuple[float, ...], present: float, continuous: bool = False
) -> Control:
    """One that may move freely, and is at home where a device is nearest to its present setting."""
    position = _position(settings, present)
    return Control(name, len(settings) - 1, position if continuous else round(position), continuous)


def _position(settings: tuple[float, ...], setting: float) -> float:
    return float(np.interp(setting, settings, range(len(settings))))
