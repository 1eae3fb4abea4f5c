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
    (admittance, shares, is_reference, currents), is_free = equations, np.isnan(held.voltages)
    turning, rising = np.flatnonzero(~is_reference), np.flatnonzero(is_free)
    size = np.where(is_free, abs(start.v), held.voltages)
    angle, slack = start.angle.copy(), start.slack.copy()
    tolerance = MISMATCH + 100 * np.finfo(float).eps * abs(admittance.diagonal()).max()
    for _ in range(MOST_STEPS):
        look_at_clock()
        v = size * np.exp(1j * angle)
        mismatch = equations.power(v) - scheduled - shares @ slack
        error = np.concatenate([mismatch.real, held.reactive @ mismatch.imag])
        if abs(error).max() <= tolerance:
            return Voltages(v, angle, slack)

        by_angle, by_size = _derivatives(admittance, v, currents)
        by_angle, by_size = by_angle[:, turning], by_size[:, rising]
        jacobian = sparse.block_array(
            [
                [by_angle.real, by_size.real, -shares],
                [held.reactive @ by_angle.imag, held.reactive @ by_size.imag, None],
            ],
            format="csc",
        )
        try:
            step = -splu(jacobian).solve(error)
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


def _derivatives(
    admittance: sparse.csr_array, v: Phasors, currents: Phasors
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Of the injected powers, by the angles and by the sizes of the voltages."""
    own = sparse.diags_array(v * (admittance @ v).conj())
    mutual = sparse.diags_array(v) @ (admittance @ sparse.diags_array(v)).conj()
    by_size = (own + mutual) @ sparse.diags_array(1 / abs(v)) + sparse.diags_array(currents)
    return sparse.csr_array(1j * (own - mutual)), sparse.csr_array(by_size)
