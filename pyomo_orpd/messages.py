"""Give and collect our own warnings, and hide the needless messages of other libraries.

The warning filters and the loggers belong to the program that uses this package, and all its
threads share them. `warnings.catch_warnings` saves the filters and puts them back later, so two
threads that overlap can leave each other's filters in force for good. Nothing here saves and
restores: our warnings are collected in a context variable, and a block that hides a message adds
one filter and afterwards removes that same filter.
"""

import logging
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

from pyomo_orpd.errors import ORPDWarning


class _WarningCollector(NamedTuple):
    messages: list[str]
    passes_on: bool


_collectors: ContextVar[tuple[_WarningCollector, ...]] = ContextVar("collectors", default=())


def warn(message: str, stacklevel: int = 1) -> None:
    """Give an `ORPDWarning`. A direct call of `warnings.warn` would be missing from the result."""
    for collector in _collectors.get():  # the innermost comes first
        collector.messages.append(message)
        if not collector.passes_on:
            return
    warnings.warn(message, ORPDWarning, stacklevel=stacklevel + 1)


@contextmanager
def collected_warnings(*, pass_on: bool) -> Iterator[list[str]]:
    """Collect the text of the warnings that this thread gives with `warn` within the block.

    With `pass_on`, each warning is also given as if nothing had collected it.
    """
    collector = _WarningCollector([], pass_on)
    token = _collectors.set((collector, *_collectors.get()))
    try:
        yield collector.messages
    finally:
        _collectors.reset(token)


class _ThreadPattern(threading.local):
    """The pattern of a warning filter. It matches nothing until a thread sets its own `match`."""

    match: Any = re.compile("(?!)").match


@contextmanager
def hidden_warnings(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Hide the warnings that another library gives in this thread within the block.

    `message` is a regular expression for the start of their text. Other threads keep their
    warnings, and the program's filters are afterwards as the program left them.
    """
    if getattr(sys.flags, "context_aware_warnings", False):  # Python 3.14 can do this by itself
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message, category)
            yield
        return
    pattern = _ThreadPattern()
    pattern.match = re.compile(message).match
    entry = "ignore", pattern, category, None, 0
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        # Another thread's `catch_warnings` may have copied the list, and the entry with it.
        del pattern.match
        current: Any = warnings.filters
        for each in filters, current:
            with suppress(ValueError):
                each.remove(entry)


@contextmanager
def hidden_log(name: str, message: str = "") -> Iterator[None]:
    """Within the block, drop the records of a logger whose text starts with `message`.

    This holds for all threads, because a library may log from a thread of its own.
    """

    def is_shown(record: logging.LogRecord) -> bool:
        return not str(record.msg).startswith(message)

    logger = logging.getLogger(name)
    logger.addFilter(is_shown)
    try:
        yield
    finally:
        logger.removeFilter(is_shown)
