"""A program as IPOPT sees it: each variable and each row in its own unit."""

import casadi

from pyomo_orpd.solvers.conic.problem import Vector
from pyomo_orpd.solvers.nlp.program import Program


class Rescaling:
    """Converts the vectors that CasADi takes and gives, by their names."""

    def __init__(self, program: Program) -> None:
        self._program = program
        x, g = program.x_units, program.g_units
        self.largest_unit = float(max(x.max(initial=1), g.max(initial=1)))
        self._units = dict.fromkeys(["x", "x0", "lbx", "ubx"], x)
        self._units |= dict.fromkeys(["lbg", "ubg"], g)
        self._units |= dict.fromkeys(["lam_x", "lam_x0"], 1 / x)
        self._units |= dict.fromkeys(["lam_g", "lam_g0"], 1 / g)

    def functions(self) -> tuple[casadi.SX, casadi.SX]:
        """`f` and `g`, where the program's symbols stand for the variables in their units."""
        program = self._program
        if (program.x_units == 1).all() and (program.g_units == 1).all():
            return program.f, program.g
        both = casadi.Function("both", [program.x], [program.f, program.g])
        f, g = both(program.x * casadi.DM(program.x_units))
        return f, g / casadi.DM(program.g_units)

    def to_solver(self, name: str, vector: Vector) -> Vector:
        return vector / self._units[name]

    def to_model(self, name: str, vector: Vector) -> Vector:
        return vector * self._units[name]
