"""The numbers that tune the search for a dispatch, and the rounds of SDR3."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class PlantSettings:
    """For deciding which plants are at a reactive limit. Distances are in the solvers' units."""

    near: float = 1e-4  # to a set-point or a limit: an interior-point method stops short by less
    arrived: float = 1e-6  # at the pattern, under its penalty: as near as a recheck asks
    # The penalty on missing a set-point by 1 p.u., in the steepest slopes of the objective. A
    # voltage is seldom worth ten of those, and far more would make the solve ill-conditioned.
    penalty: float = 100.0
    worth_of_power: float = 0.05  # p.u. of voltage for a unit of reactive power, as on a usual grid
    most_repairs: int = 8  # rounds: each switches many plants, and a power flow needs about five
    most_switches: int = 6  # rounds after a feasible solve: the next solve goes on where they end


@dataclass(frozen=True)
class ChoosingSettings:
    """For choosing which gates to open."""

    # The search plans for a count of iterations, so it does not depend on the clock. That is
    work: float = 3e6  # over the number of variables: some ten seconds,
    least_iterations: int = 1500  # but enough for a few trials at each of ten steps,
    most_iterations: int = 5000  # and no more than this, as even a tiny program's take time
    share: float = 0.6  # of what is left, for the steps that are planned; the rest is for swaps
    most_trials: int = 12  # in one step: gates that rank lower hardly ever win
    least_trials: int = 3  # that must fail before the search stops opening gates
    mending_trials: int = 6  # in one step of mending, whose solves cost about twice as much
    least_steps: int = 4  # in which the remaining gates are opened, once the iterations are spent
    hope: float = 0.75  # the quantile of the yields so far that a gate gets until it has a trial
    doubt: float = 1.5  # times its estimate: what a gate may still gain, as estimates grow stale
    # Of opening a gate fully while mending, in the steepest slopes of the objective. That is far
    # more than one set-point is worth, so the objective only breaks ties.
    cost_of_need: float = 10.0
    no_need: float = 1e-4  # gates that open less in all may only be following the objective


@dataclass(frozen=True)
class DispatchSettings:
    # Improving a dispatch stops at a count of iterations, so it does not depend on the clock.
    # A larger count buys slightly better dispatches with time. It is
    plain_solves: int = 6  # times the iterations of one plain solve,
    small_work: float = 1e6  # or, if that is more, this over the number of variables: some seconds,
    most_iterations: int = 4000  # but no more than this, as even a tiny program's take time
    worth_a_scout: int = 800  # variables, for a solve that is only a guide
    few: int = 12  # integer variables, on which a tree search can end; each more may double it
    # The further dives, by how many of the incumbent's variables each holds. Holding few leaves
    # room for another dispatch, and holding many keeps what was good, so the sizes vary. None is a
    # dive from near the relaxation's values. On a large grid the budget ends before the list does.
    further_dives: tuple[int | None, ...] = 6, 2, None, 12
    held_dive_cost: float = 0.75  # a guess, in first dives: the hardest variables need no rounding
    second_dive: bool = True  # on a large grid, where what the first dive found makes it cheap

    # What rounding one variable may cost at first, relative to the objective. It starts low, so
    # that the cheap roundings are made first; a lower one would take more rounds to grow.
    first_allowance: float = 1e-6
    shortest_pull: float = 0.1  # steps: a nearer target counts as this far, which caps its penalty
    most_hardness: float = 32  # times the first allowance: starting with more rounds carelessly
    smallest_batch: int = 8  # halving to the end would spend a solve on each of the last few
    stubborn: int = 2  # attempts, one each way, after which a variable's blockers are released
    # Releasing more variables frees a stubborn one sooner, but undoes more of the dive. These two
    # limit how many go for each, and what part of its penalty must show in their multipliers.
    most_blockers: int = 5
    blocking_share: float = 0.1
    most_attempts: int = 20  # by then the allowance is above the whole objective
    most_rounds: int = 100  # a release restarts the attempts, so a dive could go round in circles
    spare_rounds: int = 25  # if a dispatch was given to start with: most dives need about ten

    # Moves in a row that may fail. Each costs up to three solves, and promises less than the last.
    most_failures: int = 8
    # The least relative gain that a move must promise. Multipliers leave out the curvature, which
    # takes much of a whole step's gain away, so this is ten times the least gain that is sought.
    least_promise: float = 1e-6
    # The part of a partner's gain that must be due to the first move. A partner whose gain was
    # there before is not coupled to that move, and gets a turn of its own.
    coupled: float = 0.5

    plants: PlantSettings = field(default_factory=PlantSettings)
    choosing: ChoosingSettings = field(default_factory=ChoosingSettings)


@dataclass(frozen=True)
class RefiningSettings:
    rounds: int = 3  # of which the first has only the cheap cuts. More gain little for their time
    noticeable: float = 5e-5  # of the bound: after a round that gains less, the next gains nothing
    later_growth: float = 1.5  # of the cliques' work, in each further round that a gap asks for
    tolerance: float = 1e-6  # the last digit would cost a tenth more iterations
    negligible: float = 1e-7  # of the objective: an idle current that is worth less gets no cut
    # What one round adds at most. Building them takes about as long as the solve.
    most_stars: int = 120
    most_coarse: int = 120
    most_exact: int = 30
    coarse: int = 4  # pieces, which gain nine tenths as much as an exact hull, in half the time
    most_ratios: int = 34  # of a tap changer that may get a piece for each
    far_within: float = 0.5  # of an angle's limits: a rating that keeps it there makes cuts idle
