"""A schedule in words: what the terminal, the notebook and the report all say of it."""

from collections import Counter
from collections.abc import Iterator
from statistics import fmean

from pyomo_orpd.results import wording
from pyomo_orpd.results.result import Result
from pyomo_orpd.results.schedule_figures import ScheduleFigures
from pyomo_orpd.results.violations import violations

_VERDICTS = wording.VERDICTS | {"feasible": "feasible schedule"}


def verdict(schedule: ScheduleFigures) -> str:
    stopped = f", stopped by the {schedule.stopped}" if schedule.stopped else ""
    count, seconds = len(schedule.periods), schedule.seconds.get("total", 0)
    periods = f"{count} period{'s' * (count != 1)}"
    return f"{periods}, {_VERDICTS[schedule.status]} in {seconds:.1f} s{stopped}"


def headline(schedule: ScheduleFigures) -> str:
    return f"{schedule.case}: {verdict(schedule)}"


def comparison(schedule: ScheduleFigures) -> list[tuple[str, str, str]]:
    """The label of each main figure, its value with nothing moved, and that with the schedule."""
    if schedule.mean_losses_mw is None:
        return []
    before = [each.before for each in schedule.periods.values() if each.before]
    losses = broken = wording.NOT_KNOWN
    if all(each["converged"] for each in before):
        losses = wording.megawatts(fmean(each["losses_mw"] for each in before))
        broken = str(sum(bool(each["violations"]) for each in before))
    still_broken = sum(map(_breaks_limits, schedule.periods.values()))
    return [
        ("mean losses", losses, wording.megawatts(schedule.mean_losses_mw)),
        ("periods with limits broken", broken, str(still_broken)),
    ]


def _breaks_limits(period: Result) -> bool:
    """Judge a dispatch by the case's limits, as the state before is. `extend` may ease them."""
    return period._solution is not None and bool(violations(period._known_case(), period._solution))


def figures(schedule: ScheduleFigures) -> Iterator[tuple[str, str, str]]:
    """The label, value and remark of each further figure that is known."""
    name = schedule.objective_name
    if schedule.objective is not None:
        priced = f", and {wording.amount(schedule.price_of_moves or 0, name)} for moves"
        remark = f"{wording.quantity(name)}, summed over the periods"
        yield (
            "objective",
            wording.amount(schedule.objective, name),
            remark + priced * bool(schedule.price_of_moves),
        )
    if schedule.security is not None:
        yield from wording.security_figures(schedule.security, name)
    if schedule.lower_bound is not None:
        about = (
            "certified: no schedule can do better" if schedule.certified else wording.UNCERTIFIED
        )
        yield "lower bound", wording.amount(schedule.lower_bound, name), about
    if schedule.gap_losses_percent is not None:
        yield (
            "gap",
            f"{schedule.gap_losses_percent:.2f} %",
            "of the losses; it includes what the limits on moves cost",
        )
    elif schedule.gap_percent is not None:
        yield "gap", f"{schedule.gap_percent:.4f} %", "it includes what the limits on moves cost"
    if schedule.max_violation is not None:
        yield (
            "violation",
            f"{schedule.max_violation:.0e} p.u.",
            "the worst of all periods, on recheck",
        )


def notes(schedule: ScheduleFigures) -> list[str]:
    assumed = (f"Assumed: {each}." for each in schedule.assumptions)
    return [note for note in (schedule.message, *assumed) if note]


def order_count(schedule: ScheduleFigures) -> str:
    counts = Counter((each["kind"], each["name"]) for each in schedule.orders)
    if not counts:
        return "No switching orders"
    total, most = counts.total(), max(counts.values())
    devices = f"{len(counts)} device{'s' * (len(counts) > 1)}"
    return f"{total} switching order{'s' * (total > 1)} for {devices}, at most {most} for each"


def orders(schedule: ScheduleFigures) -> list[tuple[str, ...]]:
    """The period of each, and then what `wording.spelled_move` gives."""
    return [(each["period"], *wording.spelled_move(each)) for each in schedule.orders]


def lists(schedule: ScheduleFigures) -> Iterator[tuple[str, list[str]]]:
    """Each a title and its lines. A diagnosis is that of the first period that has one."""
    yield from wording.outages(schedule.security, schedule.objective_name)
    for name, period in schedule.periods.items():
        if period.diagnosis:
            yield from (
                (f"{title}, in period {name}", lines) for title, lines in wording.remedies(period)
            )
            return
