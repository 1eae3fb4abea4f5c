"""Search for a list of actions, and keep as much of it as its check confirms.

The search watches only a few outages. Those that the check finds to matter join them, and the
search starts again. It also starts again, without the control, if the check refuses a step for
another reason: a power flow that starts warm can end with other plants at their limits.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.network.outages.remains import Contingency
from pyomo_orpd.network.power_flow import NoPowerFlow
from pyomo_orpd.problems.advice.confirming import Checked, Checker, Harm, Place
from pyomo_orpd.problems.monitor import Monitor
from pyomo_orpd.search.advice.controls import Control, Settings
from pyomo_orpd.search.advice.mending import mend
from pyomo_orpd.search.advice.ordering import Unsafe
from pyomo_orpd.search.advice.saving import saving_steps
from pyomo_orpd.search.advice.settings import AdviceSettings
from pyomo_orpd.search.advice.states import Budget, Grid

MENDING_SHARE = 0.5  # of the time that is left; the rest is for the losses, and for the check
SAVING_SHARE = 0.4  # likewise, as checking a state takes about as long as finding it
ROUNDING = 1e-6  # per unit: two power flows of one state agree on its losses to this


class Request(NamedTuple):
    """What the user asks of the list."""

    budget: Budget
    worth_mw: float
    margin: float
    most_savings: int | None  # actions for the losses


class Action(NamedTuple):
    control: Control
    purpose: str  # "limit" or "loss"
    state: Checked  # that it leaves


class Refusal(NamedTuple):
    """A step that is left out, with all that would have followed it."""

    control: Control
    after: int  # safe steps before it
    harms: list[Harm]
    is_by_check: bool  # or else the search itself found no safe order


class ActionList(NamedTuple):
    actions: list[Action]
    end: Checked
    refusal: Refusal | None = None
    is_cut_short: bool = False
    obstacle: Place | None = None  # the limit that seems to stop further mending
    is_full: bool = False  # its steps for the limits have reached the most that it may have


class Lister:
    """Makes lists that begin at a state with a power flow."""

    def __init__(
        self,
        checker: Checker,
        controls: Sequence[Control],
        start: Checked,
        request: Request,
        tuning: AdviceSettings,
        monitor: Monitor,
    ) -> None:
        self._checker, self._controls, self._start = checker, controls, start
        self._request, self._tuning, self._monitor = request, tuning, monitor

    def best(self, outages: dict[str, Contingency], deadline: Deadline) -> ActionList:
        """Return the list that leaves least to mend, and then the lowest losses."""
        best = latest = ActionList([], self._start)
        watched, controls = list[str](), list(self._controls)
        for turn in range(self._tuning.most_searches):
            more = [name for name in self._that_matter(latest) if name not in watched]
            refusal = latest.refusal if latest.refusal and latest.refusal.is_by_check else None
            if refusal and not any(harm.outage in more for harm in refusal.harms):
                controls.remove(refusal.control)
            elif turn and not (refusal or (more and latest is best)):
                break
            watched += more[: self._tuning.most_new_outages]
            latest = self._listed(controls, [outages[name] for name in watched], deadline)
            best = min(latest, best, key=self._rank)
            if latest.is_cut_short:
                return best._replace(is_cut_short=True)
        return best

    def _rank(self, found: ActionList) -> tuple[int, float, float]:
        left, solution = to_mend(self._checker, found.end), found.end.solution
        eased = round(sum(left.values()) / self._tuning.least_easing)
        return len(left), eased, solution.losses if solution else math.inf

    def _that_matter(self, found: ActionList) -> list[str]:
        """Return the outages that made a step unsafe, and then those with the most to mend."""
        left = to_mend(self._checker, found.end)
        names = [harm.outage for harm in found.refusal.harms] if found.refusal else []
        names += [outage for outage, _ in sorted(left, key=lambda place: -left[place])]
        return [name for name in dict.fromkeys(names) if name]

    def _listed(
        self, controls: list[Control], outages: list[Contingency], deadline: Deadline
    ) -> ActionList:
        start, request = self._start, self._request
        steps: list[tuple[Control, str, Settings]] = []
        try:
            arguments = controls, start.settings, outages, request.budget, self._tuning
            part = deadline.share(MENDING_SHARE)
            grid = Grid(self._checker.case, *arguments, part, self._is_harmless_when_intact)
        except NoPowerFlow:  # some outage is left to the check, whose screening solves it
            if not outages:
                raise
            return self._listed(controls, outages[:-1], deadline)
        with self._monitor.timed("mending"):
            mending = mend(grid)
            steps += [(control, "limit", state.settings) for control, state in mending.steps]
            was_hurried = grid.deadline.passed
        with self._monitor.timed("saving"):
            grid.deadline = deadline.share(SAVING_SHARE)
            end = mending.steps[-1][1] if mending.steps else grid.start
            most = 0 if mending.is_full else request.most_savings
            saving = islice(saving_steps(grid, end, request.worth_mw, request.margin), most)
            steps += [(control, "loss", state.settings) for control, state in saving]
            was_hurried |= grid.deadline.passed and request.worth_mw < math.inf
        with self._monitor.timed("verify"):
            found = self._confirmed(steps, deadline)
            unsafe = None if deadline.passed else mending.unsafe
            refusal = unsafe and self._refusal_of(unsafe)
        is_cut_short = found.is_cut_short or was_hurried
        if found.refusal is not None:
            return found._replace(is_cut_short=is_cut_short)
        return ActionList(
            found.actions, found.end, refusal, is_cut_short, mending.obstacle, mending.is_full
        )

    def _is_harmless_when_intact(self, settings: Settings) -> bool:
        start = self._start._replace(outages={})
        return not any(self._checker.harms(start, self._checker.intact_at(settings)))

    def _confirmed(
        self, steps: list[tuple[Control, str, Settings]], deadline: Deadline
    ) -> ActionList:
        """Return the steps up to the first that the check does not confirm."""
        actions, last = list[Action](), self._start
        for control, purpose, settings in steps:
            if deadline.is_overdue:
                return ActionList(actions, last, is_cut_short=True)
            state = self._checker.at(settings)
            if len(state.outages) < len(self._start.outages) and deadline.passed:
                return ActionList(actions, last, is_cut_short=True)
            if harms := list(self._harms(last, state, purpose)):
                return ActionList(actions, last, Refusal(control, len(actions), harms, True))
            actions.append(Action(control, purpose, last := state))
        return ActionList(actions, last)

    def _harms(self, last: Checked, state: Checked, purpose: str) -> Iterator[Harm]:
        checker, request = self._checker, self._request
        yield from checker.harms(self._start, state)
        if last.solution is None or state.solution is None:
            return
        if not checker.keeps_rules(state.solution, request.budget):
            yield Harm("", "it would break a budget, a lock or a largest change")
        if purpose == "loss":
            yield from checker.harms(last, state)
            if not checker.keeps_margin(last.solution, state.solution, request.margin):
                yield Harm("", "a voltage would come too near its limit")
            saving = last.solution.losses - state.solution.losses + ROUNDING
            if saving * checker.case.network.base_mva < request.worth_mw:
                yield Harm("", "it would save too little")

    def _refusal_of(self, unsafe: Unsafe) -> Refusal | None:
        """Say what is wrong with the step at which the order of a fuller mending stops."""
        harms = list(self._checker.harms(self._start, self._checker.at(unsafe.settings)))
        return Refusal(unsafe.control, len(unsafe.done), harms, False) if harms else None


def to_mend(checker: Checker, state: Checked) -> dict[Place, float]:
    """Return the limits of voltage and of reactive power that a state breaks."""
    return {
        place: excess for place, excess in state.broken.items() if checker.is_mendable(place[1])
    }
