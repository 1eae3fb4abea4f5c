"""The power flows of many outages, from one factorisation of the intact grid's Jacobian.

An open branch changes four of its rows, and a plant that reaches a limit changes one. Both are made
up for by a small dense system, which is *compensation*, or the Woodbury identity. The steps then
converge linearly, to the solution that Newton's method finds.

So that no row or column ever comes or goes, the equations have a wider form than in `newton`:

    columns    angles, with each island's slack in its reference's place; sizes; plants' powers
    rows       active powers; reactive powers; plants' duties
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.messages import hidden_warnings
from pyomo_orpd.network.newton import LONGEST_RISE, Places, Voltages, slopes
from pyomo_orpd.network.power_flow import MOST_SWITCHES, Flow
from pyomo_orpd.network.voltage_control import Duties, Reals

MOST_STEPS = 25  # by then Newton's method would have been quicker: most outages take about six


class Jacobian:
    """That of a power flow at some state, factorised. Raises `RuntimeError` if it is singular."""

    def __init__(self, flow: Flow, state: Voltages) -> None:
        self.flow, self.state, self.duties = flow, state, flow.control.duties()
        self.buses, self.plants = buses, plants = len(flow.index), len(flow.control.bus)
        self.references = np.array([flow.index[bus] for bus in flow.island], int)
        # The columns of what duties speak of
        self.watched = np.concatenate([buses + flow.control.target, 2 * buses + np.arange(plants)])
        self.factors = splu(self._matrix())
        self._responses = np.zeros((plants, 2 * plants))
        self._is_known = np.zeros(plants, bool)

    def responses(self, plants: Places) -> Reals:
        """How what is watched follows the value of each of these plants' duties: a row for each."""
        if len(new := plants[~self._is_known[plants]]):
            self._responses[new] = self.inverse(2 * self.buses + new)[self.watched].T
            self._is_known[new] = True
        return self._responses[plants]

    def inverse(self, places: Places, transposed: bool = False) -> Reals:
        """Some columns of the inverse, or of its transpose."""
        units = np.zeros((self.factors.shape[0], len(places)), order="F")
        units[places, np.arange(len(places))] = 1
        return self.factors.solve(units, "T" if transposed else "N")

    def _matrix(self) -> sparse.csc_array:
        equations, duties, each = self.flow.equations, self.duties, np.arange(self.plants)

        def placed(values: Reals, rows: Places, columns: Places, *shape: int) -> sparse.csr_array:
            return sparse.csr_array((values, (rows, columns)), shape)

        by_angle, by_size = equations.derivatives(self.state.v)
        count, islands = self.buses, np.arange(len(self.references))
        slack = placed(np.ones(len(islands)), islands, self.references, len(islands), count)
        turning = sparse.diags_array((~equations.is_reference).astype(float))
        by_plant = placed(np.full(len(each), -1j), self.flow.control.bus, each, count, len(each))
        power = sparse.hstack([by_angle @ turning - equations.shares @ slack, by_size, by_plant])
        values = np.concatenate([np.ones(len(each)), duties.weight])
        columns = self.watched[np.concatenate([duties.first, duties.second])]
        of_plants = placed(values, np.tile(each, 2), columns, len(each), power.shape[1])
        matrix = sparse.csc_array(sparse.vstack([power.real, power.imag, of_plants]))
        matrix.eliminate_zeros()
        return matrix


def compensated(intact: Jacobian, flow: Flow, opened: Places, tolerance: float) -> Voltages | None:
    """Solve a `flow` that is the intact one without some branches, within reactive limits.

    None if the steps do not converge, which does not mean that there is none.
    """
    with np.errstate(all="ignore"), hidden_warnings(linalg.LinAlgWarning):
        try:
            return _Compensation(intact, flow, opened).solve(tolerance)
        except np.linalg.LinAlgError:
            return None


class _Compensation:
    def __init__(self, intact: Jacobian, flow: Flow, opened: Places) -> None:
        self._intact, self._flow = intact, flow
        buses = np.unique(np.concatenate([flow.from_bus[opened], flow.to_bus[opened]]))
        self._places = places = np.concatenate([buses, intact.buses + buses])
        lost, columns = _block(intact, opened, buses), intact.inverse(places)
        # The open grid's inverse is the intact one's, plus this times its rows at `places`.
        self._update = columns @ np.linalg.solve(np.eye(len(places)) - lost @ columns[places], lost)
        self._of_duties = intact.inverse(places, transposed=True)[2 * intact.buses :]
        self._take_duties()

    def solve(self, tolerance: float) -> Voltages | None:
        intact, flow, control = self._intact, self._flow, self._flow.control
        count, start = intact.buses, intact.state
        x: Reals = np.concatenate(
            [start.angle, abs(start.v), intact.flow.needed(start)[control.bus]]
        )
        x[intact.references] = start.slack
        for _ in range(MOST_STEPS):
            look_at_clock()
            angle, size, reactive = np.split(x, [count, 2 * count])
            angle = np.where(flow.equations.is_reference, start.angle, angle)
            state = Voltages(size * np.exp(1j * angle), angle, x[intact.references])
            lack = flow.scheduled + flow.equations.shares @ state.slack
            lack -= flow.equations.power(state.v)
            lack[control.bus] += 1j * reactive
            if has_moved := control.update_limits(size, partial(flow.outputs, state)):
                self._take_duties()
            of_duties = intact.duties.value - _sides(intact.duties, x[intact.watched])
            step = self._step(x, np.concatenate([lack.real, lack.imag, of_duties]))
            if step is None or not abs(step[count : 2 * count]).max() <= LONGEST_RISE:
                return None
            if (
                max(abs(lack).max(), abs(step[intact.watched]).max(initial=0)) <= tolerance
                and not has_moved
            ):
                return state
            x = x + step
        return None

    def _step(self, x: Reals, lack: Reals) -> Reals | None:
        """With the plants switched as the linear equations say, which takes no sparse solve."""
        intact, control = self._intact, self._flow.control
        step = self._solve(lack)
        unswitched = (x + step)[intact.watched]
        control.forget_returns()
        for _ in range(MOST_SWITCHES):
            offsets = self._offsets(self._duties.value - _sides(self._duties, unswitched))
            if not control.switch(*np.split(unswitched + offsets @ self._responses, 2)):
                break
            self._take_duties()
        else:
            return None
        if not len(offsets):
            return step
        lack = np.zeros(len(x))
        lack[2 * intact.buses + self._changed] = offsets
        return step + self._solve(lack)

    def _solve(self, lack: Reals) -> Reals:
        """With the branches open, and the duties of the intact grid."""
        step = self._intact.factors.solve(lack)
        return step + self._update @ step[self._places]

    def _take_duties(self) -> None:
        """A changed duty is met by an offset on the value of the plant's old one."""
        intact, duties = self._intact, self._flow.control.duties()
        is_changed = np.any(np.array(duties) != np.array(intact.duties), axis=0)
        self._changed = changed = np.flatnonzero(is_changed)
        self._duties = Duties._make(each[changed] for each in duties)
        self._responses = intact.responses(changed)
        self._responses += self._of_duties[changed] @ self._update[intact.watched].T
        self._offsets: Callable[[Reals], Reals] = np.asarray
        if len(changed):
            factors = linalg.lu_factor(_sides(self._duties, self._responses).T, check_finite=False)
            self._offsets = partial(linalg.lu_solve, factors, check_finite=False)


def _sides(duties: Duties, watched: Reals) -> Reals:
    """The left ones, for a vector of what is watched or for each row of a matrix."""
    sides = watched[..., duties.first]
    return sides + duties.weight * watched[..., duties.second] if duties.weight.any() else sides


def _block(intact: Jacobian, branches: Places, buses: Places) -> Reals:
    """What some branches add to the Jacobian, in the rows and columns of their buses."""
    rows, columns, by_angle, by_size = slopes(*intact.flow.entries(branches), intact.state.v)
    by_angle = by_angle * ~intact.flow.equations.is_reference[columns]
    rows, columns = np.searchsorted(buses, rows), np.searchsorted(buses, columns)
    block = np.zeros((len(buses), 2 * len(buses)), complex)
    np.add.at(block, (rows, columns), by_angle)
    np.add.at(block, (rows, len(buses) + columns), by_size)
    return np.vstack([block.real, block.imag])
