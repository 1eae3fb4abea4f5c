"""From tokens to statements, by recursive descent."""

import re
from collections.abc import Callable
from typing import TypeVar

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.matlab.scanner import END_OF_FILE, Scanner, Token
from pyomo_orpd.formats.matlab.syntax import (
    Array,
    Assignment,
    Command,
    Expression,
    For,
    If,
    MFile,
    Operations,
    Reference,
    Statement,
    Subscripts,
    TextRows,
)
from pyomo_orpd.formats.reading.limits import MAX_FUNCTIONS, MAX_NESTING

T = TypeVar("T")

# Binary operators, from the loosest to the tightest. Signs and powers bind tighter still.
_LEVELS = ("||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / .* ./")
_PRECEDENCE = {symbol: level for level, row in enumerate(_LEVELS) for symbol in row.split()}
_SIGNS = ("+", "-", "~", "!")

_SEPARATORS = (";", ",", "\n")
_ENDS_BLOCK = ("end", "endif", "endfor", "endfunction", "else", "elseif", "function")
_COMMANDS = (
    *("return", "break", "continue"),
    *("clear", "clearvars", "clc", "close", "format", "warning"),
)
_REFUSED = (
    *("parfor", "while", "do", "switch", "try", "unwind_protect"),
    *("global", "persistent", "load", "run"),
)
_QUOTED = 30  # characters after a fault: enough to find it on its line
_REACH = "{0,200}"  # characters: more than any header has, and it keeps the search linear
_FUNCTION_HEADER = re.compile(rf"\bfunction\b(?=((?:[^(\n.]|\.\.\..{_REACH}\n|\.){_REACH}))")


class Parser:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._tokens = scanner.tokens()
        self._token = next(self._tokens)
        self._depth = 0
        self._loops = 0  # around the present statement
        self._taken = 0  # tokens so far

    def program(self) -> MFile:
        self._skip_separators()
        is_function = self._take_word("function")
        outputs = self._header() if is_function else []
        statements = self._block()
        if is_function and self._take_word("end", "endfunction"):
            self._skip_separators()
        if self._token.kind != END_OF_FILE and not self._is_word("function"):
            raise self._unexpected()
        return MFile(outputs, statements, self._local_functions())

    def _local_functions(self) -> set[str]:
        """Their bodies are never read, but one of them might be named like `sqrt`."""
        names = set()
        headers = _FUNCTION_HEADER.finditer(self._scanner.text, self._token.at)
        for count, header in enumerate(headers):
            if count == MAX_FUNCTIONS:
                raise self._error(f"the file is over the limit of {MAX_FUNCTIONS} functions")
            names.update(re.findall(r"\w+", header[1]))
        return names

    def _header(self) -> list[str]:
        """The names that the function returns."""
        outputs = []
        while self._token.kind != "=":
            if self._token.kind == "name":
                outputs.append(self._token.value)
            elif self._token.kind not in ("[", "]", ","):
                raise self._error("the function returns nothing; write `function mpc = name`")
            self._advance()
        self._scanner.skip_function_name()
        self._advance()
        if self._token.kind == "(":
            self._subscripts()
        return outputs

    def _block(self) -> list[Statement]:
        statements = []
        self._skip_separators()
        while not self._at_end_of_block():
            statements.append(self._statement())
            if self._token.kind not in _SEPARATORS and not self._at_end_of_block():
                raise self._unexpected()
            self._skip_separators()
        return statements

    def _at_end_of_block(self) -> bool:
        return self._token.kind == END_OF_FILE or self._is_word(*_ENDS_BLOCK)

    def _statement(self) -> Statement:
        at = self._token.at
        if self._is_word(*_REFUSED):
            raise self._error(f"`{self._token.value}` is not supported in a case file")
        if self._take_word("if"):
            return self._nested(lambda: self._if(at))
        if self._take_word("for"):
            return self._nested(lambda: self._for(at))
        if self._is_word("break", "continue") and not self._loops:
            raise self._error(f"`{self._token.value}` is outside a loop")
        if self._take("["):
            targets = self._targets()
            self._expect("=")
            return Assignment(targets, self._expression(), at)
        first = self._reference()
        if self._take("="):
            return Assignment([first], self._expression(), at)
        if first.name in _COMMANDS and not first.path:
            words = []
            while self._token.kind == "name" and not self._is_word(*_ENDS_BLOCK):
                words.append(self._advance().value)
            return Command(first.name, words, at)
        return Assignment([], first, at)

    def _if(self, at: int) -> If:
        branches = [(self._expression(), self._block())]
        while self._take_word("elseif"):
            branches.append((self._expression(), self._block()))
        if self._take_word("else"):
            branches.append((1.0, self._block()))
        if not self._take_word("end", "endif"):
            raise self._scanner.error("this `if` has no `end`; is the file truncated?", at)
        return If(branches, at)

    def _for(self, at: int) -> For:
        is_bracketed = self._take("(")
        variable = Reference(self._expect("name").value, [], at)
        self._expect("=")
        values = self._expression()
        if is_bracketed:
            self._expect(")")
        start = self._taken
        self._loops += 1
        body = self._block()
        self._loops -= 1
        if not self._take_word("end", "endfor"):
            raise self._scanner.error("this `for` has no `end`; is the file truncated?", at)
        return For(variable, values, body, self._taken - start, at)

    def _targets(self) -> list[Reference | None]:
        targets = [None if self._take("~") else self._reference()]
        while not self._take("]"):
            self._expect(",")
            targets.append(None if self._take("~") else self._reference())
        return targets

    def _expression(self, loosest: int = 0) -> Expression:
        at, first, steps = self._token.at, self._signed(self._power), []
        while (level := _PRECEDENCE.get(self._token.kind, -1)) >= loosest:
            symbol = self._advance().kind
            operands = [self._expression(level + 1)]
            if symbol == ":" and self._take(":"):
                operands.append(self._expression(level + 1))
            steps.append((symbol, operands))
        return Operations(first, steps, at) if steps else first

    def _signed(self, operand: Callable[[], Expression]) -> Expression:
        at, signs = self._token.at, []
        while self._token.kind in _SIGNS:
            signs.append(self._advance().kind)
        value = operand()
        return Operations(value, [(sign, []) for sign in reversed(signs)], at) if signs else value

    def _power(self) -> Expression:
        at, first, steps = self._token.at, self._operand(), []
        while self._token.kind in ("^", ".^", "'", ".'"):
            symbol = self._advance().kind
            steps.append((symbol, [self._signed(self._operand)] if "^" in symbol else []))
        return Operations(first, steps, at) if steps else first

    def _operand(self) -> Expression:
        if self._token.kind in ("number", "text"):
            return self._advance().value
        if self._token.kind in ("[", "{"):
            return self._nested(self._array)
        if self._take("("):
            inner = self._nested(self._expression)
            self._expect(")")
            return inner
        return self._reference()

    def _reference(self) -> Reference:
        name = self._expect("name")
        path: list[str | Subscripts] = []
        while self._token.kind in (".", "(", "{"):
            if len(path) == MAX_NESTING:
                raise self._error(f"fields nest deeper than the limit of {MAX_NESTING}")
            is_field = self._take(".")
            path.append(self._expect("name").value if is_field else self._nested(self._subscripts))
        return Reference(name.value, path, name.at)

    def _subscripts(self) -> Subscripts:
        closing = ")" if self._advance().kind == "(" else "}"
        arguments: list[Expression | None] = []
        while not self._take(closing):
            if arguments:
                self._expect(",")
            arguments.append(None if self._take(":") else self._expression())
        return Subscripts(arguments, braces=closing == "}")

    def _array(self) -> Array:
        opening = self._advance()
        array = Array([], is_cell=opening.kind == "{", at=opening.at)
        closing = "}" if array.is_cell else "]"
        while not self._take(closing):
            if self._token.kind == "rows":
                self._taken += len(self._token.value.numbers)
                array.rows.append(self._advance().value)
            elif self._token.kind == "texts":
                self._taken += len(self._token.value)
                array.rows.append(TextRows(self._advance().value))
            elif not self._take(";", "\n"):
                array.rows.append(self._row(ends=(";", "\n", closing)))
        return array

    def _row(self, ends: tuple[str, ...]) -> list[Expression]:
        elements = []
        while self._token.kind not in ends:
            elements.append(self._expression())
            if self._token.kind not in ends:
                self._expect(",")
        return elements

    def _nested(self, parse: Callable[[], T]) -> T:
        if self._depth == MAX_NESTING:
            raise self._error(f"this nests deeper than the limit of {MAX_NESTING}")
        self._depth += 1
        parsed = parse()
        self._depth -= 1
        return parsed

    def _advance(self) -> Token:
        taken, self._token = self._token, next(self._tokens)
        self._taken += 1
        return taken

    def _take(self, *kinds: str) -> bool:
        return self._token.kind in kinds and bool(self._advance())

    def _expect(self, kind: str) -> Token:
        if self._token.kind != kind:
            raise self._unexpected()
        return self._advance()

    def _is_word(self, *words: str) -> bool:
        return self._token.kind == "name" and self._token.value in words

    def _take_word(self, *words: str) -> bool:
        return self._is_word(*words) and bool(self._advance())

    def _skip_separators(self) -> None:
        while self._take(*_SEPARATORS):
            pass

    def _unexpected(self) -> CaseError:
        if self._token.kind == END_OF_FILE:
            return self._error("the file ends within a statement; is it truncated?")
        at = self._token.at
        rest = self._scanner.text[at : at + _QUOTED].partition("\n")[0].strip()
        where = f"at {rest!r}" if rest else "at the end of the line"
        return self._error(f"this is not the MATLAB that case files may use, {where}")

    def _error(self, message: str) -> CaseError:
        return self._scanner.error(message, self._token.at)
