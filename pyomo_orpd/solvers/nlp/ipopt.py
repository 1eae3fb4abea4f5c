"""The IPOPT in CasADi's wheel, set up once and run many times with other bounds."""

import math
from collections.abc import Mapping
from typing import Any

import casadi
import numpy as np

from pyomo_orpd.deadline import Deadline, look_at_clock
from pyomo_orpd.errors import SolverError
from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.point import Point, Status
from pyomo_orpd.solvers.nlp.rescaling import Rescaling
from pyomo_orpd.solvers.nlp.watch import Callback, Patience, Watch

# A dispatch is rechecked to 1e-6, which IPOPT's default limits on violations would not ensure.
FEASIBLE = 1e-7
# How far a warm start is moved inside its bounds. Less keeps more of the last solution, but leaves
# the first steps little room when bounds have changed.
WARM_PUSH = 1e-3
CLOSE_PUSH = 1e-10

_COMMON = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "tol": 1e-8,  # dispatches are compared to 1e-7, so each must be known better than that
    "max_iter": 500,  # a search makes many solves, and one that fails must not take IPOPT's 3000
    "mumps_pivot_order": 0,  # AMD: on sparse networks it is faster than the automatic choice
    "mumps_mem_percent": 50,  # of spare room, which is cleared for each factorisation, and can grow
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


_CLOSE = {  # from the scout's solution, which only lacks its last digits
    "warm_start_init_point": "yes",
    "warm_start_bound_push": CLOSE_PUSH,
    "warm_start_slack_bound_push": CLOSE_PUSH,
    "warm_start_mult_bound_push": CLOSE_PUSH,
    "mu_init": 1e-9,
    # On a large grid, rounding errors keep the gradient above the usual `tol` for dozens of steps.
    "tol": 1e-6,
    "acceptable_tol": 1e-4,
    "acceptable_iter": 2,
}
_STARTS: dict[str, dict[str, Any]] = {"cold": {}, "warm": _WARM, "close": _CLOSE}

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


class Ipopt:
    """For a program, or for some of its rows."""

    def __init__(self, rescaling: Rescaling, options: Mapping[str, Any] | None = None) -> None:
        self._rescaling = rescaling
        feasible = FEASIBLE / rescaling.largest_unit  # so it holds in the model's terms too
        self._options = {"constr_viol_tol": feasible, "acceptable_constr_viol_tol": feasible}
        self._options |= options or {}
        size = len(rescaling.program.low)
        self._callback = rescaling.once(
            "callback", lambda: Callback(size, len(rescaling.rows), size)
        )
        self._solvers: dict[str, casadi.Function] = {}  # by the kind of start
        if not options:  # a user's options may name files, or ask for output at the set-up
            self._solvers = rescaling.once("ipopt", dict)

    def solve(
        self,
        low: Vector,
        high: Vector,
        start: Vector | Point,
        patience: Patience | None = None,
        tilt: Vector | None = None,
        deadline: Deadline | None = None,
    ) -> Point:
        """Warm-started if `start` has multipliers.

        `tilt` is a cost on each integer variable, added to the objective for this solve. The value
        returned leaves it out.
        """
        rescaling, deadline = self._rescaling, deadline or Deadline()
        program, x = rescaling.program, start.x if isinstance(start, Point) else start
        if program.violated or (low > high).any() or deadline.passed:
            status = Status.STOPPED if deadline.passed else Status.INFEASIBLE
            return Point.failure(status, x, len(program.g_low))
        arguments = {"x0": np.clip(x, low, high), "lbx": low, "ubx": high}
        arguments |= {"lbg": program.g_low, "ubg": program.g_high}
        kind = "cold"
        if isinstance(start, Point):
            arguments |= {"lam_x0": start.on_x, "lam_g0": start.on_g}
            kind = "warm" if start.is_final else "close"
        arguments = {name: rescaling.to_solver(name, array) for name, array in arguments.items()}
        arguments["p"] = costs = program.costs(tilt)

        look_at_clock()
        self._callback.should_stop = watch = Watch(arguments, patience or Patience(), deadline)
        with deadline.raising_interrupts(defer=True):
            solver = self._solver(kind)
            answer = solver(**{name: array.tolist() for name, array in arguments.items()})
        status = _STATUSES.get(solver.stats()["return_status"], Status.FAILED)
        status = Status.SOLVED if watch.settled else status
        x, on_x, on_g = (
            rescaling.to_model(name, np.array(answer[name].nonzeros()))
            for name in ("x", "lam_x", "lam_g")
        )
        value = float(answer["f"]) - float(costs @ x) if status is Status.SOLVED else math.inf
        return Point(status, value, x, on_x, on_g, max(0, len(watch.values) - 1))

    def _solver(self, kind: str) -> casadi.Function:
        """That for one kind of start."""
        if kind not in self._solvers:
            problem, derivatives = self._rescaling.for_casadi()
            options = {
                "ipopt": _COMMON | _STARTS[kind] | self._options,
                "iteration_callback": self._callback,
                "print_time": False,
                "show_eval_warnings": False,
                "inputs_check": False,  # it only warns of more equations than variables
                "calc_lam_p": False,
                "no_nlp_grad": True,
            }
            try:
                self._solvers[kind] = casadi.nlpsol(
                    "ipopt", "ipopt", problem, options | derivatives
                )
            except RuntimeError as error:
                raise SolverError(f"IPOPT: {str(error).splitlines()[-1]}") from None
        return self._solvers[kind]
