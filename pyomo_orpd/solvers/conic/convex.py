"""Recognise convex Pyomo expressions, and write them with cones.

Understood are linear terms, convex quadratics, `abs` of a linear expression, `sqrt` of a sum of
squares, positive sums of these, and `Σ squares ≤ y·z` with `y` and `z` nonnegative.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.var import VarData
from pyomo.repn import generate_standard_repn
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import Expr, bounds, is_variable
from pyomo_orpd.solvers.conic.rows import ONE, Form, Rows, total

ROUNDING = 1e-12  # relative size of what is taken for zero in a quadratic form
NEAR = 2.0  # (x − a)² stays about `a` up to this many units; expanded, its terms would cancel
EXCERPT = 60  # characters of an expression in a message, which should stay one line

_SUMS = nodes.SumExpression, nodes.LinearExpression
_PRODUCTS = nodes.MonomialTermExpression, nodes.ProductExpression

Products = dict[tuple[int, int], float]


class NotConvex(Exception):
    """The expression is in none of the forms that are understood."""


class Terms(NamedTuple):
    linear: Form
    products: Products
    rest: Expr  # None if the expression is at most quadratic


class WeightedSquare(NamedTuple):
    weight: float
    form: Form

    @property
    def root(self) -> Form:
        return self.form.times(math.sqrt(self.weight))


def split(expr: Expr, rows: Rows, factor: float = 1.0) -> Terms:
    """`factor·expr` by degree."""
    try:
        repn = generate_standard_repn(expr, quadratic=True)
    except (ValueError, ModelError) as error:  # a term that cannot be expanded, or has no value
        raise NotConvex(" ".join(str(error).split())) from None
    linear = Form([rows.column(var) for var in repn.linear_vars], repn.linear_coefs, repn.constant)
    products: Products = {}
    for (x, y), coefficient in zip(repn.quadratic_vars, repn.quadratic_coefs, strict=True):
        i, j = sorted((rows.column(x), rows.column(y)))
        products[i, j] = products.get((i, j), 0.0) + factor * coefficient
    rest = repn.nonlinear_expr
    if factor == 1:
        return Terms(linear, products, rest)
    return Terms(linear.times(factor), products, None if rest is None else factor * rest)


def linear_form(expr: Expr, rows: Rows) -> Form:
    if expr.__class__ is float:
        return Form(constant=expr)
    if is_variable(expr) and not expr.fixed:
        return Form((rows.column(expr),), (1.0,))
    if (plain := _plain_sum(expr, rows)) is not None:
        return plain
    linear, products, rest = split(expr, rows)
    if products or rest is not None:
        raise NotConvex("it is not linear")
    return linear


def _plain_sum(expr: Expr, rows: Rows) -> Form | None:
    """The form of a sum of numbers times free variables, and None for anything else.

    Most equations of a network are such sums, which Pyomo's general method reads slowly.
    """
    variables, coefficients = [], []

    def collect(node: Expr, factor: float) -> bool:
        kind = node.__class__
        if kind in _SUMS:
            return all(collect(term, factor) for term in node.args)
        if kind in _PRODUCTS and node.args[0].__class__ in (float, int):
            return node.args[0] != 0 and collect(node.args[1], factor * node.args[0])
        if kind is nodes.NegationExpression:
            return collect(node.args[0], -factor)
        if kind is ExpressionData:
            return collect(node.expr, factor)
        variables.append(node)
        coefficients.append(factor)
        return kind is VarData and not node.fixed

    if not collect(expr, 1.0) or len(set(map(id, variables))) < len(variables):
        return None  # repeated variables may cancel, and would then be no part of the problem
    return Form([rows.column(var) for var in variables], coefficients)


def epigraph(terms: Terms, rows: Rows) -> Form:
    """A linear form whose least value, over the variables that this adds, is the expression."""
    squares, linear = _squares(terms.products, terms.linear, rows, NEAR)
    parts = [linear]
    for weight, form in squares:
        above, unit = rows.new_variable(), rows.unit(form)
        rows.add_squares_below([form.times(1 / unit)], above, ONE)
        parts.append(above.times(weight * unit**2))
    if terms.rest is not None:
        parts += [_norm(node, rows).times(factor) for factor, node in _summands(terms.rest, 1.0)]
    return total(parts)


def add_at_most_zero(terms: Terms, rows: Rows) -> int | None:
    """Require `terms ≤ 0`. Returns the nonnegative row that holds its multiplier, if one does."""
    if terms.products and terms.rest is None and _add_single_cone(terms, rows):
        return None
    row = epigraph(terms, rows).times(-1)
    rows.nonnegatives.append(row)
    return len(rows.nonnegatives) - 1


def _add_single_cone(terms: Terms, rows: Rows) -> bool:
    """Write a quadratic constraint as `Σ squares ≤ left·right`, if it has that shape."""
    products = dict(terms.products)
    factors = _nonnegative_product(products, rows)
    weight = -products.pop(factors) if factors else 0.0
    squares, remainder = _squares(products, terms.linear, rows)
    if factors:
        left, right = (Form([column], [math.sqrt(weight)]) for column in factors)
        rows.add_squares_below(_roots(squares, remainder), left, right)
    elif not remainder.columns and remainder.constant < 0:
        radius = math.sqrt(-remainder.constant)
        rows.add_squares_below([square.root.times(1 / radius) for square in squares], ONE, ONE)
    else:
        return False
    return True


def _nonnegative_product(products: Products, rows: Rows) -> tuple[int, int] | None:
    """The term `−y·z` of a second-order cone: y, z ≥ 0, and neither is in another product."""
    for pair, coefficient in products.items():
        if coefficient < 0:
            alone = all(other == pair or set(other).isdisjoint(pair) for other in products)
            if alone and all(bounds(rows.variables[column])[0] >= 0 for column in pair):
                return pair
    return None


def _squares(
    products: Products, linear: Form, rows: Rows, reach: float = math.inf
) -> tuple[list[WeightedSquare], Form]:
    """A quadratic as squares, completed if centred within `reach` units, and a linear remainder."""
    squares = _principal_squares(products)
    if not squares or not linear.columns:
        return squares, linear
    slopes = dict(zip(linear.columns, linear.coefficients, strict=True))
    noise, constant = ROUNDING * max(map(abs, linear.coefficients)), linear.constant
    for index, (weight, form) in enumerate(squares):
        axis = list(zip(form.columns, form.coefficients, strict=True))
        slope = sum(part * slopes.get(column, 0.0) for column, part in axis)
        shift = slope / (2 * weight)
        if abs(shift) <= reach * rows.unit(form):
            squares[index] = WeightedSquare(weight, form.shifted(shift))
            constant -= weight * shift**2
            for column, part in axis:
                slopes[column] = slopes.get(column, 0.0) - slope * part
    slopes = {column: slope for column, slope in slopes.items() if abs(slope) > noise}
    if abs(constant) <= ROUNDING * abs(linear.constant):
        constant = 0.0
    return squares, Form(list(slopes), list(slopes.values()), constant)


def _principal_squares(products: Products) -> list[WeightedSquare]:
    """A quadratic form as squares of orthonormal linear forms."""
    if all(i == j for i, j in products):
        squares = [WeightedSquare(w, Form([i], [1.0])) for (i, _), w in products.items() if w]
    else:
        columns, local = np.unique(list(products), return_inverse=True)
        entries = list(products.values()), tuple(local.reshape(-1, 2).T)
        half = sparse.csr_array(entries, shape=(len(columns),) * 2) / 2
        form = half + half.T
        count, labels = connected_components(form)
        squares = []
        for members in (np.flatnonzero(labels == label) for label in range(count)):
            weights, axes = np.linalg.eigh(form[members][:, members].toarray())
            squares += [
                WeightedSquare(weight, Form(columns[members].tolist(), axis.tolist()))
                for weight, axis in zip(weights, axes.T, strict=True)
                if abs(weight) > ROUNDING * abs(weights).max()
            ]
    if any(square.weight < 0 for square in squares):
        raise NotConvex("its quadratic part is not convex")
    return squares


def _roots(squares: list[WeightedSquare], remainder: Form) -> list[Form]:
    if remainder.columns or remainder.constant < 0:
        raise NotConvex("it is not a norm")
    constant = [Form(constant=math.sqrt(remainder.constant))] if remainder.constant else []
    return [square.root for square in squares] + constant


def _summands(node: Expr, factor: float) -> Iterator[tuple[float, Expr]]:
    """The nonlinear terms of a sum, each with its constant factor."""
    if node.is_named_expression_type():
        yield from _summands(node.expr, factor)
    elif isinstance(node, nodes.SumExpression):
        for term in node.args:
            yield from _summands(term, factor)
    elif isinstance(node, nodes.NegationExpression):
        yield from _summands(node.args[0], -factor)
    elif isinstance(node, nodes.ProductExpression) and any(map(nodes.numvalue.is_fixed, node.args)):
        term, constant = sorted(node.args, key=nodes.numvalue.is_fixed)
        yield from _summands(term, factor * pyo.value(constant))
    elif isinstance(node, nodes.DivisionExpression) and nodes.numvalue.is_fixed(node.args[1]):
        yield from _summands(node.args[0], factor / pyo.value(node.args[1]))
    elif factor < 0:
        raise NotConvex(f"{_excerpt(node)} is not convex there")
    elif factor > 0:
        yield factor, node


def _norm(node: Expr, rows: Rows) -> Form:
    """A multiple of a new variable, which is at least an absolute value or a Euclidean norm."""
    above = rows.new_variable()
    if isinstance(node, nodes.AbsExpression):
        inner = linear_form(node.args[0], rows)
        above = above.times(rows.unit(inner))
        rows.nonnegatives += [total([above, inner]), total([above, inner.times(-1)])]
        return above
    if _is_square_root(node):
        linear, products, rest = split(node.args[0], rows)
        if rest is None:
            roots = _roots(*_squares(products, linear, rows))
            unit = rows.unit(*roots)
            rows.add_squares_below([root.times(1 / unit) for root in roots], above, above)
            return above.times(unit)
    raise NotConvex(f"{_excerpt(node)} is not linear, a convex quadratic or a norm")


def _is_square_root(node: Expr) -> bool:
    if isinstance(node, nodes.PowExpression):
        return nodes.numvalue.is_fixed(node.args[1]) and pyo.value(node.args[1]) == 0.5
    return isinstance(node, nodes.UnaryFunctionExpression) and node.getname() == "sqrt"


def _excerpt(node: Expr) -> str:
    text = str(node)
    return text if len(text) <= EXCERPT else text[: EXCERPT - len("...")] + "..."
