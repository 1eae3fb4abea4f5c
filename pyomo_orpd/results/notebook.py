"""How a result shows itself in a notebook."""

from pyomo_orpd.results import overview, wording
from pyomo_orpd.results.figures import Figures
from pyomo_orpd.results.sheet import remarks, sheets
from pyomo_orpd.results.wording import html_table, html_text


def notebook_html(result: Figures) -> str:
    compared = [(label, f"{old} → {new}") for label, old, new in overview.before_and_after(result)]
    parts = [html_table(overview.headline(result), [*compared, *wording.security(result)])]
    parts += map(html_text, wording.notes(result))
    if each_grid := wording.grids(result):
        parts.append(html_table(f"{len(each_grid)} grids", each_grid))
    parts += [html_table(title, zip(found)) for title, found in wording.still_broken(result)]
    for sheet in sheets(result):
        parts.append(html_text(f"{sheet.title}. {sheet.preface}"))
        for title, orders in sheet.sections:
            rows = [(str(o.step or ""), o.order, " ".join(remarks(o))) for o in orders]
            parts.append(html_table(title, rows))
    parts += [html_table(title, zip(found)) for title, found in wording.lists(result)]
    for title, lines in (
        (overview.WORTH, overview.worth_of_a_mvar(result)),
        (wording.FIGURES, list(wording.figures(result))),
    ):
        parts += [html_table(title, lines)] if lines else []
    return "\n".join(parts)
