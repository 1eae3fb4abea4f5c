"""A linear prediction of what each control does to the limits and the losses, around one state."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_orpd.network.case import Case
from pyomo_orpd.network.controls import Bank
from pyomo_orpd.network.newton import Phasors
from pyomo_orpd.network.sensitivities import Change, Sensitivities
from pyomo_orpd.network.voltage_control import Reals
from pyomo_orpd.search.advice.controls import Control, setting_at, value_of
from pyomo_orpd.search.advice.states import Grid, Point, State

TINY = 1e-12  # a slope below this is what rounding leaves of none


class LinearModel:
    """Raises `RuntimeError` if a Jacobian is singular."""

    def __init__(self, grid: Grid, state: State) -> None:
        self.grid, self.state = grid, state
        self._place = {control: place for place, control in enumerate(grid.controls)}
        self._parts = [_Part(grid, state, point) for point in state.points]
        self._columns: dict[Control, Reals] = {}
        self._curvatures: dict[Control, float] = {}

    def changes(self, control: Control, values: Reals) -> Reals:
        """Return how far a control is in effect changed by going to each of some values.

        A set-point has no effect beyond the voltage at which its plants reach a reactive limit.
        """
        if (reach := self._parts[0].reach.get(control)) is None:
            return values - self.state.value(control)
        voltage, lowest, highest = reach
        return np.clip(values - voltage, lowest, highest)

    def slopes(self, controls: Sequence[Control]) -> Reals:
        """Return the slopes of all excesses, with a column for each control."""
        self._work_out(controls)
        return np.column_stack([self._columns[control] for control in controls])

    def curvature(self, control: Control) -> float:
        """Return half the second derivative of the losses, as far as the branches' flows show."""
        self._work_out([control])
        return self._curvatures[control]

    def possible_gains(self, weights: Reals) -> Reals:
        """Return by how much each control alone can lower a weighted sum of the excesses."""
        ends = np.cumsum([part.by_state.shape[0] for part in self._parts])
        own = np.split(weights * self.grid.scale, ends[:-1])
        pairs = zip(self._parts, own, strict=True)
        slopes = np.sum([part.gradient(part.by_state.T @ each) for part, each in pairs], axis=0)
        controls = zip(self.grid.controls, slopes, strict=True)
        return np.array([(-slope * self.changes(k, k.levels)).max() for k, slope in controls])

    def slopes_of_losses(self) -> Reals:
        """Return the slope of the losses, for every control at once."""
        return self._parts[0].gradient(self._parts[0].sensitivities.loss_slopes())

    def _work_out(self, controls: Sequence[Control]) -> None:
        if not (new := [control for control in controls if control not in self._columns]):
            return
        responses = [part.response([self._place[k] for k in new]) for part in self._parts]
        pairs = zip(self._parts, responses, strict=True)
        slopes = np.vstack([part.by_state @ response for part, response in pairs])
        self._columns.update(zip(new, slopes.T * self.grid.scale, strict=True))
        curvatures = self._parts[0].resistances @ responses[0] ** 2
        self._curvatures.update(zip(new, curvatures.tolist(), strict=True))


class _Part:
    """The prediction for one power flow.

    Attributes
    ----------
    by_state
        The slopes of the excesses by the state. Those of a limit at which a plant stops are zero.
    reach
        For each voltage set-point in the intact grid: the voltage now, and how far it can fall and
        rise before the plants reach a reactive limit.
    """

    def __init__(self, grid: Grid, state: State, point: Point) -> None:
        self._case, self._point = grid.case, point
        self.sensitivities = found = Sensitivities(
            point.flow, point.voltages, point.readings.limits
        )
        self.reach: dict[Control, tuple[float, float, float]] = {}
        changes = {each: self._change(each, state.value(each)) for each in grid.controls}
        if point is state.points[0]:
            changes |= self._with_reach([each for each in changes if each.kind == "voltage"])
        size, unknowns = found.by_unknowns.shape
        self._disturbances = _columns([each.disturbance for each in changes.values()], unknowns)
        self._direct = _columns([each.direct for each in changes.values()], size)
        is_free = sparse.diags_array((~self._stops_a_plant()).astype(float))
        self.by_state = is_free @ point.readings.slopes(np.abs(point.voltages.v))

    def response(self, places: list[int]) -> Reals:
        """Return the slopes of the state, with a column for each of some controls."""
        unknowns = self.sensitivities.jacobian.factors.solve(
            self._disturbances[:, places].toarray()
        )
        return self.sensitivities.by_unknowns @ unknowns + self._direct[:, places].toarray()

    def gradient(self, by_state: Reals) -> Reals:
        """Return the slopes of a weighted sum over the state, for every control."""
        multipliers = self.sensitivities.multipliers(by_state)
        return self._disturbances.T @ multipliers + self._direct.T @ by_state

    @cached_property
    def resistances(self) -> Reals:
        """A weight for each entry of the state, so that `Σ weight·entry²` is the series losses."""
        flow, limits = self._point.flow, self._point.readings.limits
        impedances = np.array([1 / branch.admittance for branch in flow.network.branches.values()])
        weights = np.zeros(limits.size)
        each = np.maximum(impedances.real, 0) / abs(self._point.voltages.v[flow.to_bus]) ** 2
        for symbol in "pt", "qt":
            weights[limits.starts[symbol] : limits.starts[symbol] + len(each)] = each
        return weights

    def _stops_a_plant(self) -> NDArray[np.bool_]:
        control = self._point.flow.control
        plants = zip(control.plants.values(), control.is_unlimited, strict=True)
        stop = {name for plant, is_unlimited in plants if not is_unlimited for name in plant[0]}
        sides = self._point.readings.limits.sides
        return np.array([limit.name in stop and limit.stops_a_plant for _, limit in sides])

    def _change(self, control: Control, value: float) -> Change:
        """Return what one more unit of a control's value changes, if it is in service."""
        found, network = self.sensitivities, self._point.flow.network
        change, point = Change([], []), control.set_point
        if point is None:
            for name, slope in _device_slopes(self._case, control, value).items():
                if control.kind == "tap" and name in network.branches:
                    _add(change, found.of_branch(name, slope))
                elif control.kind == "shunt" and (bus := self._bus_of_bank(name)) is not None:
                    _add(change, found.of_shunt(bus, complex(slope[0])))
        elif point.kind == "voltage":
            change = found.of_set_point(found.plants_of(point.generators))
        else:
            symbol = "qg" if point.generators else "q_injector"
            elements = network.generators if point.generators else network.injectors
            if point.name in elements:
                change = found.of_reactive_power(symbol, point.name, elements[point.name].bus)
        return change

    def _bus_of_bank(self, name: str) -> str | None:
        """Return where a bank is, unless it is out. One that the controls add has no shunt yet."""
        network = self._point.flow.network
        bus = network.bus_of(self._case.bus_of_bank(name))
        is_lost = name in self._case.network.shunts and name not in network.shunts
        return None if is_lost or bus not in network.buses else bus

    def _with_reach(self, controls: list[Control]) -> dict[Control, Change]:
        """Fill in `reach`, and return the change for one more unit of each set-point's voltage.

        Plants at a limit act through their reactive power, as they do once they leave that limit.
        """
        found, flow, voltages = self.sensitivities, self._point.flow, self._point.voltages
        plants = [found.plants_of(each.set_point.generators) for each in controls if each.set_point]
        changes = [found.of_set_point(own) for own in plants]
        changes = [
            c if c.disturbance else found.of_limits(p) for c, p in zip(changes, plants, strict=True)
        ]
        count, regulation = len(flow.index), flow.control
        disturbances = _columns([each.disturbance for each in changes], found.by_unknowns.shape[1])
        responses = found.jacobian.factors.solve(disturbances.toarray()).T
        power, scaled = flow.needed(voltages)[regulation.bus], {}
        for control, own, change, response in zip(
            controls, plants, changes, responses, strict=True
        ):
            target = regulation.target[own[0]]
            rise, more = response[count + target], response[2 * count + own].sum()
            if abs(rise) < TINY:
                continue
            lowest, highest = -np.inf, np.inf
            if not regulation.is_unlimited[own].any() and more / rise > TINY:
                lowest = min(0.0, (regulation.q_min - power)[own].sum()) * rise / more
                highest = max(0.0, (regulation.q_max - power)[own].sum()) * rise / more
            self.reach[control] = float(abs(voltages.v[target])), lowest, highest
            scaled[control] = Change([(k, size / rise) for k, size in change.disturbance], [])
        return scaled


def _device_slopes(case: Case, control: Control, value: float) -> dict[str, Phasors]:
    """Return how each device's admittances follow the control, near one of its values."""
    assert control.positions is not None
    first, place = next(iter(control.devices.values())), int(np.searchsorted(control.levels, value))
    ends = control.positions[np.clip([place - 1, place + 1], 0, len(control.levels) - 1)]
    if ends[0] == ends[1]:  # the value is beyond the levels, or there is only one
        ends = np.array([0, first.control.last])

    def admittances(name: str, setting: float) -> Phasors:
        if isinstance(bank := control.devices[name], Bank):
            return np.array([bank.admittance(setting)])
        return np.array(case.branch_at(name, setting).two_port())

    found = {}
    for name, device in control.devices.items():
        low, high = (setting_at(device, end) for end in ends)
        low = device.present if low == high else low
        if device is first:
            width = value_of(first, high) - value_of(first, low)
        found[name] = (admittances(name, high) - admittances(name, low)) / (width or np.inf)
    return found


def _add(change: Change, more: Change) -> None:
    change.disturbance.extend(more.disturbance)
    change.direct.extend(more.direct)


def _columns(columns: list[list[tuple[int, float]]], size: int) -> sparse.csc_array:
    rows = [row for column in columns for row, _ in column]
    places = [place for place, column in enumerate(columns) for _ in column]
    values = [value for column in columns for _, value in column]
    return sparse.csc_array((values, (rows, places)), (size, len(columns)), dtype=float)
