"""A program as a solver sees it: some of its rows, and each variable and row in its own unit."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import NamedTuple, TypeVar

import casadi
import numpy as np

from pyomo_orpd.solvers.conic.problem import Indices, Vector
from pyomo_orpd.solvers.nlp.program import Program

T = TypeVar("T")


class Functions(NamedTuple):
    """Each takes `x`. The Hessian also takes the weights of `f` and of `g`."""

    objective: casadi.Function
    rows: casadi.Function
    gradient: casadi.Function  # gives `f` first, as CasADi expects
    jacobian: casadi.Function  # likewise gives `g` first
    hessian: casadi.Function  # its upper triangle


class Rescaling:
    """Converts vectors to a solver's terms and back, by the names that CasADi has for them.

    Parameters
    ----------
    program
        The whole.
    rows
        Those that the solver gets. By default, all.
    """

    def __init__(self, program: Program, rows: Indices | None = None) -> None:
        self.program = program
        self.rows = np.arange(len(program.g_low)) if rows is None else rows
        x, g = program.x_units, program.g_units
        self.largest_unit = float(max(x.max(initial=1), g.max(initial=1)))
        self._units = dict.fromkeys(["x", "x0", "lbx", "ubx"], x)
        self._units |= dict.fromkeys(["lbg", "ubg"], g)
        self._units |= dict.fromkeys(["lam_x", "lam_x0"], 1 / x)
        self._units |= dict.fromkeys(["lam_g", "lam_g0"], 1 / g)

    def once(self, name: Hashable, build: Callable[[], T]) -> T:
        """Build something for these rows. With all rows, it serves like programs too."""
        has_all_rows = len(self.rows) == len(self.program.g_low)
        return self.program.compiled.once(name, build) if has_all_rows else build()

    @cached_property
    def functions(self) -> Functions:
        """Those of the program, where `x` and `g` are in their units."""
        return self.once("functions", self._functions)

    def _functions(self) -> Functions:
        program, rows = self.program, self.program.rows(self.rows)
        x, f, g = program.x, program.objective.value, rows.value
        on_f, on_g = casadi.MX.sym("on_f"), casadi.MX.sym("on_g", len(self.rows))
        gradient, jacobian, weights = program.objective.jacobian.T, rows.jacobian, on_g
        if is_scaled := (program.x_units != 1).any() or (program.g_units != 1).any():
            of_x = casadi.diag(casadi.DM(program.x_units))
            per_g = casadi.diag(casadi.DM(1 / program.g_units[self.rows]))
            g, weights = per_g @ g, per_g @ on_g
            gradient, jacobian = of_x @ gradient, per_g @ jacobian @ of_x
        hessian = program.objective.hessian(on_f) + rows.hessian(weights)
        if is_scaled:
            hessian = of_x @ hessian @ of_x

        def function(name: str, outputs: list[casadi.MX], *more: casadi.MX) -> casadi.Function:
            of_model = casadi.Function(name, [x, *more], outputs)
            if not is_scaled:
                return of_model
            return casadi.Function(name, [x, *more], of_model.call([of_x @ x, *more]))

        f, g = casadi.densify(f), casadi.densify(g)
        return Functions(
            function("objective", [f]),
            function("rows", [g]),
            function("gradient", [f, casadi.densify(gradient)]),
            function("jacobian", [g, jacobian]),
            function("hessian", [hessian], on_f, on_g),
        )

    def for_casadi(self) -> tuple[dict[str, casadi.MX], dict[str, casadi.Function]]:
        """The problem for `nlpsol`, and the options that give it the derivatives.

        Its parameter is a further cost on each variable.
        """
        functions, x = self.functions, self.program.x
        costs = casadi.MX.sym("costs", x.numel())
        on_f, on_g = casadi.MX.sym("on_f"), casadi.MX.sym("on_g", len(self.rows))
        (f, gradient), hessian = functions.gradient(x), functions.hessian(x, on_f, on_g)
        derivatives = {
            "grad_f": casadi.Function("grad_f", [x, costs], [f + costs.T @ x, gradient + costs]),
            "jac_g": casadi.Function("jac_g", [x, costs], functions.jacobian(x)),
            "hess_lag": casadi.Function("hess_lag", [x, costs, on_f, on_g], [hessian]),
        }
        f = functions.objective(x) + costs.T @ x
        return {"x": x, "p": costs, "f": f, "g": functions.rows(x)}, derivatives

    def to_solver(self, name: str, vector: Vector) -> Vector:
        scaled = vector / self._units[name]
        return scaled[self.rows] if "g" in name else scaled

    def to_model(self, name: str, vector: Vector) -> Vector:
        """A row that the solver did not get has 0."""
        if "g" in name:
            some, vector = vector, np.zeros(len(self.program.g_low))
            vector[self.rows] = some
        return vector * self._units[name]
