"""What the parser makes of a file. `at` is an offset in the text, for messages."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_orpd.formats.matlab.scanner import PlainRows


@dataclass(slots=True)
class Subscripts:
    arguments: list[Expression | None]  # None is a lone colon
    braces: bool


@dataclass(slots=True)
class Reference:
    """A variable or a function, then any fields and subscripts: `mpc.bus(:, PD)`."""

    name: str
    path: list[str | Subscripts]
    at: int


@dataclass(slots=True)
class Operations:
    """Operators applied from left to right. The list is flat, so a long sum does not nest."""

    first: Expression
    steps: list[tuple[str, list[Expression]]]  # each operator, and its further operands
    at: int


@dataclass(slots=True)
class Array:
    rows: list[list[Expression] | PlainRows | TextRows]
    is_cell: bool
    at: int


@dataclass(slots=True)
class TextRows:
    texts: list[str]


Expression = float | str | Reference | Operations | Array


@dataclass(slots=True)
class Assignment:
    targets: list[Reference | None]  # none for a bare call; None is a `~`
    value: Expression
    at: int


@dataclass(slots=True)
class Command:
    """Words without brackets, such as `clear all` or `return`."""

    name: str
    words: list[str]
    at: int


@dataclass(slots=True)
class If:
    branches: list[tuple[Expression, list[Statement]]]
    at: int


@dataclass(slots=True)
class For:
    variable: Reference
    values: Expression  # it takes each column in turn
    body: list[Statement]
    tokens: int  # in the loop, with each plain number or name as one: the work of a pass
    at: int


Statement = Assignment | Command | If | For


@dataclass(slots=True)
class MFile:
    outputs: list[str]  # a script has none
    statements: list[Statement]
    local_functions: set[str]  # every name that a later function of the file might have
