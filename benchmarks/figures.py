"""The tables in `reference/`, whose README gives their sources and the meaning of each column."""

import csv
from pathlib import Path

FOLDER = Path(__file__).resolve().parent / "reference"


def _rows(name: str) -> list[dict[str, str]]:
    with open(FOLDER / name, newline="", encoding="utf-8") as table:
        return list(csv.DictReader(table))


def _by_instance(name: str) -> dict[tuple[str, str], dict[str, float]]:
    """The figures of each case and objective, with NaN where there is none."""
    figures = {}
    for row in _rows(name):
        instance = row.pop("case"), row.pop("objective")
        figures[instance] = {column: float(text or "nan") for column, text in row.items()}
    return figures


PUBLISHED = _by_instance("published.csv")
BEST_KNOWN = _by_instance("best_known.csv")
DIGESTS = {row["case"]: row["sha256"] for row in _rows("digests.csv")}
RELAXATIONS = "sdr1", "sdr2", "tcr1", "tcr2"
