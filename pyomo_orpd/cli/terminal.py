"""Printing that is safe with names from case files, and a line of progress."""

import json
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from pyomo_orpd.cli.streams import write
from pyomo_orpd.problems.monitor import Progress
from pyomo_orpd.problems.scheduling.day import DayProgress
from pyomo_orpd.solvers.conic.notices import CLEAR_LINE

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_STAGES = {
    "model": "building the model",
    "power flow": "solving the power flow",
    "soft limits": "finding the least violation",
    "relax": "relaxing",
    "conic": "solving the relaxation",
    "nlp": "preparing IPOPT",
    "rounding": "choosing settings",
    "waiting": "waiting for the relaxation",
    "sdr3": "tightening the relaxation",
    "gap": "closing the gap",
    "securing": "securing the outages",
    "secure bound": "bounding the secure dispatch",
    "proofs": "proving which outages are hopeless",
    "reading": "reading the periods",
    "surveying": "solving each period alone",
    "planning": "choosing the moves",
    "bounding": "bounding each period",
    "reading the case": "reading the case",
    "restoring": "restoring a power flow",
    "screening": "screening the outages",
    "mending": "mending the limits",
    "saving": "looking for savings",
    "verify": "rechecking",
    "diagnosis": "looking for the cause",
}


def say(text: str, stream: TextIO | None = None) -> None:
    """Print, with no control character and nothing that the terminal cannot encode."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    text = _CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding)
    write(stream, CLEAR_LINE * stream.isatty() + text + "\n")


def say_json(content: dict[str, Any]) -> None:
    write(sys.stdout, json.dumps(content, indent=2, allow_nan=False) + "\n")


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows as indented lines, with their cells aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


@contextmanager
def progress_line() -> Iterator[Callable[[Progress | DayProgress], None] | None]:
    """A callback that keeps one line of standard error up to date, if that is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return

    def show(progress: Progress | DayProgress) -> None:
        known = {"bound": progress.bound, "best": progress.objective}
        figures = "".join(
            f"  {name} {value:.8g}" for name, value in known.items() if value is not None
        )
        if isinstance(progress, DayProgress):
            figures = f", {progress.done} of {progress.periods}{figures}"
        line = f"{progress.seconds:4.0f} s  {_STAGES[progress.stage]}{figures}"
        write(sys.stderr, CLEAR_LINE + line)

    try:
        yield show
    finally:
        write(sys.stderr, CLEAR_LINE)
