"""The end of a run: its status, its gap, and what must be said of them."""

import math

from pyomo_orpd.problems.run import Run, finite
from pyomo_orpd.results.result import Result
from pyomo_orpd.search.gap.measure import gap_percent


def finish(run: Run, otherwise: str, gap: float | None = None) -> Result:
    """`otherwise` is the status if there is no dispatch, and no proof that there is none."""
    result = run.result
    # A dispatch is feasible to a tolerance, so it can be a hair below an exact relaxation.
    bound = min(run.bound, run.value)
    ends = [finite(run.sign * end) for end in (bound, run.value)]
    result.lower_bound, result.upper_bound = ends[:: run.sign]
    if result.objective is not None:
        result.status = "least_violation" if result.violations else "feasible"
        result.gap_percent = gap_percent(run.value, bound, run.resolution)
        result.gap_mw = finite(run.value - bound) if run.job.is_loss else None
    elif bound == math.inf:
        result.status = "infeasible"
        run.say("A checked certificate shows that no dispatch exists.", first=True)
    else:
        result.status = otherwise
    if result.status == "unsolved" and result.before is not None:
        sentence = "No feasible dispatch was found, which does not prove that there is none."
        run.say(sentence, first=True)
    if not run.is_built:
        run.say("The run ended before the model was built.")
    if run.deadline.passed or run.is_cut_short:
        result.stopped = "interrupt" if run.deadline.interrupted else "time limit"
    if run.hurried:
        run.say("Clarabel stood in for a solver that could not be compiled in the time limit.")
    if gap is not None and result.status != "infeasible":
        _say_if_not_met(run, gap)
    result.seconds["total"] = run.stages.elapsed
    return result


def _say_if_not_met(run: Run, gap: float) -> None:
    result = run.result
    if result.certified and result.gap_percent is not None and result.gap_percent <= gap:
        return
    if result.stopped:
        run.say(f"A gap of {gap:g}% was not proven before the {result.stopped}.")
    elif result.objective is None or not result.certified:
        run.say(f"A gap of {gap:g}% is out of reach.")
    else:
        run.say(f"A gap of {gap:g}% is out of reach: {run.shortfall}.")
