"""Pyomo expressions as CasADi ones.

A call into CasADi costs as much as fifty steps of a tree walk, and large models repeat a few
shapes of expression. So expressions are sorted by shape, and each shape is built once, on vectors.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as nodes

from pyomo_orpd.modeling import Columns, Expr
from pyomo_orpd.solvers.nlp.terms import norm_entries

_VARIABLE, _CONSTANT = "variable", "constant"
_NAMES = [a + f + h for f in ("sin", "cos", "tan") for a in ("", "a") for h in ("", "h")]
_NAMES += ["exp", "log", "log10", "sqrt"]
_FUNCTIONS = {name: getattr(casadi, name) for name in _NAMES} | {"abs": casadi.fabs}
_OF_NORMS = {casadi.fabs, casadi.sqrt, operator.pow}


def _sum(*terms: Any) -> Any:
    return functools.reduce(operator.add, terms, 0)


def _ranged(low: Any, body: Any, high: Any) -> Any:
    return casadi.logic_and(low <= body, body <= high)


def _root_of_squares(squares: Any) -> Any:
    """A square root whose slope at 0 is 0, as that of CasADi's `fabs` is, and not NaN."""
    is_zero = squares <= 0
    return casadi.if_else(is_zero, 0, casadi.sqrt(casadi.if_else(is_zero, 1, squares)))


_OPERATORS: dict[type, Callable[..., Any]] = {
    nodes.SumExpression: _sum,
    nodes.ProductExpression: operator.mul,
    nodes.DivisionExpression: operator.truediv,
    nodes.PowExpression: operator.pow,
    nodes.NegationExpression: operator.neg,
    nodes.Expr_ifExpression: casadi.if_else,
    nodes.EqualityExpression: operator.eq,
    nodes.RangedExpression: _ranged,
}


class Unsupported(Exception):
    """An expression holds a function that CasADi does not have."""


class Parsed(NamedTuple):
    shape: Any  # a leaf, or (operation, shapes of the arguments...)
    columns: list[int]  # of the variables at the leaves, from left to right
    constants: list[float]
    has_norm: bool  # `abs`, or the root of a sum of squares


class Translator(Columns):
    def parse(self, expr: Expr) -> Parsed:
        columns: list[int] = []
        constants: list[float] = []
        has_norm = False

        def shape(node: Expr) -> Any:
            nonlocal has_norm
            if node.__class__ in native_numeric_types:
                constants.append(node)
            elif node.is_variable_type() and not node.fixed:
                columns.append(self.column(node))
                return _VARIABLE
            elif node.is_variable_type() or not node.is_potentially_variable():
                constants.append(pyo.value(node))
            elif node.is_named_expression_type():
                return shape(node.expr)
            else:
                operation = _operation(node)
                if operation in _OF_NORMS and norm_entries(node):
                    has_norm = True
                    root = operation if operation is casadi.fabs else _root_of_squares
                    return root, shape(node.args[0])
                return (operation, *map(shape, node.args))
            return _CONSTANT

        return Parsed(shape(expr), columns, constants, has_norm)


def build(expressions: Sequence[Parsed], x: casadi.SX) -> casadi.SX:
    """The expressions as a column vector, with `x[column]` for each variable."""
    by_shape: dict[Any, list[int]] = {}
    for index, parsed in enumerate(expressions):
        by_shape.setdefault(parsed.shape, []).append(index)
    result = casadi.SX.zeros(len(expressions))
    for shape, members in by_shape.items():
        columns = np.array([expressions[index].columns for index in members], int)
        constants = np.array([expressions[index].constants for index in members], float)
        leaves = {
            _VARIABLE: (x[column, 0] for column in columns.T.tolist()),
            _CONSTANT: map(casadi.SX, constants.T.tolist()),
        }
        result[members] = _evaluate(shape, leaves)
    return result


def _evaluate(shape: Any, leaves: dict[str, Any]) -> casadi.SX:
    if isinstance(shape, str):
        return next(leaves[shape])
    return shape[0](*[_evaluate(argument, leaves) for argument in shape[1:]])


def _operation(node: Expr) -> Callable[..., Any]:
    operation = _operator(node.__class__)
    if operation is None and isinstance(node, nodes.UnaryFunctionExpression):
        operation = _FUNCTIONS.get(node.getname())
    if operation is None and isinstance(node, nodes.InequalityExpression):
        operation = operator.lt if node.strict else operator.le
    if operation is None:
        raise Unsupported(node.getname())
    return operation


@functools.cache
def _operator(kind: type) -> Callable[..., Any] | None:
    return next((_OPERATORS[base] for base in kind.__mro__ if base in _OPERATORS), None)
