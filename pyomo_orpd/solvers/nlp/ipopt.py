"""The IPOPT in CasADi's wheel, set up once and run many times with other bounds."""

import enum
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi
import numpy as np

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import SolverError
from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.program import Program
from pyomo_orpd.solvers.nlp.rescaling import Rescaling
from pyomo_orpd.solvers.nlp.watch import Callback, Patience, Watch

# A dispatch is rechecked to 1e-6, which IPOPT's default limits on violations would not ensure.
FEASIBLE = 1e-7
# How far a warm start is moved inside its bounds. Less keeps more of the last solution, but leaves
# the first steps little room when bounds have changed.
WARM_PUSH = 1e-3

_COMMON = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "tol": 1e-8,  # dispatches are compared to 1e-7, so each must be known better than that
    "max_iter": 500,  # a search makes many solves, and one that fails must not take IPOPT's 3000
    "mumps_pivot_order": 0,  # AMD: on sparse networks it is faster than the automatic choice
}
_WARM = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": WARM_PUSH,
    "warm_start_slack_bound_push": WARM_PUSH,
    "warm_start_mult_bound_push": WARM_PUSH,
    # Mehrotra's predictor-corrector, which halves the iterations from a nearby solution.
    "mu_strategy": "adaptive",
    "mu_oracle": "probing",
    "corrector_type": "affine",
}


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


_STATUSES = {  # by IPOPT's `ApplicationReturnStatus`
    "Solve_Succeeded": Status.SOLVED,
    "Solved_To_Acceptable_Level": Status.SOLVED,
    "Feasible_Point_Found": Status.SOLVED,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Status.STOPPED,
    "User_Requested_Stop": Status.STOPPED,
    "Maximum_CpuTime_Exceeded": Status.OUT_OF_TIME,
    "Maximum_WallTime_Exceeded": Status.OUT_OF_TIME,
    "Diverging_Iterates": Status.DIVERGED,
    "Search_Direction_Becomes_Too_Small": Status.STALLED,
    "Restoration_Failed": Status.NOT_RESTORED,
    "Error_In_Step_Computation": Status.NO_STEP,
    "Invalid_Number_Detected": Status.UNDEFINED,
    "Not_Enough_Degrees_Of_Freedom": Status.OVERDETERMINED,
    "Invalid_Problem_Definition": Status.BAD_PROBLEM,
    "Invalid_Option": Status.BAD_OPTION,
    "Insufficient_Memory": Status.OUT_OF_MEMORY,
    "Unrecoverable_Exception": Status.FAILED,
    "NonIpopt_Exception_Thrown": Status.FAILED,
    "Internal_Error": Status.FAILED,
}


class Point(NamedTuple):
    """Multipliers have the signs of the Lagrangian `f + on_g·g + on_x·x`."""

    status: Status
    value: float  # +∞ unless solved
    x: Vector
    on_x: Vector
    on_g: Vector
    iterations: int

    @property
    def solved(self) -> bool:
        return self.status is Status.SOLVED


class Ipopt:
    def __init__(
        self,
        program: Program,
        deadline: Deadline | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.program, self.deadline = program, deadline or Deadline()
        self.iterations = 0  # of all solves so far
        self._rescaling = Rescaling(program)
        feasible = FEASIBLE / self._rescaling.largest_unit  # so it holds in the model's terms too
        self._options = {"constr_viol_tol": feasible, "acceptable_constr_viol_tol": feasible}
        self._options |= options or {}
        self._callback = Callback(len(program.low), len(program.g_low), len(program.integers))
        self._solvers: dict[bool, casadi.Function] = {}
        self._derivatives: dict[str, casadi.Function] = {}

    def solve(
        self,
        low: Vector,
        high: Vector,
        start: Vector | Point,
        patience: Patience | None = None,
        tilt: Vector | None = None,
    ) -> Point:
        """Warm-started if `start` has multipliers.

        `tilt` is a cost on each integer variable, added to the objective for this solve. The value
        returned leaves it out.
        """
        program, rescaling = self.program, self._rescaling
        x = start.x if isinstance(start, Point) else start
        if program.violated or (low > high).any() or self.deadline.passed:
            status = Status.STOPPED if self.deadline.passed else Status.INFEASIBLE
            return Point(status, math.inf, x, np.zeros_like(x), np.zeros_like(program.g_low), 0)
        tilt = np.zeros(len(program.integers)) if tilt is None else tilt
        arguments = {"x0": np.clip(x, low, high), "lbx": low, "ubx": high}
        arguments |= {"lbg": program.g_low, "ubg": program.g_high}
        if isinstance(start, Point):
            arguments |= {"lam_x0": start.on_x, "lam_g0": start.on_g}
        arguments = {name: rescaling.to_solver(name, array) for name, array in arguments.items()}
        arguments["p"] = tilt

        solver = self.prepare(warm=isinstance(start, Point))
        self._callback.should_stop = watch = Watch(arguments, patience or Patience(), self.deadline)
        with self.deadline.raising_interrupts(defer=True):
            answer = solver(**{name: array.tolist() for name, array in arguments.items()})
        status = _STATUSES.get(solver.stats()["return_status"], Status.FAILED)
        status = Status.SOLVED if watch.settled else status
        iterations = max(0, len(watch.values) - 1)
        self.iterations += max(1, iterations)
        x, on_x, on_g = (
            rescaling.to_model(name, np.array(answer[name].nonzeros()))
            for name in ("x", "lam_x", "lam_g")
        )
        value = float(answer["f"]) - float(tilt @ x[program.integers])
        return Point(
            status, value if status is Status.SOLVED else math.inf, x, on_x, on_g, iterations
        )

    def prepare(self, warm: bool) -> casadi.Function:
        """The solver for cold or for warm starts. The first one builds the derivatives for both."""
        if warm not in self._solvers:
            program = self.program
            options = {
                "ipopt": _COMMON | (_WARM if warm else {}) | self._options,
                "cache": self._derivatives,
                "iteration_callback": self._callback,
                "print_time": False,
                "show_eval_warnings": False,
                "inputs_check": False,  # it only warns of more equations than variables
                "calc_lam_p": False,
                "no_nlp_grad": True,
            }
            tilt = casadi.SX.sym("tilt", len(program.integers))
            f, g = self._rescaling.functions()
            f = f + casadi.dot(tilt, program.x[program.integers.tolist(), 0])
            problem = {"x": program.x, "p": tilt, "f": f, "g": casadi.densify(g)}
            try:
                with self.deadline.raising_interrupts(defer=True):
                    solver = casadi.nlpsol("ipopt", "ipopt", problem, options)
            except RuntimeError as error:
                raise SolverError(f"IPOPT: {str(error).splitlines()[-1]}") from None
            self._solvers[warm] = solver
            self._derivatives = {name: solver.get_function(name) for name in solver.get_function()}
        return self._solvers[warm]
