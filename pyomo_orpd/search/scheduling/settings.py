"""The numbers that tune the search for a schedule."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PlanningSettings:
    most_passes: int = 25  # over the periods. Most are needed only while no plan is feasible
    most_secure_passes: int = 5  # each of these screens every period several times
    # From the first feasible plan, the search makes `feasible_passes`, as later ones gain little.
    # A small job goes on until it has made `few_solves` in all.
    feasible_passes: int = 3
    few_solves: int = 40
    worth_a_pass: float = 1e-6  # of the objective: the least that a larger job's plan must promise
    least_gain: float = 1e-8  # of a period's objective, which is IPOPT's tolerance
    # After a plan that is no better than the best, the next stays nearer to what has been solved.
    first_caution: float = 0.25
    caution_growth: float = 2
    # One period in so many is a probe, and gets every round of SDR3 that its gap asks for. So do
    # the others if the probes' bounds gain this share of what discrete settings and moves cost.
    periods_per_probe: int = 12
    least_probe_gain: float = 0.05

    most_sweeps: int = 4  # of the local search over all controls: later ones seldom gain
    around: int = 2  # positions beyond its path that a control tries, or half as many in a pair
    coupled: float = 0.3  # the correlation from which two controls are also moved as a pair
