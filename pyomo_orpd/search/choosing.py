"""Choose which gates to open: the few actions of a budget, or a user's binaries (see `gates`).

A gate that is a hundredth open gives all the room that is wanted, so rounding tells little. This
search only solves with whole gates, and goes from one feasible *choice* to a better one:

1. Start with all gates closed. If that is infeasible, *mend* it: let the closed gates open a little
   at a high cost, open the one that leaves the least such need, and repeat.
2. Close the gates that are not worth their price, or that the rules have no room for.
3. Open the gate that gains most, and repeat. Multipliers say which gates are worth a trial, and
   each trial corrects what its gate's multiplier promises.
4. Swap: close one gate, keep it closed for steps 1 to 3, and keep the result if it is better.

A gate's own device is rounded as it opens. Other integer variables are left to a dive afterwards.
"""

import enum
import math
from collections.abc import Iterator

import numpy as np

from pyomo_orpd.search.settings import ChoosingSettings
from pyomo_orpd.search.state import WHOLE, WORTHWHILE, Mask
from pyomo_orpd.search.trials import Choice, Trials
from pyomo_orpd.solvers.conic.problem import Indices, Vector


class Effort(enum.Enum):
    QUICK = "gates are opened in a few large batches"
    GREEDY = "gates are compared one by one, as far as the budget allows"
    THOROUGH = "the rest of the budget goes to swaps"


class Chooser:
    """Every choice whose integer variables are all whole is recorded in the search."""

    def __init__(self, trials: Trials, settings: ChoosingSettings, effort: Effort) -> None:
        self._trials, self._settings = trials, settings
        self._gates, self._solver = trials.gates, trials.search.solver
        self._none = np.zeros(len(self._gates.columns), bool)
        # Of each gate's last trial: what it gained, and what part that was of its promise.
        self._gains, self._yields = np.zeros(len(self._none)), np.full(len(self._none), np.nan)
        allowed = settings.work / len(self._solver.program.low)
        allowed = min(max(allowed, settings.least_iterations), settings.most_iterations)
        self._budget = self._solver.iterations + allowed * (effort is not Effort.QUICK)
        self._may_swap = effort is Effort.THOROUGH

    def choose(self, start: Vector) -> Choice | None:
        """Return the best choice that the rules allow, from a start with the gates closed."""
        trials, everything = self._trials, ~self._none
        is_free = not (self._gates.excess(everything) or trials.prices.any())
        with trials.without_rules(), trials.by_ipopt(trials.is_flat):
            known, best = trials.incumbent(), trials.closed(start)
            if is_free and (wide := trials.widest(best.point if best else start)):
                return wide
            best = best or self._mend(self._none, start, self._none)
            best = best and self._descend(best, self._none)
            others = [known]  # starts that may lead to a better choice than the greedy one
            if best is None or not self._gates.excess(everything):
                others.append(trials.widest(best.point if best else start))
            for other in others:
                if other and _better(best, other) is other:
                    best = self._descend(other, self._none)
            best = self._swap(best) if best and self._may_swap else best
        return best if best and not best.excess else None

    def _mend(self, is_open: Mask, start: Vector | Choice, barred: Mask) -> Choice | None:
        """Open further gates, but none that is `barred`, until the program is feasible."""
        with self._trials.by_ipopt():
            return self._open_as_needed(is_open, start, barred)

    def _open_as_needed(self, is_open: Mask, start: Vector | Choice, barred: Mask) -> Choice | None:
        trials, settings = self._trials, self._settings
        now = trials.solve(is_open, start, ajar=~is_open & ~barred)
        while now is not None:
            if now.need <= settings.no_need and (whole := trials.solve(now.is_open, now)):
                return whole
            order = _ranked(trials.pressures(now), ~now.is_open & ~barred)
            steps = max(1, int((self._gates.needs(now.point.x) > WHOLE)[order].sum()))
            batch, count = self._plan(steps, settings.mending_trials)
            found: list[Choice] = []
            for chosen in _batches(order, batch, count):
                opened = _with(now.is_open, chosen)
                found += filter(None, [trials.solve(opened, now, ajar=~opened & ~barred)])
                if found and len(chosen) > 1:
                    break
            now = min(found, key=self._rank_in_mending, default=None)
        return None

    def _rank_in_mending(self, choice: Choice) -> tuple[float, float]:
        return max(choice.need, self._settings.no_need), choice.point.value

    def _descend(self, choice: Choice, barred: Mask) -> Choice:
        """Close and open gates for as long as either makes the choice better."""
        patience = self._settings.least_trials if barred.any() else len(barred)
        choice = self._close_some(choice, patience)
        has_opened = False
        while (better := self._open_best(choice, barred)) is not None:
            choice, has_opened = better, True
            self._trials.search.finish()
        return self._close_some(choice, patience) if has_opened else choice

    def _close_some(self, choice: Choice, patience: int) -> Choice:
        """Try to close each gate that has a price or breaks a rule, with the least useful first.

        Once `patience` gates have proved to be worth their price, the others are taken to be too.
        """
        gates, trials = self._gates, self._trials
        for gate in _ranked(-self._gains, choice.is_open):
            excess = gates.excesses_after(choice.is_open)[gate]
            is_needed = excess < choice.excess
            has_price = excess == choice.excess and trials.prices[gate] > 0
            if is_needed or (has_price and patience > 0 and self._iterations_left > 0):
                cutoff = math.inf if is_needed else choice.point.value
                is_open = _with(choice.is_open, [gate], False)
                found = trials.solve(is_open, choice, cutoff=cutoff, rounds_all=True)
                if found and _better(choice, found) is found:
                    choice = found
                    continue
                patience -= 1
                if found:
                    self._gains[gate] = found.point.value - choice.point.value + trials.prices[gate]
        return choice

    def _open_best(self, choice: Choice, barred: Mask) -> Choice | None:
        """Return the choice with the further gate that gains most, or None if none gains."""
        gates, trials, settings = self._gates, self._trials, self._settings
        promises, excesses = trials.promises(choice), gates.excesses_after(choice.is_open)
        is_known = ~np.isnan(self._yields)
        guess = np.quantile(self._yields[is_known], settings.hope) if is_known.any() else 1.0
        estimates = promises * np.where(is_known, self._yields, guess) - trials.prices
        is_promising = promises - trials.prices > WORTHWHILE * abs(choice.point.value)
        is_wanted = (excesses < choice.excess) | ((excesses == choice.excess) & is_promising)
        order = _ranked(estimates, is_wanted & ~choice.is_open & ~barred)
        fitting = self._that_fit(choice, order[estimates[order] > 0])
        batch, count = self._plan(max(1, len(fitting)), settings.most_trials)
        while batch > 1:  # there is no time to compare the gates one by one
            found = trials.solve(_with(choice.is_open, fitting[:batch]), choice)
            if found and _better(choice, found) is found:
                return found
            batch //= 2
        best = choice
        for number, gate in enumerate(order[: max(count, settings.least_trials)]):
            gain = choice.point.value - best.point.value
            if best is not choice and (number >= count or gain > settings.doubt * estimates[gate]):
                break
            cutoff = best.point.value if excesses[gate] >= best.excess else math.inf
            found = trials.solve(_with(choice.is_open, [gate]), choice, cutoff=cutoff)
            gained = choice.point.value - found.point.value + trials.prices[gate] if found else 0
            self._gains[gate] = gained = max(0.0, gained)
            self._yields[gate] = min(1.0, gained / promises[gate]) if promises[gate] else 0.0
            best = found if found and _better(best, found) is found else best
        return None if best is choice else best

    def _swap(self, choice: Choice) -> Choice:
        """Replace one gate at a time, until none can be replaced or the budget is spent."""
        is_tried = self._none.copy()
        while self._iterations_left > 0 and (choice.is_open & ~is_tried).any():
            gate = _ranked(-self._gains, choice.is_open & ~is_tried)[0]
            is_tried[gate], barred = True, _with(self._none, [gate])
            rest = choice.is_open & ~barred
            found = self._trials.solve(rest, choice) or self._mend(rest, choice, barred)
            found = found and self._descend(found, barred)
            if found and _better(choice, found) is found:
                choice = found
                is_tried &= choice.is_open
                self._trials.search.finish()
        return choice

    def _that_fit(self, choice: Choice, order: Indices) -> list[int]:
        """Return the first of some gates, as many as the rules leave room for."""
        fitting: list[int] = []
        for gate in order:
            if self._gates.excess(_with(choice.is_open, [*fitting, gate])) > choice.excess:
                break
            fitting.append(gate)
        return fitting

    def _plan(self, steps: int, most_trials: int) -> tuple[int, int]:
        """Return how many gates to open at once, and how many trials that step may have."""
        solves = self._settings.share * self._iterations_left / self._trials.mean_iterations
        batch = math.ceil(steps / max(solves, self._settings.least_steps))
        return batch, int(np.clip(solves / steps, 1, most_trials))

    @property
    def _iterations_left(self) -> float:
        return 0 if self._solver.deadline.passed else self._budget - self._solver.iterations


def _better(known: Choice | None, other: Choice | None) -> Choice | None:
    """Breaking the rules less is better, and then costing less. A tie goes to the known choice."""
    if known is None or other is None:
        return known or other
    value = known.point.value - WORTHWHILE * abs(known.point.value)
    return other if (other.excess, other.point.value) < (known.excess, value) else known


def _ranked(scores: Vector, is_eligible: Mask) -> Indices:
    """Return the eligible gates, with the highest score first."""
    order = np.argsort(-scores, kind="stable")
    return order[is_eligible[order]]


def _batches(order: Indices, batch: int, count: int) -> Iterator[Indices]:
    """Yield what to try in one step: any batch, and then some single gates."""
    if batch > 1 and len(order) > 1:
        yield order[:batch]
    yield from order[:count].reshape(-1, 1)


def _with(is_open: Mask, gates: Indices | list[int], state: bool = True) -> Mask:
    changed = is_open.copy()
    changed[gates] = state
    return changed
