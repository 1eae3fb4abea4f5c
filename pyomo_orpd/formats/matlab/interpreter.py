"""Working out what the statements of a case file would leave in its variables."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.matlab.parser import Parser
from pyomo_orpd.formats.matlab.scanner import Scanner
from pyomo_orpd.formats.matlab.syntax import (
    Array,
    Assignment,
    Command,
    Expression,
    For,
    If,
    Reference,
    Statement,
)
from pyomo_orpd.formats.matlab.values import Budget, Struct, Value, numeric, scalar
from pyomo_orpd.formats.matlab.workspace import OtherFiles, Workspace

_ONLY_PRINT = ("disp", "display", "fprintf", "printf", "warning")
_JUMPS = ("return", "break", "continue")
_CURE = "If MATPOWER can load this file, write it there with savecase"


class Library(NamedTuple):
    """Names beyond MATLAB's own that a file may use."""

    functions: Mapping[str, Sequence[Value]]  # without arguments: the values that each returns
    scripts: Mapping[str, Mapping[str, Value]]  # the variables that each sets


class Evaluation(NamedTuple):
    outputs: list[str]  # the variables that the file's function returns; a script has none
    variables: Struct


def interpret(
    text: str, library: Library, others: OtherFiles | None = None, budget: Budget | None = None
) -> Evaluation:
    """Raises a `CaseError`, with its line, at anything outside the supported subset."""
    try:
        return _interpret(text, library, others, budget or Budget())
    except CaseError as error:
        raise refusal(str(error)) from None


def refusal(cause: str) -> CaseError:
    """With the cure for all MATLAB code. A cause from a file that this one loads has it already."""
    stop = "" if cause.endswith("?") else "."
    return CaseError(cause if cause.endswith(_CURE) else f"{cause}{stop} {_CURE}")


def _interpret(
    text: str, library: Library, others: OtherFiles | None, budget: Budget
) -> Evaluation:
    scanner = Scanner(text)
    program = Parser(scanner).program()
    first_values = {name: values[0] for name, values in library.functions.items()}
    workspace = Workspace(first_values, program.local_functions, others, budget)
    try:
        with np.errstate(all="ignore"):  # 1/0 is Inf, as in MATLAB
            _Interpreter(workspace, library).run(program.statements)
    except CaseError as error:
        raise scanner.error(str(error), workspace.at) from None
    return Evaluation(program.outputs, workspace.variables)


class _Interpreter:
    def __init__(self, workspace: Workspace, library: Library) -> None:
        self._workspace = workspace
        self._library = library
        self._jump = ""  # one of `_JUMPS`, until it has arrived

    def run(self, statements: list[Statement]) -> None:
        for statement in statements:
            if self._jump:
                return
            self._workspace.at = statement.at
            if isinstance(statement, If):
                self._choose(statement)
            elif isinstance(statement, For):
                self._repeat(statement)
            elif isinstance(statement, Command):
                self._command(statement)
            elif statement.targets:
                self._assign(statement)
            else:
                self._call(statement.value)

    def _choose(self, statement: If) -> None:
        for condition, body in statement.branches:
            if self._workspace.holds(condition):
                self.run(body)
                return

    def _repeat(self, loop: For) -> None:
        for column in self._workspace.columns(loop.values, loop.tokens):
            self._workspace.assign(loop.variable, column)
            self.run(loop.body)
            if self._jump == "return":
                return
            jump, self._jump = self._jump, ""
            if jump == "break":
                return

    def _command(self, command: Command) -> None:
        variables = self._workspace.variables
        if command.name not in variables and not self._workspace.is_builtin(command.name):
            raise CaseError(f"{command.name} is a function of this file, and cannot be run")
        if command.name in _JUMPS:
            self._jump = command.name
        elif command.name in ("clear", "clearvars"):
            if command.words in ([], ["all"], ["variables"]):
                variables.clear()
            for name in command.words:
                variables.pop(name, None)

    def _call(self, expression: Expression) -> None:
        name = self._builtin_name(expression)
        if name in self._library.scripts:
            self._workspace.variables.update(self._library.scripts[name])
        elif name in _ONLY_PRINT and isinstance(expression, Reference):
            self._workspace.arguments(expression.path)  # they might call something that is refused
        elif name and self._workspace.other_function(name):
            raise CaseError(f"{name} is another file, and can only be called for its value")
        else:
            self._workspace.evaluate(expression)

    def _assign(self, assignment: Assignment) -> None:
        targets = assignment.targets
        values = self._values(assignment.value, len(targets))
        if len(values) < len(targets):
            raise CaseError(f"{len(targets)} values are asked for, and there are {len(values)}")
        for target, value in zip(targets, values, strict=False):
            if target is not None:
                self._workspace.assign(target, value)

    def _values(self, expression: Expression, count: int) -> Sequence[Value | None]:
        if isinstance(expression, Array) and not expression.rows and not expression.is_cell:
            return [None]  # only a literal [] deletes
        value, name = self._workspace.evaluate(expression), self._builtin_name(expression)
        if count > 1 and name in self._library.functions:
            return self._library.functions[name]
        if count > 1 and name == "size":
            return [scalar(length) for length in numeric(value).ravel()]
        return [value]

    def _builtin_name(self, expression: Expression) -> str:
        if isinstance(expression, Reference) and self._workspace.is_builtin(expression.name):
            return expression.name
        return ""
