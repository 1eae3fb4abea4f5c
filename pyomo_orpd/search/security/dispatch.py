"""From the best dispatch of the intact grid to a secure dispatch.

Cuts are first learnt with the devices free between their positions. A dive under those cuts then
chooses the settings, and the set-points are solved for until every power flow agrees.
"""

import math
from collections.abc import Iterator

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.network.outages.screening import Depth
from pyomo_orpd.search.dispatch import Dispatcher
from pyomo_orpd.search.security.securing import Candidate, Securer
from pyomo_orpd.search.state import WORTHWHILE
from pyomo_orpd.solvers.nlp.point import Point


def secure(securer: Securer, plain: Candidate, deadline: Deadline) -> Candidate:
    """Return the dispatch that secures the most at the least cost, which may be the plain one."""
    if _passes_as_it_is(securer, plain, deadline):
        return plain
    best = plain
    with deadline.enforced():
        for candidate in _after_dives(securer, plain, deadline):
            best = securer.better(best, candidate)
    best = securer.better(best, securer.last or plain)
    if best is not plain and not best.prices:  # the cuts hold back only the choice of settings
        best.prices.update(dict.fromkeys(sorted(securer.pool.have_bound), 0.0))
    return best


def _passes_as_it_is(securer: Securer, plain: Candidate, deadline: Deadline) -> bool:
    """Screen the plain dispatch. On a large grid a rough screening comes first, to save time.

    Under a time limit it does not, because the plain dispatch may then have to be the answer.
    """
    is_rough = securer.pool.is_large and deadline.remaining == math.inf
    results = securer.start(Depth.ROUGH if is_rough else Depth.EXACT)
    plain.results.update({} if is_rough else results)
    if any(result.broken for result in results.values()):
        return False
    securer.complete(plain)
    return not any(result.broken for result in plain.results.values())


def _after_dives(securer: Securer, plain: Candidate, deadline: Deadline) -> Iterator[Candidate]:
    """Yield the settled dispatch of each dive, until one is secure and costs what was expected."""
    settings, is_large = securer.pool.settings, securer.pool.is_large
    search = plain.dispatcher.search
    securer.learn(deadline.share(settings.rough_share))
    has_choices = bool((search.low < search.high).any())
    dive = Dispatcher.dive_once if is_large else _thorough_dive
    for left in reversed(range(settings.most_dives if has_choices and not is_large else 1)):
        expected = securer.solve(dive, deadline) if has_choices else None
        if expected is None and has_choices:  # the plain settings have a solution, at least
            plain.dispatcher.program.load(plain.point.x)
        if settled := securer.settle(Dispatcher.solve_fixed, deadline, may_give_up=not left):
            yield settled
            room = settings.surprise * (settled.value - plain.value) + WORTHWHILE * abs(plain.value)
            is_as_expected = expected is None or settled.value <= expected.value + room
            if is_as_expected and not settled.giving_way:
                return


def _thorough_dive(dispatcher: Dispatcher) -> Point | None:
    dispatcher.dive(None)
    return dispatcher.search.best
