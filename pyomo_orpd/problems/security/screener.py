"""The outages of a job, screened on workers."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.control_tables import ControlTables
from pyomo_orpd.network.equipment import Network
from pyomo_orpd.network.outages.remains import Loss, Topology, at_dispatch
from pyomo_orpd.network.outages.screening import Aftermath, Depth, Question, screen
from pyomo_orpd.network.solution import Solution
from pyomo_orpd.scenarios.outages import Outage
from pyomo_orpd.search.security.securing import Questions
from pyomo_orpd.workers.pools import Pool
from pyomo_orpd.workers.tasks import answers, ask

# Of one task, in outages times buses: some seconds, of which its factorisation takes little.
MOST_WORK = 1e6


class Losses(NamedTuple):
    """Each by its outage's name, in the order of their list."""

    names: list[str]
    whole: dict[str, Loss]  # those that leave the grid whole
    hopeless: dict[str, str]  # the others, with the reason

    @classmethod
    def of(cls, outages: Iterable[Outage], case: Case) -> "Losses":
        losses, elements, topology = cls([], {}, {}), Elements(case.source), Topology(case.network)
        for outage in {each.name: each for each in outages}.values():
            loss, reason = topology.completed(outage.loss(elements))
            losses.names.append(outage.name)
            if reason:
                losses.hopeless[outage.name] = reason
            else:
                losses.whole[outage.name] = loss
        return losses


class _Share(NamedTuple):
    network: Network
    controls: ControlTables
    questions: list[Question]


class Screener:
    """Gives the outcomes that are known by the deadline. `on_progress` is called now and then."""

    def __init__(
        self,
        case: Case,
        losses: Losses,
        pool: Pool,
        deadline: Deadline,
        on_progress: Callable[[], None] = lambda: None,
    ) -> None:
        self._case, self._losses, self._pool = case, losses.whole, pool
        self._deadline, self._on_progress = deadline, on_progress

    def __call__(self, state: Solution, asked: Questions, depth: Depth) -> dict[str, Aftermath]:
        case, network = self._case, at_dispatch(self._case, state)
        questions = [
            Question(self._losses[name], None if limits is None else tuple(limits), depth)
            for name, limits in asked.items()
        ]
        workers = ask(self._pool.window)
        turns = math.ceil(len(questions) * len(network.buses) / (MOST_WORK * workers))
        count = min(turns * workers, len(questions))
        shares = (_Share(network, case.controls, questions[k::count]) for k in range(count))
        found: dict[str, Aftermath] = {}
        for _, outcomes in answers(self._pool, _screen, shares, self._deadline):
            found |= outcomes
            self._on_progress()
        return {name: found[name] for name in asked if name in found}


def _screen(share: _Share, deadline: Deadline) -> dict[str, Aftermath]:
    outcomes = {}
    with deadline.enforced():
        for question, outcome in zip(share.questions, screen(*share), strict=True):
            outcomes[question.loss.name] = outcome
            if deadline.passed:
                break
    return outcomes
