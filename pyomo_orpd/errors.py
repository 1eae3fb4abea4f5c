"""What users can get wrong, and how they are told."""

from collections.abc import Iterable
from difflib import get_close_matches

_CLOSE = 0.6  # of likeness, as difflib has it: '22' has 0.67 to '2', and '4-5' has 0.5 to '5'
_SHORTEST_ABBREVIATION = 3  # letters, as in 'tol': fewer begin too many names
_MOST_CHOICES = 8  # that a message lists, and still fits on a line


class ORPDError(Exception):
    """The base of every failure that a user can cause. Its message names the cause and the cure.

    Examples
    --------
    >>> try:
    ...     orpd.solve("case14", "los")
    ... except orpd.ORPDError as error:
    ...     print(error)
    unknown objective 'los'; did you mean 'loss'?
    """


class CaseError(ORPDError):
    """A case cannot be read, written or understood.

    Examples
    --------
    >>> try:
    ...     orpd.read_case("absent.m")
    ... except orpd.CaseError as error:
    ...     print(error)
    absent.m: no such file
    """


class ControlsError(ORPDError):
    """A description of devices and controls is wrong.

    Examples
    --------
    >>> try:
    ...     orpd.create_model("case14", controls={"taps": {"step": -1}})
    ... except orpd.ControlsError as error:
    ...     print(error)
    controls: [taps]: step must be a positive number, not -1
    """


class ModelError(ORPDError):
    """A Pyomo model holds something that cannot be transformed or solved.

    Examples
    --------
    >>> m = orpd.create_model("case14")
    >>> m.grid.vm["4"].setub(None)
    >>> try:
    ...     orpd.bound(m)
    ... except orpd.ModelError as error:
    ...     print(error)
    "grid.vm['4']" needs finite bounds, 0 or more, to be relaxed
    """


class SolverError(ORPDError):
    """A solver is not installed, has no licence, or does not take an option.

    Examples
    --------
    >>> try:
    ...     orpd.bound("case14", solver="clara")
    ... except orpd.SolverError as error:
    ...     print(error)
    unknown conic solver 'clara'; did you mean 'clarabel'?
    """


class ORPDWarning(UserWarning):
    """Part of the input is not modelled, or was read in a way that may surprise.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", orpd.ORPDWarning)  # accept no such case
    ...     model = orpd.create_model("case14")
    """


def nearest(name: str, known: Iterable[str], likeness: float = _CLOSE) -> str | None:
    """The known name that this one is close to, or else abbreviates, in any letter case."""
    spellings = {each.casefold(): each for each in known}
    close = get_close_matches(name.casefold(), spellings, n=1, cutoff=likeness)
    if not close and len(name) >= _SHORTEST_ABBREVIATION:
        close = [each for each in spellings if each.startswith(name.casefold())]
    return spellings[close[0]] if close else None


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that does not exist, with one that is close, or else all of a few."""
    names, message = [str(each) for each in known], f"unknown {kind} {name!r}"
    if (meant := nearest(str(name), names)) is not None:
        return f"{message}; did you mean {meant!r}?"
    if 0 < len(names) <= _MOST_CHOICES:
        return f"{message}; choose from {', '.join(map(repr, names))}"
    return message
