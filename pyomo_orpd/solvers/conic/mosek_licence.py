"""Find out whether MOSEK can be used, without being held up by a silent licence server."""

import math
from contextlib import suppress
from functools import cache
from typing import Any

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.errors import SolverError
from pyomo_orpd.solvers.conic.background import Background

PROMPT = 3.0  # seconds: a server that works answers well within this, and MOSEK itself waits 20
INSTANT = 0.5  # seconds: enough to import MOSEK and read a licence file, so always allowed
SILENT = "MOSEK's licence server has not answered: check MOSEKLM_LICENSE_FILE"


class NotSetUp(SolverError):
    """MOSEK or its licence was never installed, so nobody expects it to be used."""


def environment(deadline: Deadline, patience: float = math.inf) -> Any:
    """A `mosek.Env` that holds the tokens, so that its tasks need not ask the server again.

    Parameters
    ----------
    deadline
        When to stop waiting for the server. It gets `INSTANT` in any case.
    patience
        The most seconds to wait, counted from the first request of this process.

    Returns
    -------
    mosek.Env or None
        None if the server has not answered yet.

    Raises
    ------
    SolverError
        If MOSEK is absent, broken or without a usable licence.
    """
    request = _request()
    request.wait(Deadline(), INSTANT)
    return request.result() if request.wait(deadline, patience) else None


def give_back() -> None:
    """Let go of the tokens, which return to the server once no task uses them."""
    _request.cache_clear()


@cache
def _request() -> Background[Any]:
    return Background(_check_out)


def _check_out() -> Any:
    try:
        import mosek

        licensed = mosek.Env()
    except Exception as error:  # a missing shared library, a wheel for another Python, and so on
        if isinstance(error, ModuleNotFoundError) and error.name == "mosek":
            raise NotSetUp(
                'MOSEK is not installed: pip install ".[mosek]", or use another solver'
            ) from None
        raise SolverError(
            f"MOSEK cannot be loaded ({error}): reinstall it, or use another solver"
        ) from None
    try:
        licensed.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        kind = NotSetUp if error.errno == mosek.rescode.err_missing_license_file else SolverError
        raise kind(
            f"MOSEK has no usable licence ({error.errno}): install one, or use another solver"
        ) from None
    with suppress(mosek.Error):  # cones need this token too, but a linear problem does not
        licensed.checkoutlicense(mosek.feature.pton)
    return licensed
