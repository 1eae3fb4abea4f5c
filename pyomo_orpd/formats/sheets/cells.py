"""The cells of a sheet as text, whatever kind of file they came from."""

from typing import NamedTuple


class Line(NamedTuple):
    number: int
    cells: list[str]


class Numeral(str):
    """A cell that a workbook holds as a number, so that its point is surely a decimal point."""


class Uncalculated(str):
    """A formula that was saved without its value."""


def tidy(text: str) -> str:
    return " ".join(text.replace("\u200b", "").split())
