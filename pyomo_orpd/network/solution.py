"""What a solve found for one grid, in per unit and radians: the source of all that users see."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class BusState(NamedTuple):
    vm: float
    va: float
    load: complex  # as the model has it, less what users inject
    price: complex | None = None  # of a unit of active and of reactive load, in the objective


class Flows(NamedTuple):
    """The power into the from and the to end."""

    pf: float
    qf: float
    pt: float
    qt: float


class State(NamedTuple):
    """Of a device. The setting is a ratio, or a number of steps."""

    position: float
    setting: float
    moved: float


@dataclass(frozen=True, eq=False)
class Solution:
    """A power flow, or a dispatch that passed the recheck. Tables are by the elements' names."""

    losses: float  # all that is generated or injected, less the load
    buses: Mapping[str, BusState]
    generators: Mapping[str, complex]
    branches: Mapping[str, Flows]
    dc_lines: Mapping[str, Flows]
    taps: Mapping[str, State]
    shunts: Mapping[str, State]
    injectors: Mapping[str, complex] = field(default_factory=dict)
    others: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by further kind
    # By generator, for the plants that regulate as the case has them do, with the same bus and the
    # same share. At a reactive limit, such a plant does not reach its set-point.
    voltage_set_points: Mapping[str, float] = field(default_factory=dict)

    def set_point_of(self, generator: str, held_bus: str) -> float:
        """Return the voltage set-point with which a generator arrives at this solution."""
        return self.voltage_set_points.get(generator, self.buses[held_bus].vm)


class Finding(NamedTuple):
    """A limit that is broken, or one reason why there is no dispatch.

    Attributes
    ----------
    kind
        `"shortage"` or `"surplus"` of power at a bus, or a `"limit"` that would have to give.
    element, quantity
        Where, and of what: `"bus 3"` and `"reactive power"`, for example.
    amount, unit, per_unit
        By how much: in `unit`, and per unit.
    """

    kind: str
    element: str
    quantity: str
    amount: float = 1.0
    unit: str = ""
    per_unit: float = 1.0

    def times(self, size: float) -> "Finding":
        """From the finding for 1 per unit, that for `size`."""
        return self._replace(amount=size * self.amount, per_unit=size)

    def as_broken(self) -> str:
        return f"{self.element}: the {self.quantity} is passed by {self.amount:.4g} {self.unit}"

    def __str__(self) -> str:
        size = f"{self.amount:.4g} {self.unit}".strip()
        if self.unit not in ("", "p.u."):
            size += f" ({self.per_unit:.4g} p.u.)"
        if self.kind == "limit":
            return f"{self.element}: the {self.quantity} would have to give by {size}"
        verb = "lacks" if self.kind == "shortage" else "has a surplus of"
        return f"{self.element} {verb} {size} of {self.quantity}"
