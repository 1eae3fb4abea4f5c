"""A saved study: a line of JSON that describes it, then a line for each scenario as it finishes."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.formats.atomic import reason, write_atomically
from pyomo_orpd.formats.cases import FilePath, check_destination
from pyomo_orpd.studies.rows import FIGURES, ScenarioRow

FORMAT, VERSION = "pyomo-orpd study", 1
_HEADER = {"case": str, "objective_name": str, "scenarios": int, "options": dict, "digests": dict}
_ROW = {"index": int, "scenario": str, "status": str, "reason": str, "warnings": list}
_ROW |= {"taps": dict, "shunts": dict}
_LATER_OPTIONS = {"fixed_power": False, "soft_limits": False}  # as they were before they existed
_LONGEST_HEADER = 2**20  # bytes, so that a large file of another kind is not read whole


class Store:
    """Rows are held as their lines, which take a fraction of the memory of dictionaries."""

    def __init__(self, header: dict[str, Any]) -> None:
        self.header: dict[str, Any] = {"format": FORMAT, "version": VERSION} | header
        self._lines: dict[int, bytes] = {}
        self._path: Path | None = None

    @classmethod
    def read(cls, path: FilePath) -> "Store":
        """A line that a crash cut short is passed over, so its scenario is solved again."""
        try:
            with Path(path).expanduser().open("rb") as stream:
                store = cls(_checked_header(_parsed(stream.readline(_LONGEST_HEADER)), path))
                for line in stream:
                    row = _parsed(line)
                    if _is_row(row) and 0 <= row["index"] < store.header["scenarios"]:
                        store._lines[row["index"]] = line
        except OSError as error:
            raise ORPDError(f"{path}: cannot be read: {reason(error)}") from None
        return store

    def save_to(self, path: FilePath) -> None:
        """Start a file, or take up the rows of one that holds this same study."""
        check_destination(path)
        target = Path(path).expanduser()
        saved = Store.read(path) if target.is_file() and target.stat().st_size else None
        if saved and saved._lines:
            if changes := list(_changes(saved.header, self.header)):
                raise ORPDError(
                    f"{path}: cannot resume, as {' and '.join(changes)}. "
                    "Delete this file to start again, or save to another"
                )
            self._lines = saved._lines
        else:
            write_atomically(path, _line(self.header))
        self._path = target

    def add(self, row: ScenarioRow) -> None:
        self._lines[row["index"]] = line = _line(row)
        if self._path is not None:
            try:
                _append(self._path, line)
            except OSError as error:
                raise ORPDError(f"cannot write {self._path}: {reason(error)}") from None

    def rows(self) -> Iterator[ScenarioRow]:
        """In the order of the scenarios."""
        return (json.loads(self._lines[index]) for index in sorted(self._lines))


def _line(content: dict[str, Any]) -> bytes:
    return json.dumps(content, separators=(",", ":")).encode() + b"\n"


def _append(path: Path, line: bytes) -> None:
    with path.open("a+b") as stream:
        stream.seek(-1, os.SEEK_END)
        cut_short = stream.read(1) != b"\n"
        stream.write(b"\n" * cut_short + line)
        stream.flush()
        os.fsync(stream.fileno())


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        content = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def _has(content: dict[str, Any], types: dict[str, type]) -> bool:
    return all(isinstance(content.get(key), kind) for key, kind in types.items())


def _is_row(row: dict[str, Any]) -> bool:
    return _has(row, _ROW) and all(isinstance(row.get(key), float | int | None) for key in FIGURES)


def _checked_header(header: dict[str, Any], path: FilePath) -> dict[str, Any]:
    if header.get("format") != FORMAT:
        raise ORPDError(f"{path}: this is not a saved study")
    if header.get("version") != VERSION:
        raise ORPDError(
            f"{path}: the study has format version {header.get('version')!r}, "
            f"and this release reads {VERSION}; upgrade pyomo-orpd"
        )
    if not _has(header, _HEADER):
        raise ORPDError(f"{path}: line 1: the description of the study is damaged")
    return header


def _changes(saved: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    for part, value in now["digests"].items():
        if saved["digests"].get(part) != value:
            yield f"the {part} changed"
    for option, value in now["options"].items():
        if (old := (_LATER_OPTIONS | saved["options"]).get(option)) != value:
            yield f"{option} was {old!r} and is now {value!r}"
