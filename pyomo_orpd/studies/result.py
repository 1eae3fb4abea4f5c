"""What a study returns."""

from __future__ import annotations

import os
import re
from collections import Counter
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

from pyomo_orpd.formats.atomic import write_atomically
from pyomo_orpd.formats.cases import FilePath
from pyomo_orpd.formats.sheets import export
from pyomo_orpd.reports import study_wording
from pyomo_orpd.results.wording import SAVING, html_table
from pyomo_orpd.studies import tables
from pyomo_orpd.studies.store import Store

if TYPE_CHECKING:
    from pandas import DataFrame

_OF_DEVICES = re.compile(r"^\d+ of \d+ ")  # a count in an assumption, which an outage changes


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

        - `status`: `feasible` (a verified dispatch), `least_violation` (a dispatch that still
          breaks limits), `infeasible` (proven), `unsolved`, or `failed` after an error.
        - `objective_before`, `losses_before_mw`, `broken_before`: the objective, the active losses
          and the number of broken limits in the power flow of the scenario as it stands.
        - `objective`, `losses_mw`, `broken`: the same with the dispatch.
        - `lower_bound`, `gap_percent`: a bound on the optimum, and the gap to the objective.
        - `gap_mw`, `gap_losses_percent`: under `loss`, that gap in MW and as a share of the losses.
        - `redispatch_mw`: the active power that is shifted from some generators to others.
        - `vm_min`, `vm_max`: the lowest and the highest voltage, per unit.
        - `max_loading_percent`: of the most loaded branch that has a rating.
        - `q_reserve_up`, `q_reserve_down`: in MVAr, of all generators that have reactive limits.
        - `saving`: what moving taps and shunts saves, once the generators are optimised. It is not
          the gain on the present state, which is `objective_before` less `objective`.
        - `max_violation`: the most by which the dispatch breaks a constraint, per unit, on recheck.
        - `moves`: the number of devices that leave their present setting.
        - `secured`, `unsecured`, `security_price`: with `secure`, how many outages the dispatch
          survives and how many it does not, and what security adds to the objective.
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
        return tables.figures(self._store.rows())

    @property
    def set_points(self) -> DataFrame:
        """What to send to the generators: a row for each scenario and generator in service.

        The columns are `bus`; `vg` per unit, `pg` in MW and `qg` in MVAr; and each of these three
        as `vg_before` and so on. A scenario without a dispatch has no rows.

        Examples
        --------
        >>> study = orpd.study("case9", loads={"noon": 1.0}, workers=0)
        >>> study.set_points.loc["noon"].pg.round().to_dict()
        {'1': 90.0, '2': 134.0, '3': 94.0}
        """
        return tables.set_points(self._store.rows())

    @cached_property
    def assumptions(self) -> list[str]:
        """What was taken as given in any scenario, each thing once.

        A count of devices is that of most scenarios. The rows of `to_dict` have their own.

        Examples
        --------
        >>> data = orpd.read_case("case9")
        >>> for _, generator in data.elements("generator"):
        ...     del generator["p_cost"]
        >>> orpd.study(data, loads=[0.9, 1.0], workers=0).assumptions
        ['the case has no costs, so active power stays as it is and the losses are minimised']
        """
        counts = Counter(each for row in self._store.rows() for each in row["assumptions"])
        wordings: dict[str, str] = {}
        for statement, _ in counts.most_common():
            wordings.setdefault(_OF_DEVICES.sub("", statement), statement)
        return list(wordings.values())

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
            `case`, `objective_name`, `counts`, `assumptions` and `scenarios`. The last is a list of
            rows, with `None` for what is not known. Each has its `index` from 0; its name as
            `scenario`; `before`, `taps`, `shunts`, `set_points`, `violations`, `diagnosis`,
            `assumptions` and `warnings`, as in `Result.to_dict`, and its `moves` as `moved`; and
            the columns of `table` that do not follow from these.

        Examples
        --------
        >>> study = orpd.study("case9", loads={"night": 0.7}, workers=0)
        >>> row = study.to_dict()["scenarios"][0]
        >>> row["index"], row["scenario"], row["status"]
        (0, 'night', 'feasible')
        """
        about = {"case": self.case, "objective_name": self.objective_name, "counts": self.counts}
        return about | {"assumptions": self.assumptions, "scenarios": list(self._store.rows())}

    def to_csv(self, path: FilePath) -> None:
        """Write `table` for a spreadsheet, with the settings and set-points beside it.

        Those have columns such as `position 8`, `ratio 8`, `steps_on shunt_9`, `vg 2` and `pg 2`.
        Text that a spreadsheet would run as a formula gets an apostrophe before it.

        Parameters
        ----------
        path : str or path
            The file, which is written whole or not at all, in UTF-8 with a byte-order mark.
            A name that ends in `.xlsx` gets the workbook of `to_excel`.

        Raises
        ------
        ORPDError
            If the file cannot be written.

        Examples
        --------
        >>> study = orpd.study("case9", loads={"night": 0.7}, workers=0)
        >>> study.to_csv("table.csv")
        >>> import pandas as pd
        >>> list(pd.read_csv("table.csv").columns[:4])
        ['scenario', 'status', 'objective', 'lower_bound']
        """
        import pandas as pd

        if os.fspath(path).lower().endswith(".xlsx"):
            self.to_excel(path)
            return
        settings = [
            self.tap_positions.convert_dtypes().add_prefix("position "),
            self.tap_ratios.add_prefix("ratio "),
            self.shunt_steps.convert_dtypes().add_prefix("steps_on "),
            *(self._settings("set_points", key).add_prefix(f"{key} ") for key in ("vg", "pg")),
        ]
        beside = (each.reset_index(drop=True) for each in settings)
        write_atomically(
            path, export.csv_text(pd.concat([self.table.reset_index(), *beside], axis=1))
        )

    def to_excel(self, path: FilePath) -> None:
        """Write a workbook, in which text is never a formula.

        Its sheets are `scenarios`, which is `table`; `set_points`, `taps`, `shunts`, `moves` and
        `violations`, with a row for each scenario and element; and `about`, with the assumptions.
        If some outages are not secured, the sheet `unsecured` gives the reasons.

        Parameters
        ----------
        path : str or path
            The `.xlsx` file, which is written whole or not at all.

        Raises
        ------
        ORPDError
            If the file cannot be written.

        Examples
        --------
        >>> orpd.study("case9", loads={"night": 0.7}, workers=0).to_excel("table.xlsx")
        >>> import pandas as pd
        >>> pd.read_excel("table.xlsx", "set_points").scenario.tolist()
        ['night', 'night', 'night']
        """
        rows = self._store.rows
        about = [("case", self.case), ("objective", self.objective_name)]
        about += [("saving", f"taps and shunts: {SAVING}")]
        about += [("assumed", each) for each in self.assumptions]
        sheets = {
            "scenarios": tables.for_reading(self.table),
            "set_points": self.set_points.reset_index(),
            "taps": tables.by_element(rows(), "taps", "branch", ["position", "ratio"]),
            "shunts": tables.by_element(rows(), "shunts", "shunt", ["steps_on"]),
            "moves": tables.listed(rows(), "moved"),
            "violations": tables.listed(rows(), "violations"),
            **({"unsecured": unsecured} if len(unsecured := tables.unsecured(rows())) else {}),
            "about": tables.remarks(about),
        }
        export.write_workbook(path, sheets)

    def __repr__(self) -> str:
        return f"<StudyResult {study_wording.headline(self)}>"

    def _repr_html_(self) -> str:
        compared = [(label, f"{old} → {new}") for label, old, new in study_wording.comparison(self)]
        parts = [
            html_table(study_wording.headline(self), [*compared, *study_wording.details(self)])
        ]
        parts += [f"<p>{escape(note)}</p>" for note in study_wording.notes(self)]
        parts += [html_table(title, rows) for title, rows in study_wording.shortfalls(self)]
        return "\n".join(parts)

    def _settings(self, kind: str, key: str) -> DataFrame:
        import pandas as pd

        rows = [{name: each[key] for name, each in row[kind].items()} for row in self._store.rows()]
        return pd.DataFrame(rows, index=self.table.index, dtype=float)
