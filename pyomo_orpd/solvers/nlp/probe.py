"""Learn about IPOPT by giving it a trivial problem: its version, and why it refuses an option.

CasADi reports only that some option is invalid. IPOPT prints the reason, and only in its log.
"""

import io
import re
from collections.abc import Mapping
from contextlib import redirect_stdout
from functools import cache
from typing import Any

import casadi

from pyomo_orpd.errors import unknown

ERRORS_ONLY, FULL_LOG = 1, 5  # values of IPOPT's `print_level`


@cache
def version() -> tuple[int, ...] | None:
    _, log = _attempt({"print_level": FULL_LOG, "option_file_name": ""})
    found = re.search(r"Ipopt version (\d+)\.(\d+)\.(\d+)", log)
    return tuple(map(int, found.groups())) if found else None


def why_refused(options: Mapping[str, Any]) -> str | None:
    """Name the options that IPOPT does not take, with its reason. `None` if it takes them all."""
    if _attempt(options)[0] is None:
        return None
    # Leave out each option that the refusal does not depend on. Two remain if they conflict.
    culprits = dict(options)
    for name in options:
        others = {other: value for other, value in culprits.items() if other != name}
        if _attempt(others)[0] is not None:
            culprits = others
    failure, log = _attempt(culprits)
    if not culprits or failure is None:
        return f"IPOPT refuses what is in the file ipopt.opt: {_reason(failure or '', log)}"
    if "No such IPOPT option" in failure:
        return unknown("option of IPOPT", next(iter(culprits)), _option_names())
    given = " with ".join(f"{name}={value!r}" for name, value in culprits.items())
    return f"IPOPT refuses {given}: {_reason(failure, log)}"


def _reason(failure: str, log: str) -> str:
    if "is_string()" in failure:
        return "it takes a word, such as 'yes' or 'no' for a switch"
    if "type mismatch" in failure:
        return "it takes a number"
    said = " ".join(log.split())
    said = re.sub(r".*(Exception message:|evaluated false:|Description:) ", "", said)
    if "DYNAMIC_LIBRARY_FAILURE" in log:
        return f"{said}. Install that library, or leave the option out: MUMPS is built in"
    return said or failure.splitlines()[-1]


def _option_names() -> list[str]:
    listing = {"print_options_documentation": "yes", "print_advanced_options": "yes"}
    _, log = _attempt({"print_level": FULL_LOG, **listing})
    return re.findall(r"^([a-z]\w+) +\S.*\(.*\)", log, re.MULTILINE)


def _attempt(options: Mapping[str, Any]) -> tuple[str | None, str]:
    """The failure, if IPOPT refuses the options; and what it printed."""
    x = casadi.SX.sym("x")
    problem = {"x": x, "f": x**2, "g": 2 * x}
    settings = {"ipopt": {"print_level": ERRORS_ONLY, "sb": "yes", **options}, "print_time": False}
    with redirect_stdout(io.StringIO()) as log:
        try:
            solver = casadi.nlpsol("probe", "ipopt", problem, settings)
            solver(lbg=1)
            status = solver.stats()["return_status"]
            failure = status if status == "Invalid_Option" else None
        except RuntimeError as error:
            failure = str(error)
    return failure, log.getvalue()
