"""Read a Pyomo expression as a weighted sum, and find the norms among its terms.

A *norm* is `abs(e)`, or the square root of a sum of squares. Parameters and fixed variables count
as the numbers that they are now.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as nodes
from pyomo.core.expr.compare import compare_expressions
from pyomo.repn import generate_standard_repn

from pyomo_orpd.modeling import Columns, Expr, Range, bounds, is_variable, linear_sum

ROUNDING = 1e-12  # an eigenvalue this small, relative to the largest, is zero
LARGEST_FORM = 300  # variables of a quadratic that is factored; its factors are dense


class WeightedSum(NamedTuple):
    """`constant + Σ weight·term`. No term is constant, a sum, or a multiple of another."""

    constant: float
    weights: list[float]
    terms: list[Expr]

    def pairs(self) -> Iterator[tuple[float, Expr]]:
        return zip(self.weights, self.terms, strict=True)

    def expression(self) -> Expr:
        return linear_sum([1.0, *self.weights], [self.constant, *self.terms])


def number(expr: Expr) -> float | None:
    """The value of an expression, if it has one whatever the free variables are."""
    try:
        return None if _varies(expr) else float(pyo.value(expr))
    except (ArithmeticError, TypeError, ValueError):
        return None


def free_variables(expr: Expr) -> list[pyo.Var]:
    return list(nodes.identify_variables(expr, include_fixed=False))


def weighted_sum(expr: Expr) -> WeightedSum:
    constant, weights, terms = 0.0, [], []
    waiting = [(1.0, expr)]
    while waiting:
        weight, node = waiting.pop()
        if (value := number(node)) is not None:
            constant += weight * value
        elif node.is_named_expression_type():
            waiting.append((weight, node.expr))
        elif isinstance(node, nodes.SumExpression):
            waiting += [(weight, term) for term in reversed(node.args)]
        elif multiple := _multiple(node):
            waiting.append((weight * multiple[0], multiple[1]))
        elif weight:
            weights.append(weight)
            terms.append(node)
    return WeightedSum(constant, weights, terms)


def exponent(node: Expr) -> float | None:
    """The `p` of `node.args[0] ** p`, if the node is such a power or a square root."""
    if isinstance(node, nodes.PowExpression):
        return number(node.args[1])
    return 0.5 if function_name(node) == "sqrt" else None


def function_name(node: Expr) -> str | None:
    return node.getname() if isinstance(node, nodes.UnaryFunctionExpression) else None


def norm_entries(node: Expr) -> list[Expr] | None:
    """The vector whose Euclidean length the node is, if it is a norm."""
    if function_name(node) == "abs":
        return [node.args[0]]
    if exponent(node) != 0.5:
        return None
    radicand, entries, rest = weighted_sum(node.args[0]), [], []
    for weight, term in radicand.pairs():
        factor, base = _square(term)
        if weight * factor > 0:
            entries.append(math.sqrt(weight * factor) * _without_abs(base))
        else:
            rest.append(weight * term)
    more = _quadratic_entries(sum(rest) + radicand.constant)
    if more is None:  # the rest may need the squares, as x·y does in x² + x·y + y²
        return _quadratic_entries(node.args[0]) if entries else None
    return entries + more or None


def span(expr: Expr, known: Mapping[int, Range]) -> Range:
    """A range that holds all values of an expression. `known` has some by the variable's `id`."""
    total = weighted_sum(expr)
    low = high = total.constant
    for weight, term in total.pairs():
        if is_variable(term):
            ends = known.get(id(term)) or bounds(term)
        elif exponent(term) in (0.5, 2) or function_name(term) in ("abs", "exp"):
            ends = 0.0, math.inf
        else:
            ends = -math.inf, math.inf
        least, most = sorted(weight * end for end in ends)
        low, high = low + least, high + most
    return low, high


def _varies(node: Expr) -> bool:
    if node.__class__ in native_types or not node.is_potentially_variable():
        return False
    return not node.fixed if node.is_variable_type() else any(map(_varies, node.args))


def _multiple(node: Expr) -> tuple[float, Expr] | None:
    """A node as a number times an expression."""
    if isinstance(node, nodes.NegationExpression):
        return -1.0, node.args[0]
    if isinstance(node, nodes.DivisionExpression) and (divisor := number(node.args[1])):
        return 1 / divisor, node.args[0]
    if isinstance(node, nodes.ProductExpression):
        for one, other in node.args, node.args[::-1]:
            if (factor := number(one)) is not None:
                return factor, other
    return None


def _square(term: Expr) -> tuple[float, Expr]:
    """A term as `factor·base²`. The factor is 0 if it is no square."""
    if exponent(term) == 2:
        return 1.0, term.args[0]
    if isinstance(term, nodes.ProductExpression):
        (a, left), (b, right) = (_multiple(side) or (1.0, side) for side in term.args)
        if compare_expressions(left, right):
            return a * b, left
    return 0.0, term


def _without_abs(base: Expr) -> Expr:
    return base.args[0] if function_name(base) == "abs" else base


def _quadratic_entries(expr: Expr) -> list[Expr] | None:
    """Linear expressions whose squares add up to a quadratic, if that is never negative.

    With `z = (x, 1)` the quadratic is `zᵀ Q z`, and they are `√λ vᵀz` for the eigenpairs of `Q`.
    """
    if (value := number(expr)) is not None:
        return None if value < 0 else [math.sqrt(value)] * (value > 0)
    quadratic = generate_standard_repn(expr, quadratic=True)
    if not quadratic.quadratic_vars or quadratic.nonlinear_expr is not None:
        return None
    columns = Columns()
    pairs = [(columns.column(x), columns.column(y)) for x, y in quadratic.quadratic_vars]
    if len(columns.variables) > LARGEST_FORM or any(
        x not in columns for x in quadratic.linear_vars
    ):
        return None
    pairs += [(columns.column(x), -1) for x in quadratic.linear_vars]
    coefficients = *quadratic.quadratic_coefs, *quadratic.linear_coefs, quadratic.constant
    half = np.zeros((len(columns.variables) + 1,) * 2)
    for pair, coefficient in zip([*pairs, (-1, -1)], coefficients, strict=True):
        half[pair] += coefficient / 2
    values, vectors = np.linalg.eigh(half + half.T)
    noise = ROUNDING * abs(values).max()
    if values[0] < -noise:
        return None
    rows = (vectors[:, values > noise] * np.sqrt(values[values > noise])).T
    return [linear_sum(row, [*columns.variables, 1.0]) for row in rows.tolist()]
