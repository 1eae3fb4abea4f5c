"""`orpd.write_report`: one HTML page that needs nothing else."""

from importlib import metadata

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.formats.atomic import write_atomically
from pyomo_orpd.formats.cases import FilePath, check_destination
from pyomo_orpd.reports.result_page import result_content
from pyomo_orpd.reports.schedule_page import schedule_content
from pyomo_orpd.reports.study_page import study_content
from pyomo_orpd.reports.study_wording import Study
from pyomo_orpd.results.result import Result
from pyomo_orpd.results.schedule_figures import ScheduleFigures


def write_report(result: Result | Study | ScheduleFigures, path: FilePath) -> None:
    """Write one HTML page, which has no scripts and loads nothing from elsewhere.

    Parameters
    ----------
    result
        A `Result`, a `StudyResult` or a `ScheduleResult`. Of a model with several grids, the page
        has the settings to send to each, and plots of the first.
    path
        The file, which is written whole or not at all.

    Raises
    ------
    ORPDError
        If the file cannot be written.

    Examples
    --------
    >>> orpd.write_report(orpd.solve("case14"), "case14.html")
    """
    from jinja2 import Environment, PackageLoader, StrictUndefined

    check_destination(path)
    if isinstance(result, Result):
        template, content = "result.html", result_content(result)
    elif isinstance(result, Study):
        template, content = "study.html", study_content(result)
    elif isinstance(result, ScheduleFigures):
        template, content = "schedule.html", schedule_content(result)
    else:
        kinds = "a Result or a StudyResult, or of a ScheduleResult"
        raise ORPDError(f"a report is of {kinds}, not {type(result).__name__}")
    pages = Environment(
        loader=PackageLoader("pyomo_orpd.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = pages.get_template(template).render(content, case=result.case, version=_version())
    write_atomically(path, page)


def _version() -> str:
    try:
        return metadata.version("pyomo-orpd")
    except metadata.PackageNotFoundError:  # run from a copy of the source
        return "(version unknown)"
