"""The convex hull of a tap changer's products, on one piece of its range.

Let x = (v_k, i), with i the current behind the tap. The inverse ratio τ = 1/t makes τx = (w, j),
with j the current into the from end, and Ohm's law gives v_m and the current into the to end. On a
piece, τ = middle + half·θ with θ from −1 to 1, and so all products are linear in three matrices:

share       1 at a true point if its ratio is on this piece, and otherwise 0
moment      M_d = share·θᵈ·x xᴴ, for d = 0, 1, 2. A piece of one ratio has only M_0
cone        [M_0, M_1; M_1, M_2] ⪰ 0
within      M_0 − M_2 ⪰ 0
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_orpd.blocks import phasors
from pyomo_orpd.blocks.cuts import Weights, secant
from pyomo_orpd.blocks.declaration import Declaration
from pyomo_orpd.blocks.phasors import Phasor, combined
from pyomo_orpd.modeling import Expr, Range
from pyomo_orpd.network.equipment import Branch
from pyomo_orpd.solvers.conic.cones import Complex, psd

VOLTAGE, CURRENT = 0, 1  # the two parts of x
SAME = 1e-9  # a piece that ends this near a range still meets it


class Transformer(NamedTuple):
    """What all pieces of a tap changer have in common."""

    branch: Branch  # behind the tap, so with the ratio 1
    scale: float  # the current that counts as 1
    # Never reached: a certificate needs bounds on |v_k|² and |i|² that intervals can find.
    reach: tuple[float, float]

    def behind_tap(self) -> tuple[complex, ...]:
        """The two-port from w to v_m."""
        return self.branch._replace(from_shunt=0j).two_port()


class PieceData(BlockData):
    """Its nodes are (part, d), for θᵈ times a part of x, with d = 0 or 1.

    `phasors` has "k", "w" and "m" for the three voltages, and "f" and "t" for the scaled currents
    into the two ends.
    """

    def build(self, *index: Any, transformer: Transformer, limits: Range) -> None:
        """`limits` are those of τ."""
        self.transformer, self.limits = transformer, limits
        low, high = limits
        self.middle, self.half = (low + high) / 2, (high - low) / 2
        powers, parts = (0, 1) if low < high else (0,), (VOLTAGE, CURRENT)
        self.degrees = range(2 * len(powers) - 1)
        self.share = pyo.Var(bounds=(0, None))
        self.moment = pyo.Var(self.degrees, parts, parts)  # below the diagonal, the imaginary part
        for part in parts:
            self.moment[0, part, part].setub(transformer.reach[part])

        def times_tau(part: int) -> Phasor:
            return {(part, d): (self.middle, self.half)[d] for d in powers}

        (ff, ft, tf, tt), scale = transformer.behind_tap(), transformer.scale
        w = times_tau(VOLTAGE)
        v_m = combined((scale / ft, {(CURRENT, 0): 1.0}), (-ff / ft, w))
        self.phasors: dict[str, Phasor] = {"k": {(VOLTAGE, 0): 1.0}, "w": w, "m": v_m}
        of_shunt = transformer.branch.from_shunt / scale, self.phasors["k"]
        self.phasors["f"] = combined((1, times_tau(CURRENT)), of_shunt)
        self.phasors["t"] = combined((tf / scale, w), (tt / scale, v_m))

        nodes = [(part, d) for d in powers for part in parts]
        self.cone = pyo.Constraint(expr=psd([[self._entry(a, b) for b in nodes] for a in nodes]))
        if low < high:
            (vv, real), (imag, ii) = (
                [self.moment[0, a, b] - self.moment[2, a, b] for b in parts] for a in parts
            )
            self.within = pyo.Constraint(expr=psd([[vv, (real, imag)], [0, ii]]))

    def product(self, a: Phasor, b: Phasor) -> Complex:
        """Of two combinations of its `phasors`, by their names."""
        return phasors.product(self._entry, self._in_nodes(a), self._in_nodes(b))

    def square(self, name: str) -> Expr:
        return phasors.square(self._entry, self.phasors[name])

    def diagonals(self) -> list[Expr]:
        """The share, and each moment of |v_k|² and then of |i|²."""
        moments = (self.moment[d, part, part] for part in (VOLTAGE, CURRENT) for d in self.degrees)
        return [self.share, *moments]

    def narrowed(self, limits: Range) -> Iterator[Weights]:
        """Cuts on its `diagonals` that hold once τ is within some limits."""
        nothing = [0.0] * len(self.degrees)
        if limits[0] > self.limits[1] + SAME or limits[1] < self.limits[0] - SAME:
            yield -1.0, *nothing, *nothing
        elif limits[0] > self.limits[0] + SAME or limits[1] < self.limits[1] - SAME:
            row = secant(*(min(max((end - self.middle) / self.half, -1), 1) for end in limits))
            yield 0.0, *row, *nothing
            yield 0.0, *nothing, *row

    def _in_nodes(self, phasor: Phasor) -> Phasor:
        return combined(*((weight, self.phasors[str(name)]) for name, weight in phasor.items()))

    def _entry(self, a: Any, b: Any) -> Complex:
        (row, left), (column, right) = a, b
        degree = left + right
        if row == column:
            return Complex(self.moment[degree, row, row], 0.0)
        upper = Complex(self.moment[degree, 0, 1], self.moment[degree, 1, 0])
        return upper if row < column else upper.conjugate()


class Piece(Declaration, member=PieceData):
    """Its members are built by a rule, as each has limits of its own."""
