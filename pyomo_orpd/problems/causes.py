"""Say why there is no dispatch: by what the case already breaks, or else by the diagnosis."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pyomo_orpd.network.case import Case
from pyomo_orpd.network.solution import Finding

SOFT = "ask for soft limits (--soft-limits)"


class Cause(NamedTuple):
    findings: list[Finding]  # with the likelier way out first
    sentence: str


class Suspect(NamedTuple):
    """One grid of a model that has no dispatch."""

    case: Case
    prefix: str  # of its elements' names in the findings
    broken: list[Finding]  # as the case stands, worst first


def likeliest_cause(
    grids: Sequence[Suspect], findings: list[Finding], may_soften: bool, is_power_fixed: bool
) -> Cause:
    """Name one cause and its cure. `may_soften` is false if soft limits were tried already.

    Limits that are both 0 are seldom meant. Next comes a limit that the case breaks as it stands,
    where the diagnosis finds fault too. Otherwise one fault is likelier than several, so the way
    out that involves fewer elements leads.
    """
    limits = [finding for finding in findings if finding.kind == "limit"]
    power = [finding for finding in findings if finding.kind != "limit"]
    without_range = set(_slacks_without_range(grids))
    for finding in limits:
        if finding.element in without_range and "reactive" in finding.quantity:
            return Cause(
                [finding, *(each for each in limits if each is not finding), *power],
                f"The likeliest cause is the slack, {finding.element}, whose reactive limits are "
                "both 0, as exports of a power flow often leave them: give it real ones.",
            )
    or_soften = f", or {SOFT}" * may_soften
    blamed = {finding.element for finding in findings}
    for case, prefix, broken in grids:
        lasting = [finding for finding in broken if prefix + finding.element in blamed]
        if not limits:  # the diagnosis has only buses, so an overload shows at its branch's ends
            lasting += [each for each in broken if blamed.intersection(_ends(case, prefix, each))]
        # If a generator cannot give the power that is needed, other broken limits follow from that.
        if lasting and all(finding.unit != "MW" for finding in lasting):
            sentence = _as_it_stands(case, lasting[0], len(broken), is_power_fixed)
            return Cause(limits + power, f"{sentence}{or_soften}.")
    is_rating = bool(limits) and "rating" in limits[0].quantity  # it wins a tie with a load
    if limits and not 0 < _elements(power) <= _elements(limits) - is_rating:
        may_help = is_power_fixed and (is_rating or limits[0].unit == "MW")
        redispatch = _redispatch(grids[0].case) if may_help else ""
        return Cause(
            limits + power,
            f"The likeliest cause is the {limits[0].quantity} of {_called(grids, limits[0])}: "
            f"correct that if it is wrong{redispatch}{or_soften}.",
        )
    if power:
        return Cause(
            power + limits,
            f"The likeliest cause is a {power[0].kind} of {power[0].quantity} at "
            f"{_called(grids, power[0])}: check its load, and what is in service near it.",
        )
    for case, _, broken in grids:  # there was no time for a diagnosis, or it failed
        if broken:
            return Cause([], f"{_already(case, broken[0])}: start there{or_soften}.")
    return Cause([], "")


def first_suspicion(grids: Sequence[Suspect], may_soften: bool) -> str:
    """Name the worst limit that a case already breaks, for a run that was cut short."""
    and_soften = f" and {SOFT}" * may_soften
    for case, _, broken in grids:
        if broken:
            count = f", which is one of {len(broken)} broken limits" * (len(broken) > 1)
            return (
                f"{_already(case, broken[0])}{count}. The run ended before it could tell whether a "
                f"dispatch can mend that: check that limit, or allow more time{and_soften}."
            )
    return ""


def _as_it_stands(case: Case, finding: Finding, count: int, is_power_fixed: bool) -> str:
    """Return a sentence on a limit that the case breaks, with its cure but without its end."""
    network, (kind, _, name) = case.network, finding.element.partition(" ")
    units = [g for g, unit in network.generators.items() if kind == "bus" and unit.bus == name]
    if units and (bus := network.buses[name]).v_min == bus.v_max:
        unit = case.labels.called("generator", units[0])
        return (
            f"The likeliest cause is the fixed voltage of {unit}, which cannot hold bus {name} at "
            f"{bus.v_min:g} p.u. within its reactive limits: free its voltage or widen those limits"
        )
    worst = f", which is one of {count} broken limits" * (count > 1)
    other_cure = ", check the load near it" * (kind == "bus")
    if is_power_fixed and kind == "branch":
        other_cure = _redispatch(case)
    return (
        f"{_already(case, finding)}{worst}. That is the likeliest cause: correct that limit if it "
        f"is wrong{other_cure}"
    )


def _ends(case: Case, prefix: str, finding: Finding) -> list[str]:
    """Return the buses of a finding's branch, as the diagnosis names them."""
    kind, _, name = finding.element.partition(" ")
    branch = case.network.branches.get(name) if kind == "branch" else None
    return [f"{prefix}bus {bus}" for bus in (branch.from_bus, branch.to_bus)] if branch else []


def _redispatch(case: Case) -> str:
    """Return the advice to free active power, unless fewer than two generators could move."""
    if sum(low < high for low, high in case.power_limits.values()) < 2:
        return ""
    objective = "" if case.network.has_costs else "--objective loss, "
    return f", let active power be redispatched ({objective}without --fixed-power)"


def _already(case: Case, finding: Finding) -> str:
    kind, _, name = finding.element.partition(" ")
    return (
        f"As the case stands, the {finding.quantity} of {case.labels.called(kind, name)} is passed "
        f"by {finding.amount:.4g} {finding.unit}"
    )


def _called(grids: Sequence[Suspect], finding: Finding) -> str:
    """Name a finding's element as its owner does."""
    for case, prefix, _ in grids:
        kind, _, name = finding.element.removeprefix(prefix).partition(" ")
        if finding.element.startswith(prefix) and (kind, name) in case.labels.titles:
            return prefix + case.labels.called(kind, name)
    return finding.element


def _slacks_without_range(grids: Sequence[Suspect]) -> Iterator[str]:
    for case, prefix, _ in grids:
        for name, unit in case.network.generators.items():
            if unit.q_min == unit.q_max == 0 and unit.bus in case.network.references:
                yield f"{prefix}generator {name}"


def _elements(findings: list[Finding]) -> int:
    return len({finding.element for finding in findings})
