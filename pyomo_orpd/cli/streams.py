"""Standard output and standard error, either of which may be full or closed."""

import os
import sys
from contextlib import suppress
from typing import TextIO

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.formats.atomic import reason


def stand_in_for_closed() -> None:
    """Or the next file that is opened would take a closed stream's number, and get its text.

    Standard output's stand-in is read-only, so that losing the answer is still an error.
    """
    for number, mode in enumerate([os.O_RDONLY, os.O_RDONLY, os.O_WRONLY]):
        try:
            os.fstat(number)
        except OSError:
            os.set_inheritable(os.open(os.devnull, mode), True)  # it gets the lowest free number
    if sys.stdout is None:
        sys.stdout = os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    if sys.stderr is None:
        sys.stderr = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")


def write(stream: TextIO, text: str) -> None:
    """Write and flush. A message that standard error does not take is no reason to stop."""
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        _discard(stream)
        if stream is sys.stderr:
            return
        if isinstance(error, BrokenPipeError):
            raise
        raise ORPDError(f"cannot write standard output: {reason(error)}") from None


def _discard(stream: TextIO) -> None:
    """What is left in its buffer would fail again, with a traceback, when Python exits."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
