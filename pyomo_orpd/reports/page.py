"""`orpd.write_report`: one HTML page that needs nothing else."""

from importlib import metadata

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.formats.atomic import write_atomically
from pyomo_orpd.formats.cases import FilePath, check_destination
from pyomo_orpd.reports.result_page import result_content
from pyomo_orpd.reports.study_page import study_content
from pyomo_orpd.reports.study_wording import Study
from pyomo_orpd.results.result import Result


def write_report(result: Result | Study, path: FilePath) -> None:
    """Write one HTML page, which has no scripts and loads nothing from elsewhere.

    Parameters
    ----------
    result
        A `Result` or a `StudyResult`. Of a model with several grids, the page has the settings
        to send to each, and plots of the first.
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
    else:
        raise ORPDError(f"a report is of a Result or a StudyResult, not {type(result).__name__}")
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
