"""A saved study: a line of JSON that describes it, then a line for each scenario as it finishes."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from pathlib import Path
from typing import Any, BinaryIO

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.formats.atomic import reason, write_atomically
from pyomo_orpd.formats.cases import FilePath, check_destination
from pyomo_orpd.studies.rows import FIGURES, ScenarioRow, blank_row

FORMAT, VERSION = "pyomo-orpd study", 1
_HEADER = {"case": str, "objective_name": str, "scenarios": int, "options": dict, "digests": dict}
_ROW = {"index": int, "scenario": str, "status": str, "reason": str, "warnings": list}
_ROW |= {"taps": dict, "shunts": dict}
_LATER_KEYS: dict[str, Any] = {"before": dict | None, "set_points": dict, "security": dict | None}
_LATER_KEYS |= dict.fromkeys(
    ["moved", "violations", "diagnosis", "assumptions", "regulators"], list
)
_LATER_OPTIONS = {"fixed_power": False, "soft_limits": False}  # as they were before they existed
_FORMER_DEFAULT = "relaxation", "tcr2", None  # what the first release saved if none was named
_MARK_DIGITS = 16  # 64 bits: two studies never share one by chance
_LONGEST_HEADER = 2**20  # bytes, so that a large file of another kind is not read whole


class Store:
    """Rows are held as their lines, which take a fraction of the memory of dictionaries.

    The header and each row bear the mark of their study, as `study`. Old files may lack it.
    """

    def __init__(self, header: dict[str, Any]) -> None:
        self.header: dict[str, Any] = {"format": FORMAT, "version": VERSION} | header
        self._lines: dict[int, bytes] = {}
        self._path: Path | None = None

    @classmethod
    def read(cls, path: FilePath) -> "Store":
        """Read a saved study. A line that a crash cut short is skipped, and so is solved again."""
        try:
            with Path(path).expanduser().open("rb") as stream:
                store = cls(_checked_header(_first_line(stream), path))
                marks = store.header.get("study"), _mark(store.header)
                for line in stream:
                    row = _parsed(line)
                    is_ours = _is_row(row) and row.get("study") in marks
                    if is_ours and 0 <= row["index"] < store.header["scenarios"]:
                        store._lines[row["index"]] = line
        except OSError as error:
            raise ORPDError(f"{path}: cannot be read: {reason(error)}") from None
        return store

    @contextmanager
    def saving_to(self, path: FilePath, name_of: Callable[[int], str]) -> Iterator[None]:
        """Start a file, or take up the rows of one that holds this same study; and keep it."""
        check_destination(path)
        target = Path(path).expanduser()
        if target.exists() and not target.is_file():
            raise ORPDError(f"cannot save to {path}: a study needs a plain file to resume from")
        with locked(path):
            saved = Store.read(path) if target.is_file() and target.stat().st_size else None
            if saved and saved._lines:
                self._take_up(saved, path, name_of)
            else:
                self.header["study"] = _mark(self.header)
                write_atomically(path, _line(self.header))
            self._path = target
            yield

    def add(self, row: ScenarioRow) -> None:
        self._lines[row["index"]] = line = _line(row | {"study": _mark(self.header)})
        if self._path is None:
            return
        try:
            with self._path.open("r+b") as stream:
                if _first_line(stream) != self.header:
                    raise ORPDError(
                        f"{self._path}: another program replaced this file while the study ran; "
                        "save to another"
                    )
                _append(stream, line)
        except FileNotFoundError:  # it was deleted, and nothing need be lost by that
            lines = (each.rstrip(b"\n") + b"\n" for each in self._lines.values())
            write_atomically(self._path, _line(self.header) + b"".join(lines))
        except OSError as error:
            raise ORPDError(f"cannot write {self._path}: {reason(error)}") from None

    def delete_file(self) -> None:
        """Delete the saved file, unless another study has taken it over."""
        if self._path is not None:
            with suppress(ORPDError, OSError), locked(self._path):
                with self._path.open("rb") as stream:
                    is_ours = _first_line(stream) == self.header
                if is_ours:
                    self._path.unlink()

    def rows(self) -> Iterator[ScenarioRow]:
        """Yield the rows in the order of the scenarios. A key that a saved row lacks is blank."""
        blank = blank_row()
        for index in sorted(self._lines):
            row = json.loads(self._lines[index])
            row.pop("study", None)
            yield row | {key: copy(value) for key, value in blank.items() if key not in row}

    def _take_up(self, saved: "Store", path: FilePath, name_of: Callable[[int], str]) -> None:
        if changes := list(_changes(saved.header, self.header)):
            raise ORPDError(
                f"{path}: cannot resume, as {' and '.join(changes)}. "
                "No study is using this file: delete it to start again, or save to another"
            )
        self.header = saved.header
        # A row without a mark can be told from another study's only by its name.
        ours = (row["index"] for row in saved.rows() if row["scenario"] == name_of(row["index"]))
        self._lines = {index: saved._lines[index] for index in ours}


@contextmanager
def locked(path: FilePath) -> Iterator[None]:
    """Hold the operating system's lock on a file beside `path`. It ends with the process.

    The study's own file cannot bear the lock, as it may be deleted or replaced meanwhile.
    """
    from filelock import FileLock, Timeout

    target = Path(os.path.realpath(os.path.expanduser(path)))
    marker = target.with_name(f".{target.name}.lock")
    lock = FileLock(marker)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise ORPDError(
            f"{path}: another study is running and saves to this file. "
            "Wait until it ends, or save to another (--save)"
        ) from None
    except (OSError, NotImplementedError) as error:
        raise ORPDError(f"cannot lock {path}: {reason(error)}; save to another folder") from None
    try:
        yield
    finally:
        with suppress(OSError):  # while it is held: filelock refuses a file that has been deleted
            marker.unlink()
        lock.release()


def _mark(header: dict[str, Any]) -> str:
    """Return a mark that studies share only if they have the same inputs and options."""
    identity = json.dumps([header["options"], header["digests"]], sort_keys=True)
    return hashlib.sha256(identity.encode()).hexdigest()[:_MARK_DIGITS]


def _first_line(stream: BinaryIO) -> dict[str, Any]:
    return _parsed(stream.readline(_LONGEST_HEADER))


def _line(content: dict[str, Any]) -> bytes:
    return json.dumps(content, separators=(",", ":")).encode() + b"\n"


def _append(stream: BinaryIO, line: bytes) -> None:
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
    return (
        _has(row, _ROW)
        and all(isinstance(row.get(key), float | int | None) for key in FIGURES)
        and all(isinstance(row[key], kind) for key, kind in _LATER_KEYS.items() if key in row)
    )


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
        old = (_LATER_OPTIONS | saved["options"]).get(option)
        if old != value and (option, old, value) != _FORMER_DEFAULT:
            was, is_now = ("not given" if each is None else repr(each) for each in (old, value))
            yield f"{option} was {was} and is now {is_now}"
