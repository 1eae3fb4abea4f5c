"""What a run does when it has no dispatch: let limits give way, or say why there is none."""

import math
from copy import copy

from pyomo_orpd.blocks.elastic import Elastic
from pyomo_orpd.network.solution import Finding
from pyomo_orpd.problems.assumptions import NO_COSTS, is_infeasible_at_any_ratio
from pyomo_orpd.problems.optimising import optimise
from pyomo_orpd.problems.run import Run
from pyomo_orpd.results.recheck import TOLERANCE
from pyomo_orpd.results.violations import violations
from pyomo_orpd.search.diagnosis import diagnose, likeliest_cause
from pyomo_orpd.search.softening import allow_violations, least_violation

LEAST_VIOLATION_SHARE = 0.5  # of the time that is left; the rest is for the best such dispatch
IN_ORDER = "Voltage limits come first, then reactive limits, and then ratings."


def optimise_with_soft_limits(run: Run, rounding: str, gap: float | None) -> None:
    """Find the least violation, and then optimise among the dispatches that keep to it."""
    hard_bound, hard_result = run.bound, copy(run.result)
    elastic = None
    with run.deadline.enforced(), run.timed("soft limits"):
        least = least_violation(run.job.model, run.deadline.share(LEAST_VIOLATION_SHARE))
        if least is not None:
            run.start_again(run.job.model())
            elastic, nearest = allow_violations(run.model, least.allowances), least.model
    if elastic is not None:
        optimise(run, rounding, gap, near=nearest)
    if elastic is None or run.result.objective is None:
        run.bound, run.result = hard_bound, hard_result
        run.say("Soft limits give no dispatch either.")
    elif broken := _broken_limits(run, elastic):
        run.result.violations = broken
        verb = "can keep" if hard_bound == math.inf else "was found that keeps"
        run.say(f"No dispatch {verb} all limits. {IN_ORDER}", first=True)
        if hard_bound == math.inf:
            name_assumptions(run)


def explain(run: Run) -> None:
    """Add the diagnosis, and its likeliest cause."""
    if not run.deadline.passed:
        with run.deadline.enforced(), run.timed("diagnosis"):
            model = run.job.model()
            run.result.diagnosis, cause = likeliest_cause(model, diagnose(model, run.deadline))
            run.say(cause)


def name_assumptions(run: Run) -> None:
    """Say which of them a proof of infeasibility may rest on, and how to give the truth."""
    job = run.job
    suspects = [*(each for each in job.defaults if each is NO_COSTS), *job.stated]
    if job.default_ranges:
        suspects.insert(0, job.default_ranges)
        with run.deadline.enforced(), run.timed("diagnosis"):
            if is_infeasible_at_any_ratio(job.model(), run.solver, run.deadline):
                del suspects[0]
    for statement, cure in suspects:
        run.say(f"The proof assumes that {statement}: {cure}.")


def _broken_limits(run: Run, elastic: Elastic) -> list[Finding]:
    """From the dispatch itself; or from the slacks, as a model's limits may not be its case's."""
    result = run.result
    if run.job.weights and result._solution is not None:
        return violations(result._known_case(), result._solution, beyond=TOLERANCE)
    found = (slack.finding(slack.var.value) for slack in elastic.slacks)
    return sorted((f for f in found if f.per_unit > TOLERANCE), key=lambda f: -f.per_unit)
