"""Pyomo expressions as weighted sums of variables and of nonlinear *terms*.

Large models repeat a few shapes of term, such as `a·b·cos(c − d)`, with other variables and
numbers. So a term is kept as its shape and what stands at the leaves, and each shape is
differentiated only once (see `derivatives`).
"""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import casadi
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as nodes

from pyomo_orpd.modeling import Columns, Expr
from pyomo_orpd.solvers.nlp.terms import norm_entries

_CONSTANT = "constant"
# As numbers that may vary from term to term, these would make the derivatives at 0 undefined.
_OWN_POWERS = {0: lambda base: base**0, 1: lambda base: base, 2: lambda base: base * base}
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


class Term(NamedTuple):
    # The place of a variable in `columns`, a constant, or (operation, shapes of the arguments...)
    shape: Any
    columns: list[int]  # of its variables, each once
    constants: list[float]  # from left to right
    has_norm: bool  # `abs`, or the root of a sum of squares


class Parsed:
    """`constant + Σ weight·variable + Σ weight·term`. Variables go by their columns."""

    __slots__ = ("constant", "linear", "linear_weights", "term_weights", "terms")

    def __init__(self) -> None:
        self.constant = 0.0
        self.linear: list[int] = []
        self.linear_weights: list[float] = []
        self.terms: list[Term] = []
        self.term_weights: list[float] = []

    @property
    def columns(self) -> set[int]:
        return set(self.linear).union(*[term.columns for term in self.terms])

    @property
    def has_norm(self) -> bool:
        return any(term.has_norm for term in self.terms)


class Translator(Columns):
    """A term that several expressions share, as through a named one, is read once."""

    def __init__(self) -> None:
        super().__init__()
        self._terms: dict[int, tuple[Term, Expr]] = {}  # holding the node keeps its `id` unique

    def parse(self, expr: Expr, weight: float = 1.0) -> Parsed:
        parsed = Parsed()
        self._add(parsed, weight, expr)
        return parsed

    def _add(self, parsed: Parsed, weight: float, node: Expr) -> None:
        operation = _operator(node.__class__)
        if operation is _sum:
            for argument in node.args:
                self._add(parsed, weight, argument)
        elif operation is operator.neg:
            self._add(parsed, -weight, node.args[0])
        elif operation is operator.mul and _is_number(node.args[0]):
            self._add(parsed, weight * _value(node.args[0]), node.args[1])
        elif operation is operator.mul and _is_number(node.args[1]):
            self._add(parsed, weight * _value(node.args[1]), node.args[0])
        elif operation is operator.truediv and _is_number(node.args[1]):
            self._add(parsed, weight / _value(node.args[1]), node.args[0])
        elif _is_number(node):
            parsed.constant += weight * _value(node)
        elif node.is_variable_type():
            parsed.linear.append(self.column(node))
            parsed.linear_weights.append(weight)
        elif node.is_named_expression_type():
            self._add(parsed, weight, node.expr)
        elif (term := self._term(node)).columns:
            parsed.terms.append(term)
            parsed.term_weights.append(weight)
        else:
            parsed.constant += weight * _value(node)

    def _term(self, root: Expr) -> Term:
        if known := self._terms.get(id(root)):
            return known[0]
        places: dict[int, int] = {}
        constants: list[float] = []
        has_norm = False

        def shape(node: Expr) -> Any:
            nonlocal has_norm
            if _is_number(node):
                constants.append(_value(node))
                return _CONSTANT
            if node.is_variable_type():
                return places.setdefault(self.column(node), len(places))
            if node.is_named_expression_type():
                return shape(node.expr)
            operation, arguments = _operation(node), node.args
            exponent = operation is operator.pow and _is_number(arguments[1])
            if exponent and (power := _OWN_POWERS.get(_value(arguments[1]))):
                return power, shape(arguments[0])
            if operation in _OF_NORMS and norm_entries(node):
                has_norm = True
                root = operation if operation is casadi.fabs else _root_of_squares
                return root, shape(arguments[0])
            return (operation, *map(shape, arguments))

        term = Term(shape(root), list(places), constants, has_norm)
        self._terms[id(root)] = term, root
        return term


def evaluate(shape: Any, variables: list[casadi.SX], constants: Iterator[casadi.SX]) -> casadi.SX:
    """A term's shape, with these symbols at its leaves."""
    if isinstance(shape, int):
        return variables[shape]
    if shape is _CONSTANT:
        return next(constants)
    return shape[0](*[evaluate(argument, variables, constants) for argument in shape[1:]])


def _is_number(node: Expr) -> bool:
    """Parameters and fixed variables count as the numbers that they are now."""
    if node.__class__ in native_numeric_types:
        return True
    return node.fixed if node.is_variable_type() else not node.is_potentially_variable()


def _value(node: Expr) -> Any:
    return node if node.__class__ in native_numeric_types else float(pyo.value(node))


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
