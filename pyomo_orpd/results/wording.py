"""A result in words: what the terminal, the notebook and the report all say of it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from html import escape
from itertools import groupby
from typing import Any

from pyomo_orpd.blocks.objectives import UNITS
from pyomo_orpd.network.solution import Finding
from pyomo_orpd.results.figures import Figures
from pyomo_orpd.results.grid_result import GridResult
from pyomo_orpd.results.naming import VOLTAGE_DIGITS, Naming

MOST_LISTED = 20  # rows of a list: what fits on a terminal beside the figures
NOT_KNOWN = "-"
UNCERTIFIED = "not certified: it is the solver's word"
SAVING = "what moving them saves, once the generators are optimised"
FIGURES = "How good the answer is"
POWER_DIGITS = 2  # finer than any set-point that can be sent
_NEARLY_ALL = 0.8  # of a time limit: a job that ends sooner only shortened some of its steps
_SCROLLS = 'style="max-height: 30em; overflow-y: auto"'
VERDICTS = {
    "feasible": "feasible dispatch",
    "least_violation": "limits stay broken; least violation found",
    "bounded": "lower bound",
    "infeasible": "proven infeasible",
    "unsolved": "unsolved",
}


def verdict(result: Figures) -> str:
    return f"{VERDICTS[result.status]} {duration(result)}"


def duration(result: Figures) -> str:
    """Say how long a job took, and what stopped it."""
    seconds, limit = result.seconds.get("total", 0), result.options.get("time_limit") or 0
    stopped = f", stopped by the {result.stopped}" if result.stopped else ""
    if result.stopped == "time limit" and seconds < _NEARLY_ALL * limit:
        stopped = ", with some steps shortened to keep within the time limit"
    return f"in {seconds:.1f} s{stopped}"


def amount(value: float, objective_name: str | None) -> str:
    """A value of an objective, with its unit."""
    digits = f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}"
    return f"{digits} {UNITS.get(objective_name or '', '')}".rstrip()


def quantity(objective_name: str | None) -> str:
    """What an objective's value is. Losses are minimised by way of the total generation."""
    return "total generation" if objective_name == "loss" else objective_name or ""


def comparison(result: Figures) -> list[tuple[str, str, str]]:
    """The label of each main figure, its value as the case stands, and that with the dispatch."""
    before, name = result.before, result.objective_name
    if before is None or len(result.grids) > 1:
        return []
    broken = len(before["violations"]) if before["converged"] else None
    in_unit = partial(amount, objective_name=name)
    rows: list[tuple[str, Callable[[Any], str], Any, Any]] = [
        (quantity(name) or "objective", in_unit, before["objective"], result.objective),
        ("losses", megawatts, before["losses_mw"], result.losses_mw),
        ("limits broken", str, broken, len(result.violations) if result._has_dispatch else None),
    ]
    return [
        (label, NOT_KNOWN if old is None else spell(old), NOT_KNOWN if new is None else spell(new))
        for label, spell, old, new in rows
        if (old, new) != (None, None)
    ]


def figures(result: Figures) -> Iterator[tuple[str, str, str]]:
    """Yield the label, value and remark of each figure on how good the answer is."""
    if result.advice is not None:
        yield from _advice_figures(result.advice, bool(result.violations))
        return
    name = result.objective_name
    if result.objective is not None and (name == "loss" or not comparison(result)):
        yield "objective", amount(result.objective, name), quantity(name)
    if result.redispatch_mw is not None and len(result.grids) < 2:
        yield "redispatch", f"{result.redispatch_mw:,.1f} MW", "from some generators to others"
    if result.saving is not None:
        yield "taps and shunts", amount(result.saving, name), SAVING
    maximised = result.upper_bound != result.objective
    if (bound := result.upper_bound if maximised else result.lower_bound) is not None:
        side = "upper" if maximised else "lower"
        yield f"{side} bound", amount(bound, name), _about_the_bound(result)
    if result.gap_mw is not None and result.losses_mw:
        share = 100 * result.gap_mw / abs(result.losses_mw)
        yield "gap", f"{share:.2f} %", f"of the losses, or {megawatts(result.gap_mw)}"
    elif result.gap_percent is not None:
        yield "gap", f"{result.gap_percent:.4f} %", ""
    if result.max_violation is not None:
        others = " of all others" if result.violations else ""
        yield "violation", f"{result.max_violation:.0e} p.u.", f"the worst{others}, on recheck"


def _advice_figures(advice: Mapping[str, Any], is_broken: bool) -> Iterator[tuple[str, str, str]]:
    if (further := advice["further_saving_mw"]) is None:
        yield "bound", "none", "it is not known how much more the optimum could save"
    else:
        most = f"the optimum could save at most {megawatts(max(0.0, further))} more"
        yield "bound", "certified", most + " without breaking a limit further" * is_broken
    if (worth := advice["worth_mw"]) is not None:
        yield "worth", megawatts(worth), "the least that an action for the losses must save"
        yield (
            "margin",
            f"{advice['margin_pu']:g} p.u.",
            "how far such an action stays from the limits",
        )


def security(result: Figures) -> Iterator[tuple[str, str, str]]:
    """Yield the figures on outages, if any were to be secured."""
    if result.security is not None:
        yield from security_figures(result.security, result.objective_name)


def security_figures(
    security: Mapping[str, Any], objective_name: str | None
) -> Iterator[tuple[str, str, str]]:
    secured, others, proven = (len(security[key]) for key in ("secured", "unsecured", "proven"))
    remark = f"of the other {others}, {proven} are proven hopeless" * bool(others)
    yield "outages secured", f"{secured} of {secured + others}", remark
    if security["price"] is not None:
        price = amount(security["price"], objective_name)
        yield "price of security", price, "more than the best dispatch that ignores outages"


def outages(
    security: Mapping[str, Any] | None, objective_name: str | None
) -> Iterator[tuple[str, list[str]]]:
    """A title and its lines: the outages that bind, and those that are not secured.

    Those that split the grid come last: they are no news to its owner.
    """
    if security is None:
        return

    def price(each: Mapping[str, Any]) -> str:
        worth = f"at {amount(each['price'], objective_name)} for each {each['unit']}"
        return worth if each["price"] else "by the choice of settings"

    binding = [
        f"{each['outage']}: the {each['quantity']} of {each['element']}, {price(each)}"
        for each in security["binding"]
    ]
    reasons = sorted(
        security["unsecured"].items(), key=lambda each: each[1].startswith("it splits")
    )
    unsecured = [f"{name}: {reason}" for name, reason in reasons]
    for title, lines in ("Outages that bind", binding), ("Not secured", unsecured):
        if lines:
            yield title, lines


def lists(result: Figures) -> Iterator[tuple[str, list[str]]]:
    """Yield the lists that follow the switching sheet, each as a title and its lines."""
    yield from outages(result.security, result.objective_name)
    yield from remedies(result)
    if found := broken_before(result):
        yield "Broken as the case stands", found


def notes(result: Figures) -> list[str]:
    """Sentences on what went wrong, and on what was assumed."""
    unsolved = (grid.before["message"] for grid in result.grids.values() if grid.before)
    assumed = (f"Assumed: {each}." for each in result.assumptions)
    unsafe = (result.advice or {}).get("unsafe") or ""
    found = result.message, unsafe * (unsafe not in result.message), *dict.fromkeys(unsolved)
    return [note for note in (*found, *assumed) if note]


def grids(result: Figures) -> list[tuple[str, str, str, str]]:
    """The name, case, losses and moves of each grid, if there are several with a dispatch."""
    if len(result.grids) < 2 or not result._has_dispatch:
        return []
    return [(name, g.case, _losses(g), move_count(g)) for name, g in result.grids.items()]


def move_count(result: Figures | GridResult) -> str:
    return f"{len(result.moves)} of {len(result.taps) + len(result.shunts)} devices move"


def spelled_move(move: Mapping[str, Any]) -> tuple[str, str, str, str, str, str]:
    """Return a device's kind, name and place, its setting before and after, and its position."""
    is_tap = move["kind"] != "shunt"
    digits, unit = {"tap": (4, ""), "shunt": (2, " MVAr")}.get(move["kind"], (2, " deg"))
    before, after = (f"{move[key] + 0.0:.{digits}f}{unit}" for key in ("before", "after"))
    place = f"bus {move['from_bus']} to {move['to_bus']}" if is_tap else f"bus {move['bus']}"
    position = f"{'position' if is_tap else 'steps on'} {move['position']:.4g}"
    return move["kind"], move["name"], place, before, after, position


def set_point_count(result: Figures) -> str:
    return f"{len(set_points(result))} of {len(result.set_points)} generators get new set-points"


def set_points(result: Figures) -> list[tuple[str, ...]]:
    """Each generator whose set-points change: its name and bus, `vg` before and after, and `pg`
    before and after. The largest changes come first, of power and then of voltage."""

    names = Naming(result._known_case())

    def change(unit: dict[str, Any]) -> tuple[float, float]:
        power, voltage = (abs(unit[key] - unit[f"{key}_before"]) for key in ("pg", "vg"))
        return round(power, POWER_DIGITS), round(voltage, VOLTAGE_DIGITS)

    return [
        (
            name,
            _place(unit, names),
            *(voltage_set_point(unit[key]) for key in ("vg_before", "vg")),
            *(power_set_point(unit[key]) for key in ("pg_before", "pg")),
        )
        for name, unit in sorted(
            result.set_points.items(), key=lambda g: change(g[1]), reverse=True
        )
        if any(change(unit))
    ]


def _place(unit: dict[str, Any], names: Naming) -> str:
    held, share = unit.get("regulated_bus", unit["bus"]), unit.get("regulation_share", 1)
    own, other = (names.short("bus", bus) for bus in (unit["bus"], held))
    place = f"bus {own}" + f", for bus {other}" * (held != unit["bus"])
    return place + f" ({100 * share:.1f} %)" * (share < 1)


def voltage_set_point(vg: float) -> str:
    return f"{vg:.{VOLTAGE_DIGITS}f}"


def power_set_point(pg: float) -> str:
    return f"{round(pg, POWER_DIGITS) + 0.0:.{POWER_DIGITS}f} MW"  # never −0


def still_broken(result: Figures) -> Iterator[tuple[str, list[str]]]:
    """Yield a title and the limits that the dispatch breaks, if it breaks any."""
    if result.violations:
        yield "Limits still broken", _as_broken(result, result.violations)


def broken_before(result: Figures) -> list[str]:
    found = result.before["violations"] if result.before else []
    return _as_broken(result, [Finding(**each) for each in found])


def _as_broken(result: Figures, findings: Sequence[Finding]) -> list[str]:
    if result._case is None or len(result.grids) > 1:  # a name may then be of any grid
        return [finding.as_broken() for finding in findings]
    return list(map(Naming(result._case).broken, findings))


def remedies(result: Figures) -> Iterator[tuple[str, list[str]]]:
    """The diagnosis, as a title and the findings of each way out. The likelier is first."""
    for of_limits, found in groupby(result.diagnosis, lambda finding: finding.kind == "limit"):
        yield "With no power added" if of_limits else "To keep all limits", list(map(str, found))


def html_table(title: str, rows: Iterable[Sequence[str]]) -> str:
    """Make a table for a notebook. A long one scrolls."""
    shown = list(rows)
    cell = '<td style="text-align: left">{}</td>'
    body = "".join(f"<tr>{''.join(cell.format(escape(c)) for c in row)}</tr>" for row in shown)
    return _as_it_is(f"<p><b>{escape(title)}</b></p><div {_SCROLLS}><table>{body}</table></div>")


def html_text(text: str) -> str:
    return _as_it_is(f"<p>{escape(text)}</p>")


def _as_it_is(content: str) -> str:
    """Keep a notebook's MathJax from taking two $ signs for a formula."""
    content = content.replace("$", "<span>$</span>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def megawatts(power: float) -> str:
    return f"{power:,.3f} MW"


def _losses(grid: GridResult) -> str:
    values = grid.before and grid.before["losses_mw"], grid.losses_mw
    return " → ".join(megawatts(value) for value in values if isinstance(value, float))


def _about_the_bound(result: Figures) -> str:
    if result.certified:
        same = " without breaking a limit further" * bool(result.violations)
        secure = " that secures the same outages" * bool(
            result.security and result.security["secured"]
        )
        return f"certified: no dispatch{secure} can do better{same}"
    return UNCERTIFIED
