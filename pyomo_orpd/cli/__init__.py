"""The `pyomo-orpd` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from pyomo_orpd.cli import info, solve, study
from pyomo_orpd.cli.terminal import say
from pyomo_orpd.errors import ORPDError, ORPDWarning

BAD_INPUT, INTERRUPTED = 2, 130  # the exit codes of argparse, and of a shell after Ctrl-C


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="pyomo-orpd", description="Optimal reactive power dispatch, with certified bounds."
    )
    parser.add_argument("--version", action="version", version=version("pyomo-orpd"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in solve, study, info:
        module.add_commands(commands)
    options = parser.parse_args(arguments)

    with warnings.catch_warnings():
        warnings.simplefilter("default", ORPDWarning)
        warnings.showwarning = _show_warning
        try:
            return options.run(options)
        except ORPDError as error:
            say(f"pyomo-orpd: error: {error}", sys.stderr)
            return BAD_INPUT
        except KeyboardInterrupt:
            say("pyomo-orpd: interrupted", sys.stderr)
            return INTERRUPTED
        except BrokenPipeError:  # the reader has left; keep Python from flushing into the pipe
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    say(f"pyomo-orpd: warning: {message}", sys.stderr)
