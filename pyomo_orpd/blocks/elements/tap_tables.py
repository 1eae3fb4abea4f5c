"""Phase shifters, and tap changers whose steps also change the angle or the impedance.

table_flow    the flows of the branch, whose ratio, shift and admittance are smooth in the position.
              Lifted, the sum of the steps' flows
step          for each allowed state, the block of `blocks.piece` on that state's own branch
steps_whole   the shares add up to 1, and the steps' products to those of the two buses
step_voltage  each step keeps the limits of both voltages, times its share
cut           in SDR3, it keeps the ratings too

That is the convex hull of the branch's own relaxations in all its states, in every relaxation.
"""

import cmath
from collections.abc import Hashable, Iterator
from itertools import accumulate, combinations_with_replacement
from typing import Any

import pyomo.environ as pyo

from pyomo_orpd.blocks import phasors
from pyomo_orpd.blocks.control import ControlVariables
from pyomo_orpd.blocks.cuts import Cuts, voltage_limits
from pyomo_orpd.blocks.declaration import Declaration
from pyomo_orpd.blocks.device import DeviceData, Span
from pyomo_orpd.blocks.elements.branches import FLOWS, branch_flows
from pyomo_orpd.blocks.elements.devices import Devices, build_device
from pyomo_orpd.blocks.elements.kind import Grid, Prices, indexed
from pyomo_orpd.blocks.elements.tap_pieces import rating_cuts, transformer_of, voltages_of
from pyomo_orpd.blocks.interpolation import curve_through
from pyomo_orpd.blocks.lifting import Demands, LiftingData
from pyomo_orpd.blocks.phasors import Phasor
from pyomo_orpd.blocks.piece import Piece, PieceData
from pyomo_orpd.blocks.power_unit import power_unit
from pyomo_orpd.blocks.strengthening import Quantity, Strengthening
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import WHOLE_LINE, Expr, Range, linear_sum
from pyomo_orpd.network.equipment import Branch
from pyomo_orpd.network.solution import State
from pyomo_orpd.network.tap_tables import TapTable
from pyomo_orpd.solvers.conic.cones import Complex


class TapTableBlockData(DeviceData):
    position_name, hull_names = "position", ()
    equipment: TapTable

    def build(self, *index: Any, equipment: TapTable, control: ControlVariables | None) -> None:
        self.obey(equipment, control)

    def parameters(self) -> list[Expr]:
        """The ratio, the shift, and the conductance and susceptance in series and at the bus."""
        equipment, control = self.equipment, self.control
        columns = zip(
            *(_parameters(equipment.branch_at(s)) for s in equipment.settings), strict=True
        )
        may_stay = control.rules.counts_moves and equipment.offset(control.rules.home)
        found = []
        for column, present in zip(columns, _parameters(equipment.branch), strict=True):
            offset = present - column[int(control.rules.home)] if may_stay else 0
            stays = offset * (1 - control.moved) if offset else 0
            found.append(curve_through(column)(control.position) + stays)
        return found

    def branch(self) -> Branch:
        """In the allowed state that is nearest to the variables' values."""
        return self.equipment.branch_at(self.chosen().setting)

    def allowed(self, limits: Range = WHOLE_LINE) -> Span:
        low, high = self.control.ranges()[0]
        if not self.is_discrete or low < 0 or high > self.control.rules.last:
            raise ModelError(
                f"{self.control.position.name!r} has a meaning only at the whole numbers from 0 to "
                f"{self.control.rules.last}, which its table lists: keep it an integer within those"
            )
        return super().allowed(limits)

    @property
    def states(self) -> tuple[State, ...]:
        """Of the span. If that is empty any will do, as the mixture is then infeasible."""
        return self.span.states or (self.state(0, 1),)

    def steps(self) -> list[PieceData]:
        return [
            self.parent_block().relaxation.step[self.index(), n] for n in range(len(self.states))
        ]

    def add_mixture(self, v_squared: Expr, v_range: Range) -> None:
        """Its weights are the steps' shares, which are tied to the voltages already."""
        mixture = self._mix(len(self.span.states), 1.0, (1.0, 1.0))
        for weight, step in zip(mixture.weights, self.steps(), strict=False):
            mixture.add(weight == step.share)


class TapTableBlock(Declaration, member=TapTableBlockData):
    """Its members are built by a rule, as each has a table of its own."""


class TapTables(Devices):
    name, products = "tap_tables", ("table_flow",)

    def devices(self, grid: Grid) -> Iterator[tuple[TapTableBlockData, str]]:
        return ((tap, tap.equipment.branch.from_bus) for tap in grid.tap_table.values())

    def add_variables(self, grid: Grid) -> None:
        grid.tap_table = TapTableBlock.container(list(grid.case.tap_tables), rule=_build)
        grid.require("tap_table")

    def add_equations(self, grid: Grid) -> None:
        flows = {
            (name, symbol): flow
            for name, tap in grid.tap_table.items()
            for symbol, flow in zip(FLOWS, _exact_flows(grid, tap), strict=True)
        }
        grid.table_flow = indexed(pyo.Expression, flows)

    def lift(self, grid: Grid, relaxation: LiftingData, demands: Demands) -> None:
        if not grid.case.tap_tables:
            return
        index = [(name, n) for name, tap in grid.tap_table.items() for n in range(len(tap.states))]
        relaxation.unit = power_unit(grid.case.network)
        relaxation.step = Piece.container(index, rule=_build_step)
        relaxation.steps_whole, relaxation.step_voltage = pyo.ConstraintList(), pyo.ConstraintList()
        super().lift(grid, relaxation, demands)

    def lift_device(self, grid: Grid, relaxation: LiftingData, name: str, demands: Demands) -> Expr:
        tap = grid.tap_table[name]
        steps = tap.steps()
        flows = zip(*(_flows(step, tap.equipment.branch) for step in steps), strict=True)
        for symbol, parts in zip(FLOWS, flows, strict=True):
            grid.table_flow[name, symbol].expr = sum(parts)
        relaxation.note(tap, *map(relaxation.steps_whole.add, _sums(grid, tap)))
        for step in steps:
            relaxation.note(tap, *step.component_data_objects((pyo.Var, pyo.Constraint)))
            for voltage in voltages_of(grid, step):
                limits = voltage_limits(tap, voltage, step.share)
                rows = (linear_sum(row, limits.terms) >= 0 for row in limits.rows())
                relaxation.note(tap, *map(relaxation.step_voltage.add, rows))
        return linear_sum([state.setting for state in tap.states], [step.share for step in steps])

    def cuts(self, grid: Grid, relaxation: LiftingData, model: pyo.Block) -> Iterator[Cuts]:
        for name, tap in grid.tap_table.items():
            for step in tap.steps() if name in relaxation.placement.current_limits else ():
                yield from (voltage_limits(tap, v, step.share) for v in voltages_of(grid, step))
                yield from rating_cuts(grid, tap, step)

    def strengthen(self, grid: Grid, strengthening: Strengthening) -> None:
        """The share of all steps up to one is 0 or 1, so a split parts the range in two."""
        for tap in grid.tap_table.values():
            rising = sorted(zip(tap.states, tap.steps(), strict=True), key=lambda s: s[0].setting)
            for count, share in enumerate(accumulate(step.share for _, step in rising[:-1])):
                quantity = Quantity(share, 1.0, (1, 1), (0, 1), whole=True)
                strengthening.add(quantity, ("steps", tap.index(), count))

    def solution(self, grid: Grid, prices: Prices) -> dict[str, State]:
        return {name: tap.chosen() for name, tap in grid.tap_table.items()}


def _build(tap: TapTableBlockData, name: str) -> None:
    build_device(tap, tap.parent_block().case.tap_tables[name])


def _parameters(branch: Branch) -> tuple[float, ...]:
    series, shunt = branch.admittance, branch.from_shunt
    return branch.ratio, branch.shift, series.real, series.imag, shunt.real, shunt.imag


def _exact_flows(grid: Grid, tap: TapTableBlockData) -> list[Expr]:
    """They are linear in the series admittance, so its two parts are taken one at a time."""
    branch = tap.equipment.branch._replace(shift=0.0)
    ratio, shift, g, b, shunt_g, shunt_b = tap.parameters()
    k, m = branch[:2]
    size, angle = grid.vm[k] * grid.vm[m] / ratio, grid.va[k] - grid.va[m] - shift
    cross = Complex(size * pyo.cos(angle), size * pyo.sin(angle))

    def flows(admittance: complex, charging: complex) -> list[Expr]:
        part = branch._replace(admittance=admittance, charging=charging)
        return branch_flows(part, 1.0, (grid.vm[k] / ratio) ** 2, cross, grid.vm[m] ** 2)

    parts = zip(flows(1 + 0j, 0), flows(1j, 0), flows(0j, branch.charging), strict=True)
    found = [g * of_g + b * of_b + rest for of_g, of_b, rest in parts]
    if tap.equipment.shunt:  # the branch's own equations add the present one
        found[0] += (shunt_g - branch.from_shunt.real) * grid.vm[k] ** 2
        found[1] -= (shunt_b - branch.from_shunt.imag) * grid.vm[k] ** 2
    return found


def _build_step(step: PieceData, name: str, number: int) -> None:
    relaxation = step.parent_block()
    tap = (grid := relaxation.parent_block()).tap_table[name]
    branch = tap.equipment.branch_at(tap.states[number].setting)
    transformer = transformer_of(grid, branch, branch.ratio, relaxation.unit)
    step.build(transformer=transformer, limits=(1 / branch.ratio,) * 2)


def _flows(step: PieceData, present: Branch) -> list[Expr]:
    """Without the present shunts at the buses, which the branch's own equations add."""
    scale = step.transformer.scale
    ends = ("k", "f", present.from_shunt), ("m", "t", present.to_shunt)
    powers = (step.product({v: 1.0}, {i: scale, v: -shunt}) for v, i, shunt in ends)
    return [part for power in powers for part in power]


def _sums(grid: Grid, tap: TapTableBlockData) -> Iterator[Expr]:
    """The two voltages are nearly equal, so they are matched in a difference."""
    branch, products, steps = tap.equipment.branch, grid.relaxation.products, tap.steps()
    buses: dict[Hashable, str] = {"k": branch.from_bus, "m": branch.to_bus}
    yield sum(step.share for step in steps) == 1

    stiffness = abs(branch.admittance) / steps[0].transformer.scale
    across: Phasor = {"k": stiffness / cmath.rect(branch.ratio, branch.shift), "m": -stiffness}
    basis: list[Phasor] = [{"k": 1.0}, across]
    for a, b in combinations_with_replacement(basis, 2):
        whole = phasors.product(lambda i, j: products.product(buses[i], buses[j]), a, b)
        real, imag = zip(*(step.product(a, b) for step in steps), strict=True)
        yield whole.real == sum(real)
        if a is not b:
            yield whole.imag == sum(imag)
