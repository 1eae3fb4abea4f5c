"""Solver options, in the forms in which Pyomo users give them."""

import math
import numbers
import os
import shlex
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TypeAlias

from pyomo_orpd.errors import SolverError

OptionValue: TypeAlias = float | str | os.PathLike[str] | None
Options: TypeAlias = Mapping[str, OptionValue] | str | None

MOST_ITERATIONS = 2**31 - 1  # compiled solvers count them in 32 bits, and overflow above this
_FORM = 'give a dictionary by name, or a string like "name=value other=value"'


def read_options(*sources: Options) -> dict[str, Any]:
    """Merge options, later over earlier. One whose value is `None` goes back to its default."""
    merged: dict[str, Any] = {}
    for source in sources:
        if isinstance(source, str):
            merged.update(_split(source))
        elif isinstance(source, Mapping) and all(isinstance(name, str) for name in source):
            merged.update(source.items())
        elif source is not None:
            raise SolverError(f"cannot read the options {source!r}: {_FORM}")
    return {name: _plain(value) for name, value in merged.items() if value is not None}


def read_seconds(timelimit: object) -> float | None:
    seconds = _plain(timelimit)
    if seconds is not None and (not isinstance(seconds, int | float) or math.isnan(seconds)):
        raise SolverError(f"the time limit must be a number of seconds, not {timelimit!r}")
    return seconds


def _split(text: str) -> dict[str, str]:
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    lexer.escape = ""  # backslashes stay, as in a path on Windows
    try:
        words = list(lexer)
    except ValueError:
        raise SolverError(f"a quotation mark is not closed in the options {text!r}") from None
    options = {}
    for word in words:
        name, _, value = word.partition("=")
        if not name or not value:
            raise SolverError(f"cannot read {word!r} in the options {text!r}: {_FORM}")
        options[name] = value
    return options


def _plain(value: Any) -> Any:
    """Python's own number for a NumPy number or a string of digits, and a string for a path."""
    if isinstance(value, str):
        for number in int, float:
            with suppress(ValueError):
                return number(value)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value
