"""What tap changers and switched shunts do alike, as kinds of element."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from pyomo_orpd.blocks.device import DeviceData
from pyomo_orpd.blocks.elements.kind import Grid, Kind
from pyomo_orpd.blocks.lifting import Demands, LiftingData
from pyomo_orpd.blocks.strengthening import Strengthening
from pyomo_orpd.deadline import in_time, look_at_clock
from pyomo_orpd.modeling import Expr
from pyomo_orpd.network.controls import Device


class Devices(Kind):
    """A device's variables enter a relaxation only if something besides the network uses them.

    Then they get a mixture. Otherwise they are derived from the lifted variables after a solve.
    """

    is_plain = True

    def devices(self, grid: Grid) -> Iterator[tuple[Any, str]]:
        """Each block, with the bus whose voltage it acts on."""
        raise NotImplementedError

    def lift_device(self, grid: Grid, relaxation: LiftingData, name: str, demands: Demands) -> Expr:
        """Add the hull of one device. Returns its setting, in the lifted variables."""
        raise NotImplementedError

    def check(self, grid: Grid) -> None:
        for device, _ in in_time(self.devices(grid)):
            device.allowed()

    def fit(self, grid: Grid, relaxation: LiftingData, demands: Demands) -> None:
        for device, _ in in_time(self.devices(grid)):
            device.fit_span()
            relaxation.rely_on({*device.own_constraints(), *device.control.constraints()})
            for var in device.variables():
                relaxation.fit(var, demands.limits.get(var, ()))

    def lift(self, grid: Grid, relaxation: LiftingData, demands: Demands) -> None:
        for device, bus in in_time(self.devices(grid)):
            setting = self.lift_device(grid, relaxation, device.index(), demands)
            control = device.control
            relaxation.derived[control.position] = device.position_of(setting)
            if control.rules.counts_moves:
                relaxation.derived[control.moved] = 1.0
            is_used = any(var in demands.used for var in device.variables())
            if is_used or device.needs_mixture:
                _add_mixture(grid, relaxation, device, bus)

    def replaced_constraints(self, grid: Grid, relaxation: LiftingData) -> Iterator[ConstraintData]:
        for device, _ in self.devices(grid):
            yield from device.replaced_constraints()

    def refresh(self, grid: Grid, relaxation: LiftingData, model: pyo.Block) -> None:
        """Bring in a device whose variables have since been given something to meet."""

        def is_restricted(var: pyo.Var) -> bool:
            is_whole = var.is_integer() and not var.fixed
            return is_whole or relaxation.present(var, model) != relaxation.fitted(var)

        for device, bus in self.devices(grid):
            if not device.has_mixture and (
                device.control.is_shared or any(map(is_restricted, device.variables()))
            ):
                _add_mixture(grid, relaxation, device, bus)

    def strengthen(self, grid: Grid, strengthening: Strengthening) -> None:
        for device, _ in self.devices(grid):
            if device.has_mixture and device.span.states:
                for weight in device.mixture.weight.values():
                    strengthening.add_integer(weight)


def build_device(block: DeviceData, equipment: Device) -> None:
    """Build a member of a grid's `tap` or `shunt`, on the control of that name if there is one."""
    look_at_clock()
    controls, name = block.parent_block().controls, equipment.control.name
    block.build(equipment=equipment, control=controls.get(name))
    controls[name] = block.control


def _add_mixture(grid: Grid, relaxation: LiftingData, device: DeviceData, bus: str) -> None:
    for var in device.variables():
        del relaxation.derived[var]
    low, high = relaxation.fitted(grid.vm[bus])
    device.add_mixture(relaxation.products.square[bus], (low**2, high**2))
