"""MATLAB's text as tokens. A run of plain rows is one token, which keeps large matrices fast."""

import re
from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.reading.limits import MAX_NESTING, MAX_NUMBERS, MAX_PLAIN_ROWS, MAX_TOKENS


class Token(NamedTuple):
    kind: str  # number, text, name, rows, texts, end of file; a symbol or line end is its own kind
    value: Any
    at: int  # offset in the text


class PlainRows(NamedTuple):
    numbers: "array[float]"
    widths: list[int]


END_OF_FILE = "the end of the file"

# Repeats are bounded because `re` keeps a record of each, which would take unbounded memory.
_TEXT = r"""'[^'\n]*(?:''[^'\n]*){0,9999}'(?!')|"[^"\n]*(?:""[^"\n]*){0,9999}"(?!")"""
_SPACE = re.compile(
    r"(?:[ \t\f\v]+|[%#][^\n]*|\.\.\.[^\n]*\n?(?:[ \t]*[%#][^\n]*\n){0,9999}){0,9999}"
)
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d_]\w*)"
    rf"|(?P<text>{_TEXT})"
    r"|(?P<symbol>[=~!<>]=|&&|\|\||\.[*/^']|[-+*/^<>&|~!=:,;.@\\()\[\]{}\n])"
)
_BETWEEN_ROWS = re.compile(r"(?:[ \t\n;]+|[%#][^\n]*){0,9999}")
_NUMBER_ROW = re.compile(r"[-+0-9.InNi][-+0-9.eE \t,InfNai]{0,99999}(?=[;\n%#\]])")
_TEXT_ROW = re.compile(rf"({_TEXT})[ \t,]*(?=[;\n%#}}])")
_EMPTY_PLACE = re.compile(r",[ \t]*,")
_STARTS_ELEMENT = re.compile(r"""[A-Za-z0-9'"(\[{@]|\.[0-9]|[~!](?!=)|[-+](?![ \t]|\.\.\.)""")
_FUNCTION_NAME = re.compile(r"[^(;,%=\n]+")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)

_ENDS_VALUE = ("number", "name", "text", ")", "]", "}", "'", ".'")
_CLOSES = {"(": ")", "[": "]", "{": "}"}


class Scanner:
    def __init__(self, text: str) -> None:
        self.text = text
        self.text = self._without_block_comments()
        self._at = 0
        self._open: list[Token] = []  # brackets not yet closed
        self._in_array: list[bool] = []  # for each, whether spaces separate elements
        self._numbers = self._rows = 0

    def error(self, message: str, at: int) -> CaseError:
        line = self.text.count("\n", 0, at) + 1
        return CaseError(f"line {line}: {message}")

    def tokens(self) -> Iterator[Token]:
        previous = "\n"
        for _ in range(MAX_TOKENS):
            token = self._next(previous)
            previous = token.kind
            yield token
        raise self.error(f"the file is over the limit of {MAX_TOKENS:,} tokens", self._at)

    def skip_function_name(self) -> None:
        """Programs copy the file's name there, whether or not MATLAB would allow it."""
        self._skip(_SPACE)
        self._skip(_FUNCTION_NAME)

    def _next(self, previous: str) -> Token:
        in_array = bool(self._in_array) and self._in_array[-1]
        if in_array and previous in ("[", "{", ";", "\n") and (rows := self._plain_rows()):
            return rows
        spaced = self._skip(_SPACE)
        at, after_value = self._at, previous in _ENDS_VALUE
        if at == len(self.text):
            return self._end_of_file()
        if in_array and after_value and spaced and _STARTS_ELEMENT.match(self.text, at):
            return Token(",", ",", at)  # [1 -2] has two elements, and [1 - 2] one
        if after_value and self.text[at] == "'":
            self._at += 1
            return Token("'", "'", at)
        token = self._word()
        self._track_brackets(token, after_value)
        return token

    def _word(self) -> Token:
        at = self._at
        found = _TOKEN.match(self.text, at)
        if not found:
            character = self.text[at]
            if character in "'\"":
                raise self.error("a quotation is never closed", at)
            raise self.error(f"MATLAB has no use for {character!r} (U+{ord(character):04X})", at)
        self._at, word = found.end(), found[0]
        if found.lastgroup == "number":
            return Token("number", float(word.lower().replace("d", "e")), at)
        if found.lastgroup == "text":
            return Token("text", _unquoted(word), at)
        return Token("name" if found.lastgroup == "name" else word, word, at)

    def _track_brackets(self, token: Token, after_value: bool) -> None:
        if token.kind in _CLOSES:
            if len(self._open) == MAX_NESTING:
                raise self.error(f"brackets nest deeper than the limit of {MAX_NESTING}", token.at)
            self._open.append(token)
            self._in_array.append(token.kind == "[" or (token.kind == "{" and not after_value))
        elif self._open and token.kind == _CLOSES[self._open[-1].kind]:
            self._open.pop()
            self._in_array.pop()

    def _end_of_file(self) -> Token:
        if self._open:
            bracket = self._open[-1]
            message = f"this {bracket.kind!r} is never closed; is the file truncated?"
            raise self.error(message, bracket.at)
        return Token(END_OF_FILE, None, self._at)

    def _skip(self, pattern: re.Pattern[str]) -> bool:
        start = self._at
        while (found := pattern.match(self.text, self._at)) and found.end() > self._at:
            self._at = found.end()
        return self._at > start

    def _plain_rows(self) -> Token | None:
        self._skip(_BETWEEN_ROWS)
        return self._number_rows() if self._open[-1].kind == "[" else self._text_rows()

    def _number_rows(self) -> Token | None:
        at, rows = self._at, PlainRows(array("d"), [])
        while (found := _NUMBER_ROW.match(self.text, self._at)) and (row := _numbers(found[0])):
            rows.numbers.fromlist(row)
            rows.widths.append(len(row))
            self._pass_row(found.end(), len(row))
        return Token("rows", rows, at) if rows.widths else None

    def _text_rows(self) -> Token | None:
        at, texts = self._at, []
        while found := _TEXT_ROW.match(self.text, self._at):
            texts.append(_unquoted(found[1]))
            self._pass_row(found.end(), 1)
        return Token("texts", texts, at) if texts else None

    def _pass_row(self, end: int, width: int) -> None:
        self._rows += 1
        self._numbers += width
        if self._rows > MAX_PLAIN_ROWS or self._numbers > MAX_NUMBERS:
            limits = f"{MAX_PLAIN_ROWS:,} rows and {MAX_NUMBERS:,} numbers"
            raise self.error(f"the file is over the limit of {limits}", end)
        self._at = end
        self._skip(_BETWEEN_ROWS)

    def _without_block_comments(self) -> str:
        """Each line of a block becomes a line comment, so that lines keep their numbers."""
        if "%{" not in self.text and "#{" not in self.text:
            return self.text
        pieces, depth, start = [], 0, 0
        for count, mark in enumerate(_BLOCK_MARK.finditer(self.text)):
            if count == MAX_TOKENS:
                raise self.error(f"the file is over the limit of {MAX_TOKENS:,} tokens", start)
            if mark[1] == "{" and depth == 0:
                pieces.append(self.text[start : mark.start()])
                start = mark.start()
            elif mark[1] == "}" and depth == 1:
                pieces.append("%\n" * self.text.count("\n", start, mark.end()) + "%")
                start = mark.end()
            depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
        if depth:
            raise self.error("this block comment is never closed; is the file truncated?", start)
        return "".join([*pieces, self.text[start:]])


def _numbers(row: str) -> list[float] | None:
    """The numbers of a row, or None if it holds anything more, such as arithmetic."""
    if "," in row:
        if _EMPTY_PLACE.search(row):
            return None
        row = row.replace(",", " ")
    try:
        return list(map(float, row.split()))
    except ValueError:
        return None


def _unquoted(quoted: str) -> str:
    return quoted[1:-1].replace(quoted[0] * 2, quoted[0])
