"""Make multipliers cancel exactly on chosen variables, in rational arithmetic.

`x − z ≥ 1` and `z − x ≥ 1` add up to `0 ≥ 2`. But if x and z have no bounds, the slightest
rounding error in the two multipliers leaves a term that could be worth anything. Floating-point
numbers are fractions, so Gaussian elimination can find nearby multipliers that leave none.
"""

from fractions import Fraction
from itertools import pairwise

from scipy import sparse

from pyomo_orpd.solvers.conic.problem import Vector

# Fractions grow as elimination goes on. Writing this many bits of them takes about a second.
MOST_BITS = 5e7
ENTRY_BITS = 200  # what handling a fraction costs, however short it is

Equation = dict[int, Fraction]


def cancelled(columns: sparse.csr_array, y: Vector, freedom: Vector) -> Vector | None:
    """The rounding of a vector near `y` that `columns` maps to exactly 0. None if too much work.

    `freedom` says how far each entry may move, relative to the others. Those with none must be 0,
    and stay so.
    """
    pivots = _eliminate(columns, freedom)
    if pivots is None:
        return None
    exact = {row: Fraction(y[row]) for _, equation in pivots for row in equation}
    result = y.copy()
    for pivot, equation in reversed(pivots):
        exact[pivot] = -sum((a * exact[row] for row, a in equation.items()), Fraction(0))
        result[pivot] = float(exact[pivot])
    return result


def _eliminate(columns: sparse.csr_array, freedom: Vector) -> list[tuple[int, Equation]] | None:
    """Equations `y[pivot] + Σ a·y[row] = 0`, none of which holds an earlier one's pivot."""
    pivots: list[tuple[int, Equation]] = []
    bits = 0
    for start, end in pairwise(columns.indptr):
        rows, values = columns.indices[start:end].tolist(), columns.data[start:end]
        entries = zip(rows, values, strict=True)
        equation = {row: Fraction(float(a)) for row, a in entries if a and freedom[row]}
        bits += len(pivots)
        for pivot, earlier in pivots:
            if pivot in equation:
                _add(equation, -equation.pop(pivot), earlier)
                bits += sum(ENTRY_BITS + a.denominator.bit_length() for a in equation.values())
        if bits > MOST_BITS:
            return None
        if equation:  # otherwise it follows from the earlier ones
            pivot = max(
                equation, key=lambda row: abs(equation[row]) * Fraction(float(freedom[row]))
            )
            leading = equation.pop(pivot)
            pivots.append((pivot, {row: a / leading for row, a in equation.items()}))
    return pivots


def _add(equation: Equation, factor: Fraction, other: Equation) -> None:
    for row, a in other.items():
        if total := equation.pop(row, 0) + factor * a:
            equation[row] = total
