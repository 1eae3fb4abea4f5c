"""Solve one operating point: with hard limits, then with soft ones, then for contingencies."""

from dataclasses import replace

from pyomo_orpd.deadline import Deadline
from pyomo_orpd.network.solution import Finding
from pyomo_orpd.problems.answer import Answer
from pyomo_orpd.problems.causes import Suspect, first_suspicion, likeliest_cause
from pyomo_orpd.problems.overloads import lasting_overloads, proven_by_an_overload
from pyomo_orpd.problems.problem import NO_COSTS
from pyomo_orpd.problems.security.contingencies import check_grids
from pyomo_orpd.problems.security.secure import Security
from pyomo_orpd.problems.subproblem import Subproblem
from pyomo_orpd.search.diagnosis import diagnose, is_infeasible_at_any_ratio, lasting_faults
from pyomo_orpd.search.softening import least_violation
from pyomo_orpd.workers.pools import Workers

PLAIN_SHARE = 0.3  # of a time limit, for the dispatch that is not yet secure
LEAST_VIOLATION_SHARE = 0.5  # of the time that is left; the rest is for the best such dispatch
LASTING_SHARE = 0.5  # of a time limit, to see whether faults last; the rest is for the search
FEW_BUSES = 50  # up to this size, the whole search is short, and its tree often settles the case
IN_ORDER = "Voltage limits come first, then reactive limits, and then ratings."


def solve_subproblem(subproblem: Subproblem, workers: Workers, deadline: Deadline) -> Answer:
    """Do all that the problem and the options ask."""
    if subproblem.problem.contingencies is None:
        return _solve_intact(subproblem, deadline)[1]
    check_grids(subproblem)
    solved, answer = _solve_intact(subproblem, part := deadline.share(PLAIN_SHARE))
    if part.passed or answer.bound.is_cut_short:
        if answer.dispatch is None and not answer.bound.is_infeasible:
            solved, answer = _solve_intact(subproblem, deadline)  # any dispatch is better than none
        answer = answer._replace(bound=answer.bound._replace(is_cut_short=True))
    return Security(solved, workers, deadline).establish(answer)


def explained(subproblem: Subproblem, answer: Answer, deadline: Deadline) -> Answer:
    """Add the diagnosis to an answer without a dispatch, and say its likeliest cause."""
    findings = list(answer.diagnosis)
    if not (findings or deadline.passed):
        with deadline.enforced(), subproblem.monitor.timed("diagnosis"):
            findings = diagnose(subproblem.problem.build(), deadline)
    suspects = []
    for grid in subproblem.grids:
        state = answer.grids.get(grid.name)
        broken = state.before["violations"] if state and state.before else []
        prefix = f"{grid.name}: " * (len(subproblem.grids) > 1)
        suspects.append(Suspect(grid.case, prefix, [Finding(**each) for each in broken]))
    may_soften, is_fixed = not subproblem.options.soft_limits, subproblem.problem.is_power_fixed
    if deadline.passed and not findings and not answer.bound.is_infeasible:
        return answer.saying(first_suspicion(suspects, may_soften))
    cause = likeliest_cause(suspects, findings, may_soften, is_fixed)
    return answer._replace(diagnosis=tuple(cause.findings)).saying(cause.sentence)


def with_assumptions(subproblem: Subproblem, answer: Answer, deadline: Deadline) -> Answer:
    """Name the assumptions on which a proof of infeasibility may rest, and how to replace them."""
    problem, needs_ranges = subproblem.problem, True
    if problem.default_ranges:
        with deadline.enforced(), subproblem.monitor.timed("diagnosis"):
            solver = subproblem.options.solver
            needs_ranges = not is_infeasible_at_any_ratio(problem.build(), solver, deadline)
    ranges = problem.default_ranges if needs_ranges else None
    suspects = ranges, NO_COSTS if NO_COSTS in problem.defaults else None, *problem.stated
    said = (f"The proof assumes that {each.statement}: {each.cure}." for each in suspects if each)
    return answer.saying(*said)


def _solve_intact(hard: Subproblem, deadline: Deadline) -> tuple[Subproblem, Answer]:
    """Return the answer without contingencies, and the subproblem whose model holds it."""
    solved, answer = hard, _with_hard_limits(hard, deadline)
    is_proven = answer.bound.is_infeasible
    if answer.dispatch is None and hard.options.soft_limits:
        solved, answer = _with_soft_limits(hard, answer, deadline)
    if answer.dispatch is None and (hard.options.rounding == "dive" or is_proven):
        answer = explained(hard, answer, deadline)
    if is_proven and (answer.dispatch is None or answer.dispatch.broken):
        answer = with_assumptions(hard, answer, deadline)
    return solved, answer


def _with_hard_limits(hard: Subproblem, deadline: Deadline) -> Answer:
    """Solve with all limits, but spend no long search on a fault that lasts."""
    is_last, is_fixed = not hard.options.soft_limits, hard.problem.is_power_fixed
    if hard.problem.is_edited or deadline.passed or (hard.is_large and not is_fixed):
        return hard.solve(deadline, is_last)
    if hard.is_large:
        return _overloads_first(hard, is_last, deadline)
    answer = _search_first(hard, is_last, deadline)
    if answer.dispatch is not None or answer.bound.is_infeasible or not is_fixed:
        return answer
    return proven_by_an_overload(hard, answer, deadline) or answer


def _overloads_first(hard: Subproblem, is_last: bool, deadline: Deadline) -> Answer:
    """Look at the overloads of a large grid, and search only if settings may mend them."""
    states = {k: replace(s, _case=hard.grids[0].case) for k, s in hard.present_states().items()}
    before, part = Answer(states, hard.bounder.best), deadline.share(LASTING_SHARE)
    if (proof := proven_by_an_overload(hard, before, part)) is not None:
        return proof
    may_give_up = hard.options.gap is None  # otherwise a tree may yet settle it
    if may_give_up and (lasting := lasting_overloads(hard, before, part)):
        return before._replace(diagnosis=lasting)
    return hard.solve(deadline, is_last, find_states=lambda: dict(states))._replace(grids=states)


def _search_first(hard: Subproblem, is_last: bool, deadline: Deadline) -> Answer:
    """Search, but give up after a first dive if even continuous settings leave a fault."""
    if hard.problem.buses <= FEW_BUSES or hard.options.gap is not None:
        return hard.solve(deadline, is_last)
    lasting: list[Finding] = []

    def is_hopeless() -> bool:
        with (part := deadline.share(LASTING_SHARE)).enforced():
            lasting.extend(lasting_faults(hard.problem.build(), part))
        return bool(lasting)

    return hard.solve(deadline, is_last, is_hopeless=is_hopeless)._replace(diagnosis=tuple(lasting))


def _with_soft_limits(
    hard: Subproblem, failure: Answer, deadline: Deadline
) -> tuple[Subproblem, Answer]:
    """Find the least violation, and then optimise among the dispatches that keep to it."""
    problem, soft = hard.problem, None
    with deadline.enforced(), hard.monitor.timed("soft limits"):
        if least := least_violation(problem.build, deadline.share(LEAST_VIOLATION_SHARE)):
            problem = replace(problem, allowances=least.allowances)
            soft, nearest = Subproblem(problem, hard.options, hard.monitor), least.model
    if soft is not None:
        answer = soft.solve(deadline, near=nearest, find_states=lambda: dict(failure.grids))
        if answer.dispatch is not None:
            verb = "can keep" if failure.bound.is_infeasible else "was found that keeps"
            sentence = f"No dispatch {verb} all limits. {IN_ORDER}"
            return soft, answer.saying(sentence) if answer.dispatch.broken else answer
    return hard, failure.saying("Soft limits give no dispatch either.")
