"""The `pyomo-orpd` command."""

import argparse
import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib.metadata import version
from typing import Any

from pyomo_orpd.cli import advise, info, schedule, solve, streams, study
from pyomo_orpd.cli.exit_codes import BAD_INPUT, INTERRUPTED
from pyomo_orpd.cli.terminal import say
from pyomo_orpd.errors import ORPDError, ORPDWarning
from pyomo_orpd.formats.reading.decoding import in_code_page
from pyomo_orpd.messages import hidden_log


def main(arguments: Sequence[str] | None = None) -> int:
    streams.stand_in_for_closed()
    atexit.register(gc.freeze)  # freeing a large model, object by object, would take seconds
    # Dask would log a traceback before our own message about a scheduler that is lost.
    with warnings.catch_warnings(), hidden_log("distributed.client"):
        warnings.simplefilter("default", ORPDWarning)
        warnings.showwarning = _show_warning
        try:
            options = _parse(arguments)
            with in_code_page(options.encoding):
                return options.run(options)
        except ORPDError as error:
            say(f"pyomo-orpd: error: {error}", sys.stderr)
            return BAD_INPUT
        except KeyboardInterrupt:
            say("pyomo-orpd: interrupted", sys.stderr)
            return INTERRUPTED
        except BrokenPipeError:  # the reader has all that it wants
            return 0
        finally:
            streams.write(sys.stderr, "")  # what libraries left there must not fail at exit


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="pyomo-orpd", description="Optimal reactive power dispatch, with certified bounds."
    )
    parser.add_argument("--version", action="version", version=version("pyomo-orpd"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in advise, solve, schedule, study, info:
        module.add_commands(commands)
    printed = io.StringIO()  # argparse would pass over a failure to print its help
    try:
        with redirect_stdout(printed):
            return parser.parse_args(arguments)
    finally:
        if printed.getvalue():
            streams.write(sys.stdout, printed.getvalue())


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    say(f"pyomo-orpd: warning: {message}", sys.stderr)
