"""The power flows of many outages, from one factorisation of the intact grid's Jacobian.

An open branch changes four of its rows, and a plant that reaches a limit changes one. Both are made
up for by a small dense system, which is *compensation*, or the Woodbury identity. The steps then
converge linearly, to the solution that Newton's method finds.

So that no row or column ever comes or goes, the equations have a wider form than in `newton`:

    columns    angles, with each island's slack in its reference's place; sizes; plants' powers
    rows       active powers; reactive powers; plants' control equations
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.messages import hidden_warnings
from pyomo_orpd.network.newton import LONGEST_RISE, Places, Voltages, side_by_side, slopes
from pyomo_orpd.network.power_flow import MOST_SWITCHES, Flow
from pyomo_orpd.network.voltage_control import ControlEquations, Reals

MOST_STEPS = 25  # by then Newton's method would have been quicker: most outages take about six


class Jacobian:
    """That of a power flow at some state, factorised. Raises `RuntimeError` if it is singular."""

    def __init__(self, flow: Flow, state: Voltages) -> None:
        self.flow, self.state, self.control_rows = flow, state, flow.control.equations()
        self.buses, self.plants = buses, plants = len(flow.index), len(flow.control.bus)
        self.references = np.array([flow.index[bus] for bus in flow.island], int)
        # The columns of the quantities that the control equations hold
        self.watched = np.concatenate([buses + flow.control.target, 2 * buses + np.arange(plants)])
        self.factors = splu(self._matrix())
        self._responses = np.zeros((plants, 2 * plants))
        self._is_known = np.zeros(plants, bool)

    def responses(self, plants: Places) -> Reals:
        """Return how the watched quantities follow each of these plants' right-hand sides."""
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
        equations, control_rows = self.flow.equations, self.control_rows
        count, each, shares = self.buses, np.arange(self.plants), equations.shares.tocoo()
        rows, columns, values = side_by_side(*equations.derivatives(self.state.v))
        values[np.isin(columns, self.references)] = 0  # the slacks take the place of those angles
        rows = np.concatenate([rows, shares.row, self.flow.control.bus])
        columns = np.concatenate([columns, self.references[shares.col], 2 * count + each])
        values = np.concatenate([values, -shares.data, np.full(self.plants, -1j)])

        watched = self.watched[np.concatenate([control_rows.first, control_rows.second])]
        rows = np.concatenate([rows, count + rows, 2 * count + np.tile(each, 2)])
        entries = np.concatenate(
            [values.real, values.imag, np.ones(self.plants), control_rows.weight]
        )
        places = rows, np.concatenate([columns, columns, watched])
        matrix = sparse.csc_array((entries, places), (2 * count + self.plants,) * 2)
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
        self._of_control_rows = intact.inverse(places, transposed=True)[2 * intact.buses :]
        self._take_control_rows()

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
                self._take_control_rows()
            of_control_rows = intact.control_rows.value - _sides(
                intact.control_rows, x[intact.watched]
            )
            step = self._step(x, np.concatenate([lack.real, lack.imag, of_control_rows]))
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
            offsets = self._offsets(
                self._control_rows.value - _sides(self._control_rows, unswitched)
            )
            if not control.switch(*np.split(unswitched + offsets @ self._responses, 2)):
                break
            self._take_control_rows()
        else:
            return None
        if not len(offsets):
            return step
        lack = np.zeros(len(x))
        lack[2 * intact.buses + self._changed] = offsets
        return step + self._solve(lack)

    def _solve(self, lack: Reals) -> Reals:
        """With the branches open, and the control equations of the intact grid."""
        step = self._intact.factors.solve(lack)
        return step + self._update @ step[self._places]

    def _take_control_rows(self) -> None:
        """Meet each changed control equation by an offset on the right of the plant's old one."""
        intact, control_rows = self._intact, self._flow.control.equations()
        is_changed = np.any(np.array(control_rows) != np.array(intact.control_rows), axis=0)
        self._changed = changed = np.flatnonzero(is_changed)
        self._control_rows = ControlEquations._make(each[changed] for each in control_rows)
        self._responses = intact.responses(changed)
        self._responses += self._of_control_rows[changed] @ self._update[intact.watched].T
        self._offsets: Callable[[Reals], Reals] = np.asarray
        if len(changed):
            factors = linalg.lu_factor(
                _sides(self._control_rows, self._responses).T, check_finite=False
            )
            self._offsets = partial(linalg.lu_solve, factors, check_finite=False)


def _sides(control_rows: ControlEquations, watched: Reals) -> Reals:
    """Return the equations' left-hand sides, for the watched quantities or for rows of them."""
    sides = watched[..., control_rows.first]
    return (
        sides + control_rows.weight * watched[..., control_rows.second]
        if control_rows.weight.any()
        else sides
    )


def _block(intact: Jacobian, branches: Places, buses: Places) -> Reals:
    """What some branches add to the Jacobian, in the rows and columns of their buses."""
    rows, columns, by_angle, by_size = slopes(*intact.flow.entries(branches), intact.state.v)
    by_angle = by_angle * ~intact.flow.equations.is_reference[columns]
    rows, columns = np.searchsorted(buses, rows), np.searchsorted(buses, columns)
    block = np.zeros((len(buses), 2 * len(buses)), complex)
    np.add.at(block, (rows, columns), by_angle)
    np.add.at(block, (rows, len(buses) + columns), by_size)
    return np.vstack([block.real, block.imag])
