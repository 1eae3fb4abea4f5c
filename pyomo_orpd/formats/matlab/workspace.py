"""The variables of a case file, and the values of expressions over them."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

import numpy as np

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.matlab import indexing, operators
from pyomo_orpd.formats.matlab.functions import FUNCTIONS, SHAPE_ONLY, call
from pyomo_orpd.formats.matlab.scanner import PlainRows
from pyomo_orpd.formats.matlab.syntax import (
    Array,
    Expression,
    Operations,
    Reference,
    Subscripts,
    TextRows,
)
from pyomo_orpd.formats.matlab.values import (
    FIELD_COST,
    Budget,
    Cell,
    Struct,
    Value,
    cell_column,
    empty,
    logical,
    numeric,
    one_number,
    scalar,
    shape_of,
)

Path = Sequence[str | Subscripts]
OtherFunction = Callable[[list[Value]], Value]  # of its arguments
OtherFiles = Callable[[str], OtherFunction | None]  # finds a function outside the file, by name


class Workspace:
    def __init__(
        self,
        constants: Mapping[str, Value],
        local_functions: Collection[str],
        others: OtherFiles | None,
        budget: Budget,
    ) -> None:
        self.variables: Struct = {}
        self.at = 0  # where in the text the work is, for messages
        self._constants = constants
        self._local_functions = local_functions
        self._others = others
        self._budget = budget
        self._ends: list[int] = []  # what `end` means in the subscripts being evaluated
        # Matrices that only one name refers to, by id. Editing them in place keeps time linear.
        self._unshared: dict[int, np.ndarray] = {}

    def evaluate(self, expression: Expression) -> Value:
        if isinstance(expression, float):
            return scalar(expression)
        if isinstance(expression, Reference):
            return self._look_up(expression)
        if isinstance(expression, Operations):
            return self._operate(expression)
        if isinstance(expression, Array):
            return self._build(expression)
        return expression

    def holds(self, condition: Expression) -> bool:
        truths = logical(self.evaluate(condition))
        self._budget.allow(truths.size)
        return bool(truths.size and truths.all())

    def assign(self, target: Reference, value: Value | None) -> None:
        """A value of None deletes the rows or columns that the target names."""
        if target.name in ("Inf", "inf", "NaN", "nan", "end"):  # plain rows rely on their meaning
            raise CaseError(f"{target.name} cannot be given another value")
        self.at = target.at
        old = self.variables.get(target.name)
        self.variables[target.name] = self._updated(old, target.path, value)

    def columns(self, expression: Expression, tokens: int) -> Iterator[Value]:
        """What the variable of a loop takes in turn, if the budget has room for all the passes."""
        value = self.evaluate(expression)
        array = value.items if isinstance(value, Cell) else numeric(value)
        passes = array.shape[1] if array.size else 0
        self._budget.allow_loop(passes, tokens)
        columns = (array[:, k : k + 1] for k in range(passes))
        return map(Cell, columns) if isinstance(value, Cell) else columns

    def other_function(self, name: str) -> OtherFunction | None:
        """One from outside the file, if the name means nothing else."""
        is_free = self.is_builtin(name) and name not in FUNCTIONS and name not in self._constants
        return self._others(name) if is_free and self._others else None

    def is_builtin(self, name: str) -> bool:
        """Whether the file has left a name its usual meaning."""
        return name not in self.variables and name not in self._local_functions

    def arguments(self, path: Path) -> list[Value]:
        """The arguments of a call, if the path starts with any."""
        if not path or isinstance(path[0], str):
            return []
        given = [argument for argument in path[0].arguments if argument is not None]
        if path[0].braces or len(given) < len(path[0].arguments):
            raise CaseError("a function takes values in round brackets")
        return [self.evaluate(argument) for argument in given]

    def _look_up(self, reference: Reference) -> Value:
        self.at, name, path = reference.at, reference.name, reference.path
        if name in self.variables:
            value = self.variables[name]
        elif name == "end" and self._ends:
            value = scalar(self._ends[-1])
        elif name in FUNCTIONS and self.is_builtin(name):
            value = self._call(name, path)
            path = path[1:] if path and isinstance(path[0], Subscripts) else path
        elif name in self._constants and self.is_builtin(name):
            value = self._constants[name]
            path = path[1:] if path[:1] == [Subscripts([], braces=False)] else path
        elif function := self.other_function(name):
            value = function(self.arguments(path))
            path = path[1:] if path and isinstance(path[0], Subscripts) else path
        else:
            raise CaseError(
                f"{name!r} is neither a variable, nor a case, nor one of the functions that a "
                "case file may use"
            )
        for step in path:
            value = _field(value, step) if isinstance(step, str) else self._select(value, step)
        if isinstance(value, dict):
            self._unshared.clear()
        self._unshared.pop(id(value), None)
        return value

    def _call(self, name: str, path: Path) -> Value:
        unshared = self._unshared
        if name in SHAPE_ONLY:  # asking for its size does not share a matrix
            self._unshared = {}
        arguments = self.arguments(path)
        self._unshared = unshared
        return call(name, arguments, self._budget)

    def _select(self, value: Value, step: Subscripts) -> Value:
        subscripts = self._subscripts(value, step)
        if not isinstance(value, Cell):
            _refuse_braces(step)
            return indexing.select(numeric(value), subscripts, self._budget)
        items = indexing.select(value.items, subscripts, self._budget)
        if step.braces and items.size != 1:
            raise CaseError("curly brackets must select one cell")
        return items[0, 0] if step.braces else Cell(items)

    def _subscripts(self, value: Value, step: Subscripts) -> list[indexing.Subscript]:
        subscripts = []
        ends = indexing.extents(shape_of(value), len(step.arguments))
        for argument, end in zip(step.arguments, ends, strict=True):
            self._ends.append(end)
            subscripts.append(None if argument is None else numeric(self.evaluate(argument)))
            self._ends.pop()
        return subscripts

    def _operate(self, operations: Operations) -> Value:
        value = self.evaluate(operations.first)
        for symbol, others in operations.steps:
            if symbol in ("&&", "||"):
                decided = _is_true(value) == (symbol == "||")
                value = scalar(_is_true(value if decided else self.evaluate(others[0])))
            else:
                operands = [value, *map(self.evaluate, others)]
                self.at = operations.at
                value = operators.apply(symbol, operands, self._budget)
        return value

    def _build(self, array: Array) -> Value:
        blocks: list[Value] = []
        for row in array.rows:
            if isinstance(row, PlainRows):
                blocks.append(operators.plain_rows(row, self._budget))
            elif isinstance(row, TextRows):
                blocks.append(cell_column(row.texts))
            elif array.is_cell:
                blocks.append(Cell(cell_column([self.evaluate(item) for item in row]).items.T))
            else:
                blocks.append(operators.join([*map(self.evaluate, row)], 1, self._budget))
        if array.is_cell and not blocks:
            return Cell(empty().astype(object))
        self.at = array.at
        return operators.join(blocks, 0, self._budget)

    def _updated(self, old: Value | None, path: Path, value: Value | None) -> Value:
        if not path:
            return empty() if value is None else value
        step, rest = path[0], path[1:]
        if isinstance(step, Subscripts):
            if rest:
                raise CaseError("subscripts must come last in an assignment")
            return self._with_part(empty() if old is None else old, step, value)
        struct = {} if old is None or 0 in shape_of(old) else old
        if not isinstance(struct, dict):
            raise CaseError(f"only a struct can have the field {step!r}")
        self._budget.allow(FIELD_COST, len(struct))
        return {**struct, step: self._updated(struct.get(step), rest, value)}

    def _with_part(self, old: Value, step: Subscripts, value: Value | None) -> Value:
        subscripts = self._subscripts(old, step)
        if step.braces:
            value = cell_column([empty() if value is None else value])
        if isinstance(value, Cell) and 0 in shape_of(old):
            old = Cell(np.empty(shape_of(old), dtype=object))
        if not isinstance(old, Cell):
            _refuse_braces(step)
        array = old.items if isinstance(old, Cell) else numeric(old)
        if value is None:
            changed = indexing.delete(array, subscripts, self._budget)
        elif isinstance(old, Cell):
            items = (value if isinstance(value, Cell) else cell_column([value])).items
            changed = indexing.assign(array, subscripts, items, self._budget, in_place=False)
        else:
            in_place = self._unshared.pop(id(array), None) is not None
            changed = indexing.assign(array, subscripts, numeric(value), self._budget, in_place)
            self._unshared[id(changed)] = changed
        return Cell(changed) if isinstance(old, Cell) else changed


def _field(value: Value, name: str) -> Value:
    if not isinstance(value, dict) or name not in value:
        raise CaseError(f"there is no field {name!r}")
    return value[name]


def _refuse_braces(step: Subscripts) -> None:
    if step.braces:
        raise CaseError("only a cell array takes curly brackets")


def _is_true(value: Value) -> bool:
    return bool(logical(scalar(one_number(value))).item())
