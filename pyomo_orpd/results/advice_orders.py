"""The orders of `advise`: each action with its number, its reason and the state that it leaves."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pyomo_orpd.results.naming import VOLTAGE_DIGITS, Naming, counted, sentence
from pyomo_orpd.results.orders import Order, Orders
from pyomo_orpd.results.wording import megawatts

Action = Mapping[str, Any]


def advice_orders(actions: Sequence[Action], had_flow: bool, words: Orders) -> Iterator[Order]:
    """Yield an order for each action. `had_flow` tells whether the case has a power flow."""
    for step, action in enumerate(actions, 1):
        order, has_flow = _order(action, words), action["losses_mw"] is not None
        stage = f"Stage {action['stage']} of {action['stages']}: " if _is_split(action) else ""
        yield order._replace(
            step=step,
            order=stage + order.order,
            reason=_reason(action, words.names) if had_flow else _restoring(has_flow),
            effect=_effect(action) if has_flow else "The grid has no power flow yet.",
            limits_broken=len(action["violations"]) if has_flow else None,
            **{key: action[key] for key in ("losses_mw", "vm_min", "vm_max")},
        )
        had_flow = has_flow


def action_count(actions: Sequence[Action]) -> str:
    """Count the actions, and the steps too if a change is split into stages."""
    whole = sum(action.get("stage", 1) == 1 for action in actions)
    return counted(whole, "action") + f" in {len(actions)} steps" * (whole != len(actions))


def _is_split(action: Action) -> bool:
    return bool(action.get("stages", 1) > 1)


def _order(action: Action, words: Orders) -> Order:
    change = action["before"], action["after"]
    if action["kind"] == "voltage":
        held = action.get("regulated_bus", action["bus"])
        return words.voltage(action["generators"], held, *change)
    if action["kind"] == "reactive":
        return words.reactive(action["name"], bool(action["generators"]), *change)
    first, *others = map(words.move, (action, *action.get("followers", ())))
    together = "".join(f" At the same time: {other.order}" for other in others)
    return first._replace(order=first.order + together)


def _restoring(has_flow: bool) -> str:
    return "It restores a power flow." if has_flow else "It is a step towards a power flow."


def _reason(action: Action, names: Naming) -> str:
    if action["eases"]:
        return _easing(action["eases"], names)
    if action["purpose"] == "limit":
        return "It is needed, with the other steps, for the limits."
    if action["saving_mw"] > 0:
        return f"It saves {megawatts(action['saving_mw'])} of losses."
    return "It lowers the losses together with the other steps."


def _easing(eased: Sequence[Mapping[str, Any]], names: Naming) -> str:
    """Name the first of the limits that an action eases, and count the others."""
    first, *others = eased
    before, left = (
        names.excess(first["element"], first[key], first["unit"])
        for key in ("amount_before", "amount")
    )
    limit = f"the {first['quantity']} of {names.element(first['element'])}"
    limit += f" after the outage of {first['outage']}" if first.get("outage") else ""
    text = f"It mends {limit}, which is passed by {before}"
    if first["amount"] > 0:
        text = f"It eases {limit}, from {before} beyond it to {left}"
    mended = sum(each["amount"] <= 0 for each in others)
    counts = {"mends": mended, "eases": len(others) - mended}
    more = " and ".join(f"{verb} {number:,}" for verb, number in counts.items() if number)
    after_outages = ", counting those after outages" * any(each.get("outage") for each in others)
    return sentence(text) + f" Of the other broken limits{after_outages}, it {more}." * bool(more)


def _effect(action: Action) -> str:
    low, high = (f"{action[key]:.{VOLTAGE_DIGITS}f}" for key in ("vm_min", "vm_max"))
    broken = counted(len(action["violations"]), "limit") if action["violations"] else "no limit"
    losses = megawatts(action["losses_mw"])
    return f"It leaves {low} to {high} p.u., losses of {losses}, and {broken} broken."
