"""A result in a few lines of text."""

from collections.abc import Iterator, Sequence

from pyomo_orpd.algorithms.result import Result
from pyomo_orpd.blocks.objectives import UNITS
from pyomo_orpd.cli.terminal import columns

MOST_LISTED = 20
_VERDICTS = {
    "feasible": "feasible dispatch",
    "bounded": "lower bound",
    "infeasible": "proven infeasible",
    "unsolved": "unsolved",
}


def summary(result: Result) -> str:
    stopped = f", stopped by the {result.stopped}" if result.stopped else ""
    lines = [
        f"{result.case}: {_VERDICTS[result.status]} in {result.seconds['total']:.1f} s{stopped}"
    ]
    lines += [result.message] if result.message else []
    lines += columns(list(_figures(result)))
    if result.status == "feasible":
        devices = len(result.taps) + len(result.shunts)
        lines += ["", f"{len(result.moves)} of {devices} devices move"]
        lines += _shortened(columns([_move(**move) for move in result.moves]))
    for title, of_limits in ("To keep all limits", False), ("With no power added", True):
        if found := [
            f"  {each}" for each in result.diagnosis if (each.kind == "limit") == of_limits
        ]:
            lines += ["", f"{title}:", *_shortened(found)]
    return "\n".join(lines)


def _figures(result: Result) -> Iterator[tuple[str, str, str]]:
    unit = UNITS.get(result.objective_name or "", "")

    def amount(value: float) -> str:
        return f"{value:,.2f} {unit}" if abs(value) >= 10 else f"{value:.4g} {unit}"

    if result.objective is not None:
        name = "total generation" if result.objective_name == "loss" else result.objective_name
        yield "objective", amount(result.objective), name or ""
    if result.lower_bound is not None:
        notes = ["certified" if result.certified else "not certified", result.relaxation.upper()]
        if result.rank is not None:
            notes.append(f"rank {result.rank}, {'exact' if result.exact else 'not exact'}")
        yield "lower bound", amount(result.lower_bound), ", ".join(notes)
    if result.gap_percent is not None:
        yield "gap", f"{result.gap_percent:.4f} %", _gap_in_losses(result)
    if result.saving is not None:
        yield "saving", amount(result.saving), "against leaving the devices as they are"
    if result.losses_mw is not None:
        yield "losses", f"{result.losses_mw:,.3f} MW", ""
        yield "violation", f"{result.max_violation:.0e} p.u.", "the worst, on recheck"


def _gap_in_losses(result: Result) -> str:
    if result.gap_mw is None or not result.losses_mw:
        return ""
    return f"{result.gap_mw:.3f} MW, or {100 * result.gap_mw / abs(result.losses_mw):.2f} % of the losses"


def _move(kind: str, name: str, before: float, after: float) -> tuple[str, ...]:
    digits, unit = (4, "") if kind == "tap" else (2, " MVAr")
    return kind, name, f"{before:.{digits}f}", "->", f"{after:.{digits}f}{unit}"


def _shortened(lines: Sequence[str]) -> list[str]:
    rest = len(lines) - MOST_LISTED
    return [*lines[:MOST_LISTED], *[f"  and {rest} more: --json lists them all"] * (rest > 0)]
