"""The text of a MATPOWER .m file: plain matrices, one row to a line, that lose no digit."""

import re
from collections.abc import Iterator
from numbers import Real
from typing import Any

from pyomo_orpd.formats.egret.elements import CELL_ARRAY, Elements
from pyomo_orpd.formats.matpower import columns
from pyomo_orpd.formats.matpower.from_egret import from_egret
from pyomo_orpd.formats.reading.limits import MAX_NESTING

_HEADERS = {
    "bus": columns.BUS.columns,
    "gen": columns.GEN.columns,
    "branch": columns.BRANCH.columns,
    "dcline": columns.DCLINE.columns,
    **{
        name: ["MODEL", "STARTUP", "SHUTDOWN", "NCOST", "COST"]
        for name in ("gencost", "dclinecost")
    },
}
_IDENTIFIER = re.compile("[A-Za-z][A-Za-z0-9_]*")
_KEYWORDS = re.compile(
    "break|case|catch|classdef|continue|else|elseif|end|for|function|global|if|otherwise"
    "|parfor|persistent|return|spmd|switch|try|while"
)
# These could end the line, and so the quotation, and turn the rest of a name into code.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0a-\x1f\x7f\x85\u2028\u2029]")


class _Unwritable(Exception):
    """A field holds something that has no plain spelling in MATLAB."""


def m_text(case: Elements, stem: str) -> str:
    lines = [f"function mpc = {_function_name(stem)}", "% A MATPOWER case, written by pyomo-orpd."]
    if isinstance(total := case.system.get("total_cost"), Real):
        lines.append(f"% Total cost of the dispatch: {_number(total)}")
    left_out = []
    for name, value in from_egret(case).items():
        try:
            statements = list(_assignments(["mpc", name], value))
        except _Unwritable:
            left_out.append(name)
            continue
        lines.append("")
        if name in _HEADERS and value:
            lines.append("%\t" + "\t".join(_HEADERS[name][: len(value[0])]))
        lines += statements
    if left_out:
        case.warn("these fields are not plain numbers or text, and are not written", left_out)
    return "\n".join(lines) + "\n"


def _function_name(stem: str) -> str:
    name = re.sub("[^A-Za-z0-9_]", "_", stem)
    return name if _IDENTIFIER.fullmatch(name) and not _KEYWORDS.fullmatch(name) else f"case_{name}"


def _assignments(path: list[str], value: Any) -> Iterator[str]:
    if len(path) > MAX_NESTING or not _IDENTIFIER.fullmatch(str(path[-1])):
        raise _Unwritable
    if isinstance(value, dict) and value and CELL_ARRAY not in value:
        for name, inner in value.items():
            yield from _assignments([*path, name], inner)
    else:
        yield f"{'.'.join(path)} = {_literal(value, depth=0)};"


def _literal(value: Any, depth: int) -> str:
    if isinstance(value, str):
        return "'" + _CONTROL_CHARACTERS.sub(" ", value).replace("'", "''") + "'"
    if isinstance(value, list):
        return _block("[]", [map(_number, row) for row in _rectangle(value)])
    if isinstance(value, dict) and not value:
        return "struct()"
    if isinstance(value, dict) and depth < MAX_NESTING:
        rows = _rectangle(value.get(CELL_ARRAY))
        return _block("{}", [(_literal(item, depth + 1) for item in row) for row in rows])
    return _number(value)


def _rectangle(rows: Any) -> list[list[Any]]:
    if not isinstance(rows, list) or not all(
        isinstance(row, list) and len(row) == len(rows[0]) for row in rows
    ):
        raise _Unwritable
    return rows


def _block(brackets: str, rows: list[Iterator[str]]) -> str:
    lines = ["\t" + "\t".join(row) + ";" for row in rows]
    return "\n".join([brackets[0], *lines, brackets[1]])


def _number(value: Any) -> str:
    """The shortest spelling that reads back as the same float. Egret wants no `.0` on a status."""
    if type(value) is not float and not isinstance(value, Real):
        raise _Unwritable
    text = repr(float(value) + 0.0)  # the sum drops the sign of a zero
    return {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}.get(text) or text.removesuffix(".0")
