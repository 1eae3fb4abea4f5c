"""A confirmed list of actions, as the entries and the sentences of a result."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pyomo_orpd.network.case import Case
from pyomo_orpd.network.solution import Solution
from pyomo_orpd.network.targets import Target, targets
from pyomo_orpd.problems.advice.confirming import Checked, Checker
from pyomo_orpd.problems.advice.listing import Action, ActionList, Refusal, Wishes, to_mend
from pyomo_orpd.results.grid_result import moves_between
from pyomo_orpd.results.naming import Naming, counted
from pyomo_orpd.results.violations import BROKEN, violations
from pyomo_orpd.search.advice.controls import Control, Settings, device_states


def entries(checker: Checker, snapshot: Checked, actions: list[Action]) -> list[dict[str, Any]]:
    """Return the entries of `Result.actions`."""
    found, last = [], snapshot
    stages, done = Counter(action.control for action in actions), Counter[Control]()
    for control, purpose, state in actions:
        done[control] += 1
        entry = _change(checker.case, control, last.settings, state.settings)
        entry |= {"stage": done[control], "stages": stages[control], "purpose": purpose}
        entry |= {"eases": list(_eased(checker, last, state))}
        found.append(entry | _figures(checker.case, last.solution, state.solution))
        last = state
    return found


def is_proven_fewest(checker: Checker, found: ActionList) -> bool:
    """Tell whether no shorter list can mend all limits of voltage and of reactive power.

    That is known only of a list with one such action, or none: with no action, a limit is broken.
    """
    mending = {action.control for action in found.actions if action.purpose == "limit"}
    return len(mending) <= 1 and not to_mend(checker, found.end)


def sentences(
    checker: Checker, snapshot: Checked, found: ActionList, wishes: Wishes
) -> Iterator[str]:
    """Yield what the message says of the list, and of what stays broken."""
    mending = len({action.control for action in found.actions if action.purpose == "limit"})
    saving = sum(action.purpose == "loss" for action in found.actions)
    if snapshot.solution is None:
        yield "The list restores a power flow; no state before that point could be checked."
    if to_mend(checker, found.end):
        yield from _on_what_is_left(checker, found, wishes)
    elif mending == 1:
        yield "One action mends all voltage and reactive limits, which is the fewest."
    elif mending:
        yield f"{mending} actions mend all voltage and reactive limits; fewer are not ruled out."
    if saving and mending:
        yield f"{counted(saving, 'further action')} only save{'s' * (saving == 1)} losses."
    if saving == wishes.most_savings:
        yield f"The list stops at {saving} actions for the losses: give their worth to see all."
    if any(not (outage or checker.is_mendable(limit)) for outage, limit in found.end.broken):
        yield (
            "Overloads and limits of active power are not mended here, and none gets worse: "
            "solve with soft limits shows how far other settings or a redispatch can ease them."
        )
    if lost := sum(not result.has_power_flow for result in found.end.outages.values()):
        yield f"No power flow is found after {counted(lost, 'outage')}, which no action here mends."
    if found.refusal is not None:
        yield refusal_sentence(checker, found.refusal)


def _on_what_is_left(checker: Checker, found: ActionList, wishes: Wishes) -> Iterator[str]:
    left = to_mend(checker, found.end)
    limits = "limit stays" if len(left) == 1 else "limits stay"
    after = ", counting those after outages" * any(outage for outage, _ in left)
    yield f"{len(left)} voltage or reactive {limits} broken{after}."
    if len(found.end.settings) >= wishes.budget.actions:
        yield "The list has as many actions as it may have."
    elif not found.is_cut_short:
        yield "No safe action was found that mends more, though none is ruled out."
        if found.obstacle is not None:
            outage, limit = found.obstacle
            where = Naming(checker.case).element(limit.element) + f" after {outage}" * bool(outage)
            yield f"What seems to stand in the way is the {limit.description} of {where}."


def refusal_sentence(checker: Checker, refusal: Refusal) -> str:
    names, (kind, name) = Naming(checker.case), (refusal.control.kind, refusal.control.name)
    what = {
        "tap": f"tap {names.full('branch', name)}",
        "shunt": f"shunt {names.full('shunt', name)}",
        "voltage": f"the voltage of generator {names.full('generator', name)}",
        "reactive": f"the reactive power of {names.full('generator', name)}",
    }[kind]
    return (
        "No safe order was found for a list that does more. "
        f"Its step {refusal.after + 1}, which changes {what}, is unsafe: "
        f"{refusal.harms[0].description}."
    )


def with_needed_regulators(case: Case, before: Solution | None, after: Solution) -> Case:
    """Leave out of a case the regulators that may keep their bands.

    A regulator needs a new band if its quantity ends outside the old one. But if its device does
    not move and its quantity was outside already, it is evidently not acting, and is left alone.
    """
    was_outside = (
        {each[:2] for each in targets(case, before) if _is_outside(each)} if before else ()
    )
    moved = {("branch", name) for name, state in after.taps.items() if state.moved}
    moved |= {("shunt", name) for name, state in after.shunts.items() if state.moved}
    needed = {
        each[:2]: each.before
        for each in targets(case, after)
        if (each[:2] in moved and (each.before.why_lock or _is_outside(each)))
        or (each[:2] not in was_outside and _is_outside(each))
    }
    return replace(case, labels=case.labels._replace(regulators=needed))


def _is_outside(target: Target) -> bool:
    value = (target.after.low + target.after.high) / 2  # a new band is centred on the quantity
    return not (target.before.why_lock or target.before.low <= value <= target.before.high)


def _change(case: Case, control: Control, before: Settings, after: Settings) -> dict[str, Any]:
    if (point := control.set_point) is None:
        earlier = dict(control.states_at(before[control])) if control in before else {}
        taps, shunts = (earlier, {}) if control.kind == "tap" else ({}, earlier)
        now = Solution(0.0, {}, {}, {}, {}, *device_states(case, after))
        moves = moves_between(case, taps, shunts, now, continuous_too=True)
        own = [m for m in moves if m["kind"] == control.kind and m["name"] in control.devices]
        return own[0] | {"followers": own[1:]}
    named, unit = case.network.as_named, 1.0 if point.kind == "voltage" else case.network.base_mva
    bus = (named.generators if point.generators else named.injectors)[point.name].bus
    old, new = (unit * each.get(control, control.present) for each in (before, after))
    entry = {"kind": point.kind, "name": point.name, "before": old, "after": round(new, 12)}
    entry |= {"generators": list(point.generators), "bus": bus}
    is_remote = point.bus != case.network.bus_of(bus)
    return entry | ({"regulated_bus": point.bus} if is_remote else {})


def _eased(checker: Checker, before: Checked, after: Checked) -> Iterator[dict[str, Any]]:
    base = checker.case.network.base_mva
    for (outage, limit), was in to_mend(checker, before).items():
        if (left := after.broken.get((outage, limit), 0.0)) < was - BROKEN:
            entry = limit.finding(left, base)._asdict()
            yield entry | {
                "amount_before": limit.finding(was, base).amount,
                "outage": outage or None,
            }


def _figures(case: Case, before: Solution | None, after: Solution | None) -> dict[str, Any]:
    if after is None:
        return dict.fromkeys(["saving_mw", "losses_mw", "vm_min", "vm_max", "violations"])
    base, buses = case.network.base_mva, case.network.buses
    voltages = [bus.vm for name, bus in after.buses.items() if not buses[name].is_star_point]
    return {
        "saving_mw": None if before is None else base * (before.losses - after.losses),
        "losses_mw": base * after.losses,
        "vm_min": min(voltages),
        "vm_max": max(voltages),
        "violations": [finding._asdict() for finding in violations(case, after)],
    }
