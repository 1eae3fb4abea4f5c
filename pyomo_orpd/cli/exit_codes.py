"""The exit codes of the commands."""

BAD_INPUT, INTERRUPTED = 2, 130  # the exit codes of argparse, and of a shell after Ctrl-C

_BY_STATUS = {"feasible": 0, "bounded": 0, "infeasible": 3, "unsolved": 4, "least_violation": 5}


def exit_code(status: str, stopped: str | None = None) -> int:
    """Return the exit code for a result. Ctrl-C changes it only if there is no answer to give."""
    return INTERRUPTED if (status, stopped) == ("unsolved", "interrupt") else _BY_STATUS[status]
