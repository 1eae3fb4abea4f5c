"""What a study returns."""

from __future__ import annotations

import re
from collections import Counter
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pyomo_orpd.formats.atomic import write_atomically
from pyomo_orpd.formats.cases import FilePath
from pyomo_orpd.reports import study_wording
from pyomo_orpd.results.wording import html_table
from pyomo_orpd.studies.rows import FIGURES
from pyomo_orpd.studies.store import Store

if TYPE_CHECKING:
    from pandas import DataFrame

_NUMBERS = [*FIGURES, "moves", "seconds"]
_COLUMNS = ["status", *_NUMBERS, "certified", "stopped", "reason", "warnings"]
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")


class StudyResult:
    """A row for each scenario that has finished, in the order of the scenarios."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.case: str = store.header["case"]
        self.objective_name: str = store.header["objective_name"]

    @classmethod
    def load(cls, path: FilePath) -> StudyResult:
        """Open a saved study, finished or not."""
        return cls(Store.read(path))

    @cached_property
    def counts(self) -> dict[str, int]:
        """The scenarios of each status. Those that have no row yet are `pending`."""
        counts = Counter(row["status"] for row in self._store.rows())
        counts["pending"] = self._store.header["scenarios"] - counts.total()
        return dict((+counts).most_common())

    @cached_property
    def table(self) -> DataFrame:
        """The status, the figures and the reason of each scenario."""
        import pandas as pd

        rows = (row | {"warnings": "; ".join(row["warnings"])} for row in self._store.rows())
        cells = [[row.get(key) for key in ("scenario", *_COLUMNS)] for row in rows]
        table = pd.DataFrame(cells, columns=["scenario", *_COLUMNS]).set_index("scenario")
        return table.astype(dict.fromkeys(_NUMBERS, float) | {"moves": "Int64"})

    @property
    def tap_positions(self) -> DataFrame:
        """A column for each tap changer."""
        return self._settings("taps", "position")

    @property
    def tap_ratios(self) -> DataFrame:
        return self._settings("taps", "ratio")

    @property
    def shunt_steps(self) -> DataFrame:
        """A column for each switched shunt."""
        return self._settings("shunts", "steps_on")

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        about = {"case": self.case, "objective_name": self.objective_name, "counts": self.counts}
        return about | {"scenarios": list(self._store.rows())}

    def to_csv(self, path: FilePath) -> None:
        """The table, and the settings beside it, for a spreadsheet."""
        import pandas as pd

        parts = [
            self.table,
            self.tap_positions.convert_dtypes().add_prefix("position "),
            self.tap_ratios.add_prefix("ratio "),
            self.shunt_steps.convert_dtypes().add_prefix("steps_on "),
        ]
        table = pd.concat([part.reset_index(drop=part is not self.table) for part in parts], axis=1)
        for column in "scenario", "status", "stopped", "reason", "warnings":
            table[column] = table[column].map(_as_text)
        # Excel takes a file for UTF-8 only if it has the byte-order mark.
        write_atomically(path, "\ufeff" + table.to_csv(index=False, lineterminator="\r\n"))

    def __repr__(self) -> str:
        return f"<StudyResult {study_wording.headline(self)}>"

    def _repr_html_(self) -> str:
        parts = [html_table(study_wording.headline(self), study_wording.figures(self))]
        if troubles := study_wording.troubles(self):
            parts.append(html_table("Without a dispatch", troubles))
        return "\n".join(parts)

    def _settings(self, kind: str, key: str) -> DataFrame:
        import pandas as pd

        rows = [{name: each[key] for name, each in row[kind].items()} for row in self._store.rows()]
        return pd.DataFrame(rows, index=self.table.index, dtype=float)


def _as_text(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text, even if it splits at semicolons."""
    if not isinstance(cell, str):
        return cell
    return ";".join("'" * bool(_FORMULA.match(part)) + part for part in cell.split(";"))
