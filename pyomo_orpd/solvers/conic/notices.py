"""Tell the user why a solve is slow, or went to another solver.

A notice is one line on standard error, given once in a process. It is not a Python warning: it
asks for no change to the user's program, and must not fail one that turns warnings into errors.
"""

import sys
from collections.abc import Callable
from contextlib import suppress

CLEAR_LINE = "\r\x1b[K"  # on a terminal, where a line of progress may be showing


def _print(message: str) -> None:
    with suppress(AttributeError, OSError, ValueError):  # standard error may be absent or closed
        sys.stderr.write(f"{CLEAR_LINE * sys.stderr.isatty()}pyomo-orpd: {message}\n")
        sys.stderr.flush()


_given: set[str] = set()
_deliver: Callable[[str], None] = _print


def notify(message: str) -> None:
    """Give a notice, unless it has been given before."""
    if message not in _given:
        _given.add(message)
        _deliver(" ".join(message.split()))


def redirect(deliver: Callable[[str], None]) -> None:
    """Hand all later notices of this process to `deliver`."""
    global _deliver
    _deliver = deliver
