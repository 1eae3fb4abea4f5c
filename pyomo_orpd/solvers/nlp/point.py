"""Where a local solve ends, and why."""

import enum
import math
from typing import NamedTuple

import numpy as np

from pyomo_orpd.solvers.conic.problem import Vector


class Status(enum.Enum):
    SOLVED = "converged to a local optimum"
    INFEASIBLE = "converged to a point of local infeasibility"
    STOPPED = "stopped at a limit"
    OUT_OF_TIME = "stopped at IPOPT's time limit"
    DIVERGED = "the iterates diverge: the model may be unbounded"
    STALLED = "the steps became too small: scale the model, or loosen tol"
    NOT_RESTORED = "found no way back to feasibility: try other starting values"
    NO_STEP = "could not compute a step: scale the model, or try other starting values"
    UNDEFINED = "a function or a derivative is undefined: change the starting values or the bounds"
    OVERDETERMINED = "there are more equations than free variables"
    BAD_PROBLEM = "the bounds are inconsistent"
    BAD_OPTION = "an option cannot be used"
    OUT_OF_MEMORY = "ran out of memory"
    FAILED = "did not converge"


class Point(NamedTuple):
    """Multipliers have the signs of the Lagrangian `f + on_g·g + on_x·x`."""

    status: Status
    value: float  # +∞ unless solved
    x: Vector
    on_x: Vector
    on_g: Vector
    iterations: int
    is_final: bool = True  # whether IPOPT made it, and not the scout

    @classmethod
    def failure(cls, status: Status, x: Vector, rows: int) -> "Point":
        """Of a solve that did not even start."""
        return cls(status, math.inf, x, np.zeros_like(x), np.zeros(rows), 0)

    @property
    def solved(self) -> bool:
        return self.status is Status.SOLVED
