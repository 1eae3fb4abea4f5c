"""What users can get wrong, and how they are told."""

from collections.abc import Iterable
from difflib import get_close_matches


class ORPDError(Exception):
    """Base of every failure that a user can cause."""


class CaseError(ORPDError):
    """A case cannot be read, written or understood."""


class ControlsError(ORPDError):
    """A description of devices and controls is wrong."""


class ModelError(ORPDError):
    """A Pyomo model holds something that cannot be transformed or solved."""


class SolverError(ORPDError):
    """A solver is not installed or has no licence."""


class ORPDWarning(UserWarning):
    """Part of the input is not modelled, or was read in a way that may surprise."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that does not exist, with the nearest one that does."""
    nearest = get_close_matches(str(name), list(known), n=1, cutoff=0)
    return f"unknown {kind} {name!r}" + (f"; did you mean {nearest[0]!r}?" if nearest else "")
