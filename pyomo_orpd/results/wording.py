"""A result in words: what the terminal, the notebook and the report all say of it."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape

from pyomo_orpd.blocks.objectives import UNITS
from pyomo_orpd.results.figures import Figures
from pyomo_orpd.results.grid_result import GridResult

MOST_LISTED = 20  # rows of a list: what fits on a terminal beside the figures
VERDICTS = {
    "feasible": "feasible dispatch",
    "bounded": "lower bound",
    "infeasible": "proven infeasible",
    "unsolved": "unsolved",
}


def verdict(result: Figures) -> str:
    stopped = f", stopped by the {result.stopped}" if result.stopped else ""
    seconds = result.seconds.get("total", 0)
    return f"{VERDICTS[result.status]} in {seconds:.1f} s{stopped}"


def headline(result: Figures) -> str:
    return f"{result.case}: {verdict(result)}"


def amount(value: float, objective_name: str | None) -> str:
    """A value of an objective, with its unit."""
    digits = f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}"
    return f"{digits} {UNITS.get(objective_name or '', '')}".rstrip()


def quantity(objective_name: str | None) -> str:
    """What an objective's value is. Losses are minimised by way of the total generation."""
    return "total generation" if objective_name == "loss" else objective_name or ""


def figures(result: Figures) -> Iterator[tuple[str, str, str]]:
    """The label, value and remark of each figure that is known."""
    name = result.objective_name
    if result.objective is not None:
        yield "objective", amount(result.objective, name), quantity(name)
    maximised = result.upper_bound != result.objective
    if (bound := result.upper_bound if maximised else result.lower_bound) is not None:
        side = "upper" if maximised else "lower"
        yield f"{side} bound", amount(bound, name), _about_the_bound(result)
    if result.gap_percent is not None:
        yield "gap", f"{result.gap_percent:.4f} %", _gap_in_losses(result)
    if result.saving is not None:
        yield "saving", amount(result.saving, name), "against leaving the devices as they are"
    if result.losses_mw is not None:
        if len(result.grids) < 2:  # otherwise each grid has its own row
            yield "losses", _losses(result), ""
        yield "violation", f"{result.max_violation:.0e} p.u.", "the worst, on recheck"


def grids(result: Figures) -> list[tuple[str, str, str, str]]:
    """The name, case, losses and moves of each grid, if there are several with a dispatch."""
    if len(result.grids) < 2 or result.status != "feasible":
        return []
    return [(name, g.case, _losses(g), move_count(g)) for name, g in result.grids.items()]


def move_count(result: Figures | GridResult) -> str:
    return f"{len(result.moves)} of {len(result.taps) + len(result.shunts)} devices move"


def moves(result: Figures) -> Iterator[tuple[str, str, str, str]]:
    """The kind and name of each device that moves, and its setting before and after."""
    for move in result.moves:
        digits, unit = (4, "") if move["kind"] == "tap" else (2, " MVAr")
        before, after = (f"{move[key] + 0.0:.{digits}f}{unit}" for key in ("before", "after"))
        yield move["kind"], move["name"], before, after


def remedies(result: Figures) -> Iterator[tuple[str, list[str]]]:
    """The diagnosis, as a title and the findings of each way out."""
    for title, of_limits in ("To keep all limits", False), ("With no power added", True):
        if found := [str(each) for each in result.diagnosis if (each.kind == "limit") == of_limits]:
            yield title, found


def notebook_html(result: Figures) -> str:
    parts = [html_table(headline(result), figures(result))]
    if result.message:
        parts.append(f"<p>{escape(result.message)}</p>")
    if each_grid := grids(result):
        parts.append(html_table(f"{len(each_grid)} grids", each_grid))
    elif result.status == "feasible":
        rows = [(kind, name, f"{old} → {new}") for kind, name, old, new in moves(result)]
        parts.append(html_table(move_count(result), rows))
    parts += [html_table(title, zip(found)) for title, found in remedies(result)]
    return "\n".join(parts)


def html_table(title: str, rows: Iterable[Sequence[str]]) -> str:
    """Its first rows, for a notebook, whose MathJax must not take two $ signs for a formula."""
    shown = list(rows)
    if len(shown) > MOST_LISTED:
        shown[MOST_LISTED:] = [[f"and {len(shown) - MOST_LISTED} more"]]
    cell = '<td style="text-align: left">{}</td>'
    body = "".join(f"<tr>{''.join(cell.format(escape(c)) for c in row)}</tr>" for row in shown)
    content = f"<p><b>{escape(title)}</b></p><table>{body}</table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'.replace(
        "$", "<span>$</span>"
    )


def _losses(result: Figures | GridResult) -> str:
    return f"{result.losses_mw:,.3f} MW"


def _about_the_bound(result: Figures) -> str:
    if result.certified:
        return "certified: no dispatch can do better"
    return "not certified: it is the solver's word"


def _gap_in_losses(result: Figures) -> str:
    if result.gap_mw is None or not result.losses_mw:
        return ""
    share = 100 * result.gap_mw / abs(result.losses_mw)
    return f"{result.gap_mw:.3f} MW, or {share:.2f} % of the losses"
