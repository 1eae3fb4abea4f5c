"""`orpd.write_sheet`: the switching sheet as CSV or as a workbook."""

import os

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.formats.atomic import write_atomically
from pyomo_orpd.formats.cases import FilePath, check_destination
from pyomo_orpd.formats.sheets import export
from pyomo_orpd.results import overview, wording
from pyomo_orpd.results.result import Result
from pyomo_orpd.results.sheet import sheets

_DECIMALS = 6  # more would only show the solver's error
_FOR_PEOPLE = 5  # the first columns, up to the effect; the others repeat them as data


def write_sheet(result: Result, path: FilePath) -> None:
    """Write `result.sheet` for a spreadsheet, in which text is never a formula.

    A sheet without numbered steps begins with a row of the kind `"note"`. That row has the verdict,
    and says that the orders are in no checked sequence, or "Leave it as it is."

    Parameters
    ----------
    result
        What `advise` or `solve` returned.
    path
        A file whose name ends in `.csv` or `.xlsx`. It is written whole or not at all. A workbook
        has a second sheet with the verdict, the state before and after, and what stays broken.

    Raises
    ------
    ORPDError
        If the result has no dispatch, if the file cannot be written, or if it exists and has the
        name of the list of outages that was secured.

    Examples
    --------
    >>> orpd.write_sheet(orpd.solve("case14"), "orders.csv")
    >>> import pandas as pd
    >>> list(pd.read_csv("orders.csv").columns[:5])
    ['step', 'station', 'order', 'reason', 'effect']
    """
    import pandas as pd

    if not isinstance(result, Result):
        raise ORPDError(f"a switching sheet is of a Result, not {type(result).__name__}")
    check_sheet_name(path)
    check_destination(path)
    target = os.path.realpath(os.path.expanduser(path))
    if os.path.basename(target) == result.options.get("secure") and os.path.exists(target):
        raise ORPDError(f"cannot write {path}: the outages were read from a file of that name")
    if not result._has_dispatch:
        raise ORPDError(f"cannot write {path}: there is no dispatch")
    table = result.sheet.round(_DECIMALS)
    prefaces = list(dict.fromkeys(sheet.preface for sheet in sheets(result)))
    if table.step.isna().all():
        note = {"order": " ".join(prefaces), "reason": overview.headline(result), "kind": "note"}
        table = pd.DataFrame([note, *table.to_dict("records")], columns=table.columns)
    if os.fspath(path).lower().endswith(".csv"):
        write_atomically(path, export.csv_text(table))
        return
    about = pd.DataFrame(_summary(result, prefaces), columns=["summary", "before", "after"])
    export.write_workbook(path, {"orders": table, "summary": about}, printed=_FOR_PEOPLE)


def check_sheet_name(path: FilePath) -> None:
    """Refuse any name but a spreadsheet's, which also keeps a case from being replaced."""
    if not os.fspath(path).lower().endswith((".csv", ".xlsx")):
        raise ORPDError(f"cannot write {path}: a sheet's name must end in .csv or .xlsx")


def _summary(result: Result, prefaces: list[str]) -> list[tuple[str | None, ...]]:
    texts = [*prefaces, *wording.notes(result)]
    texts += [f"{title}: {line}" for title, lines in wording.still_broken(result) for line in lines]
    return [
        (overview.headline(result), None, None),
        *overview.before_and_after(result),
        *((text, None, None) for text in texts),
    ]
