"""From the best dispatch of the intact grid to a secure one.

Safeguards are first learnt with the devices free between their positions. A dive under them then
chooses the settings, and the set-points are solved for until every power flow agrees.
"""

import math

from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.security.securing import Screened, Securer
from pyomo_orpd.search.state import WORTHWHILE
from pyomo_orpd.solvers.nlp.point import Point

# A small grid gets further dives, which know of what went wrong at the settings before: if those
# were not secure, or cost this part more of the price of security than the dive had expected.
MOST_DIVES, SURPRISE = 3, 0.02
ROUGH_SHARE = 0.5  # of a time limit: only the rounds after the dive give something to return


def secure(securer: Securer, plain: Screened) -> Screened:
    """The dispatch that secures the most outages, at the least cost: perhaps the `plain` one."""
    # Under a time limit the plain dispatch may be the answer, and then needs its true power flows.
    is_rough = not securer.careful_rounds and securer.deadline.remaining == math.inf
    outcomes = securer.start(is_rough)
    plain.outcomes.update({} if is_rough else outcomes)
    if not any(outcome.broken for outcome in outcomes.values()):
        securer.complete(plain)
        if not any(outcome.broken for outcome in plain.outcomes.values()):
            return plain
    found = [plain]
    with securer.deadline.enforced():
        _search(securer, found)
    best = securer.better(max(found, key=lambda each: each.merit), securer.last or plain)
    if best is not plain and not best.prices:  # it is the choice of settings that they hold back
        best.prices.update(dict.fromkeys(sorted(securer.lessons.has_bound), 0.0))
    return best


def _search(securer: Securer, found: list[Screened]) -> None:
    plain, search = found[0], found[0].dispatcher.search
    has_choices = bool((search.low < search.high).any())
    whole, securer.deadline = securer.deadline, securer.deadline.share(ROUGH_SHARE)
    try:
        securer.settle(Dispatcher.solve_continuous, is_rough=True)
    finally:
        securer.deadline = whole
    dive = _dive if securer.careful_rounds else Dispatcher.dive_once
    for left in reversed(range(MOST_DIVES if has_choices and securer.careful_rounds else 1)):
        hoped = securer.solve(dive) if has_choices else None
        if hoped is None and has_choices:  # the plain settings have a solution, at least
            plain.dispatcher.program.load(plain.point.x)
        settled = securer.settle(Dispatcher.solve_fixed, is_rough=False, may_give_up=not left)
        if settled is not None:
            found.append(securer.better(found[-1], settled))
            allowed = SURPRISE * (settled.value - plain.value) + WORTHWHILE * abs(plain.value)
            if not settled.giving and (hoped is None or settled.value <= hoped.value + allowed):
                return


def _dive(dispatcher: Dispatcher) -> Point | None:
    dispatcher.dive(None)
    return dispatcher.search.best
