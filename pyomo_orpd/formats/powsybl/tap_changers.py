"""The steps of PowSyBl's tap changers, and the controls that say the same."""

import cmath
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from pyomo_orpd.formats.powsybl.frames import Row, grouped, rows
from pyomo_orpd.network.taps import RATIO_DIGITS

_SAME = 1e-7  # relative: steps that differ by less are alike but for the digits of a file


class WindingState(NamedTuple):
    """From its first side: an ideal transformer, an admittance to earth, and an impedance."""

    ratio: float  # the inverse of PowSyBl's rho
    shift: float  # in degrees, the opposite of its alpha
    impedance: complex  # per unit
    magnetising: complex  # in MW and MVAr at a voltage of 1

    def at(self, step: Row) -> "WindingState":
        def changed(value: complex, real: str, imag: str) -> complex:
            return complex(value.real * (1 + step[real] / 100), value.imag * (1 + step[imag] / 100))

        ratio, shift = self.ratio / step["rho"], self.shift - step.get("alpha", 0.0)
        parts = changed(self.impedance, "r", "x"), changed(self.magnetising, "g", "b")
        return WindingState(ratio, shift, *parts)

    @property
    def shunt_at_bus(self) -> complex:
        return self.magnetising / self.ratio**2


class TapChanger(NamedTuple):
    table: str  # "ratio_tap_changers" or "phase_tap_changers"
    row: Row
    steps: dict[int, Row]

    @property
    def is_phase_shifter(self) -> bool:
        return self.table == "phase_tap_changers"

    @property
    def can_move(self) -> bool:
        return bool(self.row["oltc"]) and len(self.steps) > 1

    @property
    def position(self) -> int:
        return int(self.row["tap"])


def tap_changers(network: Any) -> dict[tuple[str, ...], list[TapChanger]]:
    """By transformer and side, which is empty for two windings.

    A branch has one setting. That is the first's: one that can move, and by choice the ratio's.
    """
    found: dict[tuple[str, ...], list[TapChanger]] = {}
    for kind in "ratio", "phase":
        steps = grouped(rows(network, f"{kind}_tap_changer_steps"), "id", "side")
        for row in rows(network, table := f"{kind}_tap_changers"):
            key = row["id"], row["side"]
            by_position = {step["position"]: step for step in steps[key]}
            found.setdefault(key, []).append(TapChanger(table, row, by_position))
    return {key: sorted(both, key=lambda each: not each.can_move) for key, both in found.items()}


def is_constant(values: Iterable[complex]) -> bool:
    first, *others = values
    return all(cmath.isclose(first, other, rel_tol=_SAME) for other in others)


def described(
    changer: TapChanger, states: dict[int, WindingState]
) -> tuple[dict[str, Any], dict[float, int]]:
    """Its table of controls, and PowSyBl's position for each setting, rising."""
    now, is_on_to_side = states[changer.position], _is_on_to_side(changer, states)

    def setting(state: WindingState) -> float:
        ratio = 1 / state.ratio if is_on_to_side else state.ratio
        return round(state.shift if changer.is_phase_shifter else ratio, RATIO_DIGITS)

    # Of positions with one setting, the nearest to the present one comes last, and stays.
    by_distance = sorted(states, key=lambda position: -abs(position - changer.position))
    positions = dict(sorted({setting(states[n]): n for n in by_distance}.items()))
    steps = {each: states[position] for each, position in positions.items()}
    table: dict[str, Any] = {"shifts" if changer.is_phase_shifter else "ratios": list(steps)}
    table["side"] = "to" if is_on_to_side else "from"
    if is_on_to_side:
        return table, positions
    if not is_constant(state.ratio for state in steps.values()) and changer.is_phase_shifter:
        table["ratio_table"] = [[each, state.ratio] for each, state in steps.items()]
    if not is_constant(state.impedance for state in steps.values()) and now.impedance:
        factors = {each: state.impedance / now.impedance for each, state in steps.items()}
        table["impedance_table"] = [[each, z.real, z.imag] for each, z in factors.items()]
    shunts = {each: state.shunt_at_bus for each, state in steps.items()}
    if not (is_constant(shunts.values()) or is_constant(s.magnetising for s in steps.values())):
        factors = {each: y / (now.shunt_at_bus or math.nan) for each, y in shunts.items()}
        table["shunt_table"] = [[each, y.real, y.imag] for each, y in factors.items()]
    return table, positions


def _is_on_to_side(changer: TapChanger, states: dict[int, WindingState]) -> bool:
    """PowSyBl has every ratio on the first side. For one that is really on the second, its steps
    keep the impedance and the admittance the same as seen from the first."""
    found = states.values()
    return (
        not changer.is_phase_shifter
        and not is_constant(state.impedance for state in found)
        and is_constant(state.impedance * state.ratio**2 for state in found)
        and is_constant(state.shunt_at_bus for state in found)
    )
