"""The solves of the search for which gates to open, and what their multipliers say."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple

import numpy as np

from pyomo_orpd.search.gates import Gates
from pyomo_orpd.search.settings import ChoosingSettings
from pyomo_orpd.search.state import HOPELESS, WHOLE, Mask, Search
from pyomo_orpd.solvers.conic.problem import Indices, Vector
from pyomo_orpd.solvers.nlp.implied import ImplyingSolver
from pyomo_orpd.solvers.nlp.point import Point


class Choice(NamedTuple):
    """Some open gates, and the solution with them."""

    is_open: Mask
    point: Point
    excess: float  # over the rules
    need: float = 0.0  # how far the gates that were only ajar have opened, in all


class Trials:
    """Solves with chosen gates. `prices` are what the objective charges for opening each."""

    def __init__(
        self, search: Search, gates: Gates, start: Vector, settings: ChoosingSettings
    ) -> None:
        assert isinstance(search.solver, ImplyingSolver)
        self.search, self.gates, self._solver = search, gates, search.solver
        program, integers = search.solver.program, search.integers
        self._places = np.searchsorted(integers, gates.columns)
        gradient = program.gradient(start)
        self.prices = gradient[gates.columns] * gates.signs
        self.is_flat = not np.delete(gradient, integers).any()  # the objective only counts
        self._cost_of_need = settings.cost_of_need * program.steepest(start)
        # The position of each gate's own device, as a place among the integer variables; or −1.
        is_position = ~search.has_priority
        devices = gates.neighbours[:, integers].multiply(is_position).tocsr()
        self._devices: Indices = np.where(devices.sum(axis=1) == 1, devices.argmax(axis=1), -1)
        self._of_plants = np.setdiff1d(program.integers, integers)
        self._iterations = [HOPELESS // 2]  # a guess, and then those of each solve

    @property
    def mean_iterations(self) -> float:
        """What a trial has cost so far. The few cold solves that failed slowly say little."""
        return float(np.minimum(self._iterations, 2 * HOPELESS).mean())

    def without_rules(self) -> AbstractContextManager[None]:
        """A choice may break the rules on the way. It is only recorded if it keeps them."""
        return self._solver.ignoring(self.gates.rules)

    @contextmanager
    def by_ipopt(self, is_wanted: bool = True) -> Iterator[None]:
        """The scout fails on many feasible programs whose objective is very steep, or flat."""
        had_scout = self._solver.has_scout
        self._solver.has_scout = had_scout and not is_wanted
        try:
            yield
        finally:
            self._solver.has_scout = had_scout

    def solve(
        self,
        is_open: Mask,
        start: Vector | Point | Choice,
        *,
        ajar: Mask | None = None,
        cutoff: float = math.inf,
        rounds_all: bool = False,
    ) -> Choice | None:
        """Solve with some gates open, and with their devices at whole positions.

        Parameters
        ----------
        start
            If it is a choice, the devices of its open gates stay put, unless `rounds_all`.
        ajar
            Closed gates that may open in part, at a high cost.
        cutoff
            A solution that is no better than this is returned without being rounded.
        """
        search, before = self.search, self._solver.iterations
        low, high = self.limits(is_open)
        loose = self._devices_of(is_open)
        if isinstance(start, Choice):
            staying = self._devices_of(is_open & start.is_open & (not rounds_all))
            start, loose = start.point, np.setdiff1d(loose, staying)
            low[staying] = high[staying] = search.nearest(search.values(start))[staying]
        tilt = np.zeros(len(low))
        if ajar is not None:
            places = self._places[ajar]
            low[places], high[places] = search.low[places], search.high[places]
            tilt[places] = self._cost_of_need * (self.gates.sizes * self.gates.signs)[ajar]
            start = start if isinstance(start, Point) else self._opened(start, ajar)
        # With gates ajar the program is seldom infeasible, so a failure is the solver's.
        is_optional = ajar is None and isinstance(start, Point)
        if isinstance(start, Point) and not self._solver.has_scout:
            start = start._replace(is_final=True)  # or IPOPT would take it for nearly solved
        point = search.within(low, high, start, trial=is_optional, tilt=tilt, exact=True)
        if point.value < cutoff:
            point = self._rounded(point, low, high, loose, start, tilt)
        self._iterations.append(self._solver.iterations - before)
        return self._choice(is_open, point, ajar)

    def closed(self, start: Vector) -> Choice | None:
        return self.solve(np.zeros(len(self._places), bool), start)

    def widest(self, start: Vector | Point) -> Choice | None:
        """Solve with every gate open, and with the devices free between their positions."""
        is_open = np.ones(len(self._places), bool)
        point = self.search.within(*self.limits(is_open), start)
        return self._choice(is_open, point)

    def incumbent(self) -> Choice | None:
        if (best := self.search.best) is None:
            return None
        return Choice(self.gates.openness(best.x) > 0.5, best, 0.0)

    def limits(self, is_open: Mask) -> tuple[Vector, Vector]:
        """Return the bounds of the integer variables, with the gates fixed."""
        low, high = self.search.low.copy(), self.search.high.copy()
        values = np.clip(self.gates.values(is_open), low[self._places], high[self._places])
        low[self._places] = high[self._places] = values
        return low, high

    def limits_of(self, choice: Choice) -> tuple[Vector, Vector]:
        """Return `limits`, with the devices of the closed gates fixed too."""
        low, high = self.limits(choice.is_open)
        x = self.search.values(choice.point)
        held = np.setdiff1d(self._devices_of(~choice.is_open), self._devices_of(choice.is_open))
        held = held[(x == np.round(x))[held]]
        low[held] = high[held] = x[held]
        return low, high

    def promises(self, choice: Choice) -> Vector:
        """Return what opening each gate would gain to first order, before its price."""
        gates, point = self.gates, choice.point
        own = np.maximum(0, point.on_x[gates.columns] * gates.signs + self.prices)
        return (own + self._of_leaving_limits(point)) * self._is_free()

    def pressures(self, choice: Choice) -> Vector:
        """Rank the gates that were ajar: by how far each has opened, or how nearly it would."""
        gates, point = self.gates, choice.point
        slopes = point.on_x[gates.columns] * gates.signs + self._of_leaving_limits(point)
        return gates.needs(point.x) + np.minimum(0, slopes) / (self._cost_of_need * gates.sizes)

    def _of_leaving_limits(self, point: Point) -> Vector:
        """A plant at a reactive limit does not feel its set-point, but a change could free it."""
        columns = self._of_plants
        gains = np.maximum(0, -point.on_x[columns]) * (point.x[columns] > 0.5)
        return self.gates.neighbours[:, columns] @ gains

    def _is_free(self) -> Mask:
        return (self.search.low < self.search.high)[self._places]

    def _devices_of(self, chosen: Mask) -> Indices:
        return np.unique(self._devices[chosen & (self._devices >= 0)])

    def _opened(self, x: Vector, chosen: Mask) -> Vector:
        """With a gate open, its plant starts off its limit, and so feels what the gate can do."""
        x = x.copy()
        x[self.gates.columns[chosen]] = self.gates.open_at[chosen]
        return x

    def _rounded(
        self,
        point: Point,
        low: Vector,
        high: Vector,
        loose: Indices,
        start: Vector | Point,
        tilt: Vector,
    ) -> Point:
        """Fix the `loose` positions at the nearest whole values, or failing that at the others.

        A single device that would stay where it was is moved by a step, as its gate is open.
        """
        search, x = self.search, self.search.values(point)[loose]
        if (low == high)[loose].all():
            return point
        was = (start.x if isinstance(start, Point) else start)[search.integers][loose]
        nearest = np.round(x)
        other = np.where(abs(x - nearest) > WHOLE, nearest + np.sign(x - nearest), nearest)
        stays = len(loose) == 1 and abs(nearest - was).max() <= WHOLE
        tries = [other, nearest] if stays else [nearest, other]
        for whole in tries[: 1 + (nearest != other).any()]:
            low[loose] = high[loose] = np.clip(whole, search.low[loose], search.high[loose])
            rounded = search.within(low, high, point, trial=True, tilt=tilt, exact=True)
            if rounded.solved:
                break
        return rounded

    def _choice(self, is_open: Mask, point: Point, ajar: Mask | None = None) -> Choice | None:
        if not point.solved:
            return None
        excess, search = self.gates.excess(is_open), self.search
        if ajar is not None:
            return Choice(is_open, point, excess, float(self.gates.needs(point.x)[ajar].sum()))
        values = search.values(point)
        is_whole = (values == search.nearest(values)).all()
        if is_whole and not excess and point.value < search.value:
            search.record(point)
        return Choice(is_open, point, excess)
