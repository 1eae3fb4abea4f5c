"""Ctrl-C while the command is still importing, before any of its own code can catch it."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType, TracebackType

_INTERRUPTED = 128 + signal.SIGINT  # the exit code of a shell after Ctrl-C
_SCRIPTS = "pyomo-orpd", "pyomo-orpd.exe", "pyomo-orpd-script.py"


@contextmanager
def quiet_ctrl_c_for_the_command() -> Iterator[None]:
    """For any other program that imports the package, this does nothing.

    A handler ends the process at once: nothing needs undoing yet, and libraries that are loading
    swallow a `KeyboardInterrupt` or make it an `ImportError`. Afterwards, a hook covers the
    moment until `main` runs.
    """
    if not _is_the_command() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    sys.excepthook = _unless_interrupted
    signal.signal(signal.SIGINT, _leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _is_the_command() -> bool:
    arguments = getattr(sys, "argv", None) or [""]
    if arguments[0] != "-m":  # which stands for any module while Python looks for it
        return os.path.basename(arguments[0]) in _SCRIPTS
    module = "".join(sys.orig_argv[-len(arguments) :][:1])
    return (module.partition("m")[2] if module.startswith("-") else module) == "pyomo_orpd"


def _leave(number: int = signal.SIGINT, frame: FrameType | None = None) -> None:
    if sys.stderr is not None:
        with suppress(OSError):
            os.write(sys.stderr.fileno(), b"pyomo-orpd: interrupted\n")
    os._exit(_INTERRUPTED)


def _unless_interrupted(
    kind: type[BaseException], error: BaseException, traceback: TracebackType | None
) -> None:
    if issubclass(kind, KeyboardInterrupt):
        _leave()
    sys.__excepthook__(kind, error, traceback)
