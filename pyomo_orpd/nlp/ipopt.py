"""The IPOPT in CasADi's wheel, set up once and run many times with other bounds."""

import enum
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import casadi
import numpy as np

from pyomo_orpd.conic.problem import Vector
from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import SolverError
from pyomo_orpd.nlp.program import Program

_COMMON = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "constr_viol_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-7,
    "max_iter": 500,
    "mumps_pivot_order": 0,  # AMD: on sparse networks twice as fast as the automatic choice
}
_WARM = {  # Mehrotra's predictor-corrector halves the iterations from a nearby solution
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-3,
    "warm_start_slack_bound_push": 1e-3,
    "warm_start_mult_bound_push": 1e-3,
    "mu_strategy": "adaptive",
    "mu_oracle": "probing",
    "corrector_type": "affine",
}
PATIENCE = 4  # iterations in a row above the cut-off, before a solve is given up


class Status(enum.Enum):
    SOLVED = "converged to a local optimum"
    INFEASIBLE = "converged to a point of local infeasibility"
    STOPPED = "stopped at a limit"
    FAILED = "did not converge"


_STATUSES = {
    "Solve_Succeeded": Status.SOLVED,
    "Solved_To_Acceptable_Level": Status.SOLVED,
    "Feasible_Point_Found": Status.SOLVED,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Status.STOPPED,
    "User_Requested_Stop": Status.STOPPED,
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
        self, program: Program, deadline: Deadline | None = None, options: Mapping[str, Any] = {}
    ) -> None:
        self.program, self.deadline = program, deadline or Deadline()
        self.iterations = self.solves = 0  # so far
        self._options = {**_COMMON, **options}
        self._watch = _Watch(len(program.low), len(program.g_low), len(program.integers))
        self._solvers: dict[bool, casadi.Function] = {}
        self.derivatives: dict[str, casadi.Function] = {}

    def solve(
        self,
        low: Vector,
        high: Vector,
        start: Vector | Point,
        cutoff: float = math.inf,
        max_iterations: float = math.inf,
        tilt: Vector | None = None,
    ) -> Point:
        """Warm-started if `start` has multipliers. Gives up when it is heading above `cutoff`.

        `tilt` adds a price on each integer variable, which the value returned leaves out.
        """
        program, warm = self.program, isinstance(start, Point)
        x = start.x if isinstance(start, Point) else start
        if program.violated or (low > high).any() or self.deadline.passed:
            status = Status.STOPPED if self.deadline.passed else Status.INFEASIBLE
            return Point(status, math.inf, x, np.zeros_like(x), np.zeros_like(program.g_low), 0)
        arguments = {"x0": np.clip(x, low, high), "lbx": low, "ubx": high}
        arguments |= {"lbg": program.g_low, "ubg": program.g_high}
        arguments["p"] = tilt = np.zeros(len(program.integers)) if tilt is None else tilt
        if isinstance(start, Point):
            arguments |= {"lam_x0": start.on_x, "lam_g0": start.on_g}

        solver = self._solver(warm)
        above: list[bool] = []

        def should_stop(iterate: Mapping[str, Vector]) -> bool:
            above.append(cutoff < math.inf and _lagrangian(iterate, arguments) > cutoff)
            hopeless = sum(above[-PATIENCE:]) == PATIENCE or len(above) > max_iterations
            return hopeless or self.deadline.passed

        self._watch.should_stop = should_stop
        answer = solver(**{name: array.tolist() for name, array in arguments.items()})
        statistics = solver.stats()
        status = _STATUSES.get(statistics["return_status"], Status.FAILED)
        iterations = statistics.get("iter_count", 0)
        self.iterations, self.solves = self.iterations + iterations, self.solves + 1
        x, on_x, on_g = (np.array(answer[name].nonzeros()) for name in ("x", "lam_x", "lam_g"))
        value = float(answer["f"]) - tilt @ x[program.integers]
        return Point(
            status, value if status is Status.SOLVED else math.inf, x, on_x, on_g, iterations
        )

    def _solver(self, warm: bool) -> casadi.Function:
        if warm not in self._solvers:
            program = self.program
            options = {
                "ipopt": self._options | (_WARM if warm else {}),
                "cache": self.derivatives,
                "iteration_callback": self._watch,
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
                "no_nlp_grad": True,
            }
            tilt = type(program.x).sym("tilt", len(program.integers))
            f = program.f + casadi.dot(tilt, program.x[program.integers.tolist(), 0])
            problem = {"x": program.x, "p": tilt, "f": f, "g": program.g}
            try:
                self._solvers[warm] = solver = casadi.nlpsol("ipopt", "ipopt", problem, options)
            except RuntimeError as error:
                raise SolverError(f"IPOPT: {str(error).splitlines()[-1]}") from None
            self.derivatives = {name: solver.get_function(name) for name in solver.get_function()}
        return self._solvers[warm]


def _lagrangian(iterate: Mapping[str, Vector], limits: Mapping[str, Vector]) -> float:
    """An estimate of the optimum that, unlike the objective, allows for what is still violated."""
    value = iterate["f"][0]
    for name in "xg":
        multipliers = iterate[f"lam_{name}"]
        limit = np.where(multipliers > 0, limits[f"ub{name}"], limits[f"lb{name}"])
        value += multipliers @ np.where(np.isfinite(limit), iterate[name] - limit, 0)
    return value


class _Watch(casadi.Callback):
    """CasADi's iteration callback, reading the iterate in place."""

    should_stop: Callable[[Mapping[str, Vector]], bool]

    def __init__(self, variables: int, constraints: int, parameters: int) -> None:
        super().__init__()
        self._sizes = {"x": variables, "f": 1, "g": constraints, "lam_x": variables}
        self._sizes |= {"lam_g": constraints, "lam_p": parameters}
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(self._sizes[casadi.nlpsol_out(index)])

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        vectors = (np.frombuffer(buffer or b"") for buffer in arguments)
        iterate = dict(zip(casadi.nlpsol_out(), vectors, strict=True))
        np.frombuffer(results[0])[0] = self.should_stop(iterate)
        return 0
