"""Newton's method for the power flow equations, in polar form and with a shared slack.

    v ∘ (Y v)* + currents ∘ |v| = scheduled + shares·slack        one slack for each island

The unknowns are the slacks, the angles of all but the reference buses, and the sizes of the
voltages that no generator holds. Each voltage that is held takes one reactive equation away.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_orpd.deadline import look_at_clock

Phasors = NDArray[np.complex128]
Places = NDArray[np.int64]
BusMask = NDArray[np.bool_]

MISMATCH = 1e-8  # per unit; or, on a very strong branch, what rounding leaves
MOST_STEPS = 30  # it takes under ten where it converges at all, and more with short steps
# Far from a solution, a whole step can lead to another one, with collapsed voltages.
LONGEST_TURN, LONGEST_RISE = 0.7, 0.2  # radians, per unit


class Equations(NamedTuple):
    admittance: sparse.csr_array
    shares: sparse.csr_array  # of each bus in the slack of each island
    is_reference: BusMask
    currents: Phasors  # the loads that go with the voltage

    def power(self, v: Phasors) -> Phasors:
        return v * (self.admittance @ v).conj() + self.currents * abs(v)

    def derivatives(self, v: Phasors) -> tuple[sparse.coo_array, sparse.coo_array]:
        """Of `power`, by the angles and by the sizes of the voltages. Repeated entries add up."""
        matrix, buses = self.admittance, np.arange(len(v))
        rows = np.repeat(buses, np.diff(matrix.indptr))
        rows, columns, by_angle, by_size = slopes(rows, matrix.indices, matrix.data, v)
        with_diagonal = np.append(rows, buses), np.append(columns, buses)
        return (
            sparse.coo_array((by_angle, (rows, columns)), matrix.shape),
            sparse.coo_array((np.append(by_size, self.currents), with_diagonal), matrix.shape),
        )

    def tolerance(self) -> float:
        return MISMATCH + 100 * np.finfo(float).eps * abs(self.admittance.diagonal()).max()


class Held(NamedTuple):
    voltages: NDArray[np.float64]  # NaN where none is
    reactive: sparse.csr_array  # the reactive equations, as combinations of the buses' mismatches


class Voltages(NamedTuple):
    v: Phasors
    angle: NDArray[np.float64]  # of v, but not wrapped at ±π
    slack: NDArray[np.float64]


def newton(
    equations: Equations, scheduled: Phasors, held: Held, start: Voltages
) -> Voltages | None:
    """None if it does not converge."""
    (_, shares, is_reference, _), is_free = equations, np.isnan(held.voltages)
    turning, rising = np.flatnonzero(~is_reference), np.flatnonzero(is_free)
    size = np.where(is_free, abs(start.v), held.voltages)
    angle, slack = start.angle.copy(), start.slack.copy()
    tolerance = equations.tolerance()
    for _ in range(MOST_STEPS):
        look_at_clock()
        v = size * np.exp(1j * angle)
        mismatch = equations.power(v) - scheduled - shares @ slack
        error = np.concatenate([mismatch.real, held.reactive @ mismatch.imag])
        if abs(error).max() <= tolerance:
            return Voltages(v, angle, slack)

        try:
            step = -splu(jacobian(equations, held, *equations.derivatives(v))).solve(error)
        except RuntimeError:  # it is singular
            return None
        turn, rise, more = np.split(step, [len(turning), len(turning) + len(rising)])
        excess = max(
            1, abs(turn).max(initial=0) / LONGEST_TURN, abs(rise).max(initial=0) / LONGEST_RISE
        )
        angle[turning] += turn / excess
        size[rising] += rise / excess
        slack += more / excess
        if not (np.isfinite(step).all() and (size > 0).all()):
            return None
    return None


def jacobian(
    equations: Equations, held: Held, by_angle: sparse.sparray, by_size: sparse.sparray
) -> sparse.csc_array:
    """Arrange the derivatives of the buses' powers by the equations and the unknowns.

    It is put together from its entries, as slicing and stacking would take most of a step's time.
    """
    count, islands = equations.shares.shape
    is_unknown = np.concatenate(
        [~equations.is_reference, np.isnan(held.voltages), [True] * islands]
    )
    rows, columns, values = side_by_side(by_angle, by_size, -equations.shares)
    kept = is_unknown[columns]
    rows, columns, values = rows[kept], (np.cumsum(is_unknown) - 1)[columns[kept]], values[kept]
    shape = count, int(is_unknown.sum())
    active, reactive = (
        sparse.csr_array((part, (rows, columns)), shape) for part in (values.real, values.imag)
    )
    return sparse.vstack([active, held.reactive @ reactive], format="csr").tocsc()


def side_by_side(*matrices: sparse.sparray) -> tuple[Places, Places, Phasors]:
    """Return the rows, columns and values of some matrices that stand side by side."""
    parts = [matrix.tocoo() for matrix in matrices]
    starts = np.cumsum([0, *(part.shape[1] for part in parts)])
    rows = np.concatenate([part.row for part in parts])
    columns = np.concatenate([part.col + start for part, start in zip(parts, starts, strict=False)])
    return rows, columns, np.concatenate([part.data for part in parts])


class Slopes(NamedTuple):
    """Of the injected powers, by the angles and the sizes of the voltages. Repeats add up."""

    rows: Places
    columns: Places
    by_angle: Phasors
    by_size: Phasors


def slopes(rows: Places, columns: Places, admittances: Phasors, v: Phasors) -> Slopes:
    """For some entries of an admittance matrix."""
    power = v[rows] * (admittances * v[columns]).conj()
    columns = np.concatenate([rows, columns])
    by_angle, by_size = 1j * np.concatenate([power, -power]), np.tile(power, 2) / abs(v[columns])
    return Slopes(np.tile(rows, 2), columns, by_angle, by_size)
