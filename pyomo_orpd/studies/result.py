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
    """The results of a study: a row for each scenario that has finished, in their order.

    `study` and `StudyResult.load` make one. It shows as a summary in a notebook, and
    `write_report` and the functions of `plots` take it.

    Examples
    --------
    >>> study = orpd.study("case9", loads={"night": 0.7, "beyond": 3}, workers=0)
    >>> study
    <StudyResult case9.m, 2 scenarios: 1 feasible, 1 infeasible>
    >>> study.table.status["beyond"]
    'infeasible'
    """

    def __init__(self, store: Store) -> None:
        self._store = store

    @classmethod
    def load(cls, path: FilePath) -> StudyResult:
        """Open a saved study, even one that was stopped or is still running.

        Parameters
        ----------
        path : str or path
            The file that `study` was given as `save`.

        Returns
        -------
        StudyResult
            The scenarios that have finished. `counts` has the rest as `pending`.

        Raises
        ------
        ORPDError
            If the file cannot be read, is not a saved study, or has a later version of the format.

        Examples
        --------
        >>> study = orpd.study("case9", loads=[0.7], save="night.jsonl", workers=0)
        >>> orpd.StudyResult.load("night.jsonl").counts
        {'feasible': 1}
        """
        return cls(Store.read(path))

    @cached_property
    def case(self) -> str:
        """The name of the case, or of the folder of cases.

        Examples
        --------
        >>> orpd.study("case9", loads=[0.7], workers=0).case
        'case9.m'
        """
        return self._store.header["case"]

    @cached_property
    def objective_name(self) -> str:
        """What was minimised: the name of an objective, or a weighted sum of names.

        Examples
        --------
        >>> orpd.study("case9", "loss", loads=[0.7], workers=0).objective_name
        'loss'
        """
        return self._store.header["objective_name"]

    @cached_property
    def counts(self) -> dict[str, int]:
        """The number of scenarios of each status that occurs, with the most common first.

        Scenarios that have no row yet count as `pending`.

        Examples
        --------
        >>> orpd.study("case9", loads=[0.7, 1.0], workers=0).counts
        {'feasible': 2}
        """
        counts = Counter(row["status"] for row in self._store.rows())
        counts["pending"] = self._store.header["scenarios"] - counts.total()
        return dict((+counts).most_common())

    @cached_property
    def table(self) -> DataFrame:
        """The status and the figures of each scenario, indexed by its name.

        A figure that is not known is missing, as pandas has it. The columns are:

        - `status`: `feasible` (a verified dispatch), `infeasible` (proven), `unsolved`, or `failed`
          after an error.
        - `objective`, `lower_bound`, `gap_percent`: the value of the dispatch, a bound on the
          optimum, and the gap between them.
        - `losses_mw`: the active losses of the dispatch.
        - `saving`: of the objective, against leaving every device as it is.
        - `max_violation`: the most by which the dispatch breaks a constraint, per unit, on recheck.
        - `moves`: the number of devices that leave their present setting.
        - `seconds`: the time of the solve.
        - `certified`: whether the bound was proven on its own. If not, it is the solver's word.
        - `stopped`: `"time limit"`, if that cut the solve short.
        - `reason`: what went wrong, if anything, with the first findings of the diagnosis.
        - `warnings`: all of the scenario's, joined by semicolons.

        Examples
        --------
        >>> study = orpd.study("case9", loads={"night": 0.7}, workers=0)
        >>> print(study.table.status["night"], study.table.gap_percent["night"] < 0.1)
        feasible True
        """
        import pandas as pd

        rows = (row | {"warnings": "; ".join(row["warnings"])} for row in self._store.rows())
        cells = [[row.get(key) for key in ("scenario", *_COLUMNS)] for row in rows]
        table = pd.DataFrame(cells, columns=["scenario", *_COLUMNS]).set_index("scenario")
        return table.astype(dict.fromkeys(_NUMBERS, float) | {"moves": "Int64"})

    @property
    def tap_positions(self) -> DataFrame:
        """The position of each tap changer, from 0 at its lowest ratio.

        The rows are those of `table`, and the columns are named after the branches. A scenario
        that has no dispatch, or lacks the device, has NaN.

        Examples
        --------
        >>> study = orpd.study("case14", loads={"night": 0.7}, workers=0)
        >>> list(study.tap_positions.columns)
        ['8', '9', '10']
        """
        return self._settings("taps", "position")

    @property
    def tap_ratios(self) -> DataFrame:
        """The ratio of each tap changer, with the rows and columns of `tap_positions`.

        Examples
        --------
        >>> study = orpd.study("case14", loads={"night": 0.7}, workers=0)
        >>> print(study.tap_ratios.loc["night"].between(0.9, 1.1).all())
        True
        """
        return self._settings("taps", "ratio")

    @property
    def shunt_steps(self) -> DataFrame:
        """The number of steps that are on in each switched shunt.

        The rows are those of `table`, and the columns are named after the shunts. A scenario that
        has no dispatch, or lacks the device, has NaN.

        Examples
        --------
        >>> study = orpd.study("case14", loads={"night": 0.7}, workers=0)
        >>> list(study.shunt_steps.columns)
        ['shunt_9']
        """
        return self._settings("shunts", "steps_on")

    def to_dict(self) -> dict[str, Any]:
        """The study as plain data, which is what `pyomo-orpd study --json` prints.

        Returns
        -------
        dict
            `case`, `objective_name`, `counts` and `scenarios`. The last is a list of rows. Each has
            the columns of `table`, with `warnings` as a list and `None` for what is not known; its
            `index` from 0; its name as `scenario`; and `taps` and `shunts`, as in a `Result`.

        Examples
        --------
        >>> study = orpd.study("case9", loads={"night": 0.7}, workers=0)
        >>> row = study.to_dict()["scenarios"][0]
        >>> row["index"], row["scenario"], row["status"]
        (0, 'night', 'feasible')
        """
        about = {"case": self.case, "objective_name": self.objective_name, "counts": self.counts}
        return about | {"scenarios": list(self._store.rows())}

    def to_csv(self, path: FilePath) -> None:
        """Write `table` for a spreadsheet, with the settings of the devices beside it.

        The settings have columns such as `position 8`, `ratio 8` and `steps_on shunt_9`. Text that
        a spreadsheet would run as a formula gets an apostrophe before it.

        Parameters
        ----------
        path : str or path
            The file, which is written whole or not at all, in UTF-8 with a byte-order mark.

        Raises
        ------
        ORPDError
            If the file cannot be written.

        Examples
        --------
        >>> study = orpd.study("case9", loads={"night": 0.7}, workers=0)
        >>> study.to_csv("table.csv")
        >>> import pandas as pd
        >>> list(pd.read_csv("table.csv").columns[:3])
        ['scenario', 'status', 'objective']
        """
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
