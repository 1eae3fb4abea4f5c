"""Read a MATPOWER .m file that only lists values, with no help from the package under test."""

import hashlib
import re
from pathlib import Path

import numpy as np

# The tables that make up a problem, and the fewest columns that MATPOWER's format gives each.
TABLES = {"baseMVA": 1, "bus": 13, "gen": 10, "branch": 13, "gencost": 5}

Case = dict[str, np.ndarray]

_TEXT = r"'[^'\n]*'"
_TEXT_OR_COMMENT = re.compile(rf"({_TEXT})|%.*")
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", re.M | re.S)
_HEADING = re.compile(r"\A\s*function\s+mpc\s*=\s*\w+")
_FIELD = re.compile(rf"mpc\.(\w+)\s*=\s*(\[[^\]]*\]|\{{(?:{_TEXT}|[\s,;])*\}}|{_TEXT}|[\d.]+)\s*;")


class Unreadable(Exception):
    """A file is absent, or is more than this reader or the checker understands."""


def read_case(path: Path) -> Case:
    """The fields of `mpc`: numbers as matrices, and texts as vectors of strings."""
    try:
        code = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise Unreadable(f"{path}: {error.strerror}") from None
    code = _TEXT_OR_COMMENT.sub(r"\1", _BLOCK_COMMENT.sub("", code))
    # Any other statement might change a table, so none is passed over.
    if others := _FIELD.sub("", _HEADING.sub("", code)).strip():
        raise Unreadable(f"{path}: not a plain table: {others.splitlines()[0]!r:.60}")
    case = {}
    for name, literal in _FIELD.findall(code):
        try:
            case[name] = _value(literal)
        except ValueError:
            raise Unreadable(f"{path}: mpc.{name} is not a rectangle of numbers") from None
    for name, columns in TABLES.items():
        if name not in case or case[name].ndim != 2 or case[name].shape[1] < columns:
            raise Unreadable(f"{path}: mpc.{name} is missing, or has too few columns")
    return case


def _value(literal: str) -> np.ndarray:
    if literal[0] in "'{":
        return np.array(re.findall(_TEXT, literal))
    rows = (row.replace(",", " ").split() for row in re.split("[;\n]", literal.strip("[]")))
    return np.array([row for row in rows if row], dtype=float)


def digest(case: Case) -> str:
    """The SHA-256 of the tables' values, which comments, spacing and spelling do not change."""
    sha = hashlib.sha256()
    for name in TABLES:
        table = case[name] + 0.0  # the sum drops the sign of a zero
        sha.update(f"{name} {table.shape}".encode())
        sha.update(table.astype("<f8").tobytes())
    return sha.hexdigest()
