"""Tap changers whose steps change more than a ratio, and phase shifters."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_orpd.network.control_tables import SHIFT_KEYS, Table
from pyomo_orpd.network.controls import Device
from pyomo_orpd.network.equipment import Branch

Curve = tuple[tuple[float, complex], ...]  # straight between its points, and level beyond them


@dataclass(frozen=True)
class TapTable(Device):
    """Its setting is a ratio or, if it `is_phase_shifter`, a shift in degrees.

    What else changes follows a curve of that setting. Curves count relative to their values at the
    present setting, where the branch is as the case has it.
    """

    branch: Branch
    is_phase_shifter: bool
    impedance: Curve
    other: Curve  # the ratio of a phase shifter; or else the shift, in degrees
    shunt: Curve = ()  # a factor on the admittance to earth at the tap changer's bus

    def branch_at(self, setting: float) -> Branch:
        branch = self.branch
        if self.is_phase_shifter:
            ratio = branch.ratio * self._factor(self.other, setting).real
            shift = math.radians(setting)
        else:
            turn = _value(self.other, setting) - _value(self.other, self.present)
            ratio, shift = setting, branch.shift + math.radians(turn.real)
        admittance = branch.admittance / self._factor(self.impedance, setting)
        shunt = branch.from_shunt * self._factor(self.shunt, setting)
        return branch._replace(ratio=ratio, shift=shift, admittance=admittance, from_shunt=shunt)

    def _factor(self, curve: Curve, setting: float) -> complex:
        return _value(curve, setting) / _value(curve, self.present)


def with_curves(device: Device, branch: Branch, table: Table) -> Device:
    """A plain tap changer stays one. Raises `ValueError` for what the table cannot mean."""
    is_phase_shifter = not SHIFT_KEYS.isdisjoint(table)
    other, wrong = ("ratio_table", "shift_table")[:: 1 if is_phase_shifter else -1]
    if wrong in table:
        raise ValueError(f"{wrong} gives what this device sets itself; {other} gives the rest")
    curves = [_curve(table.get(key, ())) for key in ("impedance_table", other, "shunt_table")]
    settings = (*device.settings, device.present)
    varies = any(len({_value(curve, s) for s in settings}) > 1 for curve in curves if curve)
    if not (is_phase_shifter or varies):
        return device
    if device.control.continuous:
        raise ValueError("a phase shifter, or a tap changer with a table, cannot be continuous")
    own = device.settings, device.present, device.control
    impedance, rest, shunt = curves
    return TapTable(
        *own, branch, is_phase_shifter, impedance, rest, shunt, is_assumed=device.is_assumed
    )


def _curve(rows: list[list[float]]) -> Curve:
    return tuple((row[0], complex(*row[1:])) for row in rows)


def _value(curve: Curve, setting: float) -> complex:
    settings, values = zip(*curve or [(0.0, 1 + 0j)], strict=True)
    return complex(np.interp(setting, settings, values))
