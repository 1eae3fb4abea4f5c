"""The numbers that tune the search for a secure dispatch.

Excesses and margins are measured in `cuts.unit_of` their limits.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class SecuritySettings:
    # A cut keeps a margin from its limit, so that its estimate need not be perfect. The least is
    # just above what solvers leave, and the widest is 0.003 p.u. or 0.3 MVA. A large grid has no
    # time to find its margins, so it starts with about the error of an estimate after a short step.
    least_margin: float = 5e-6
    widest_margin: float = 3e-3
    large_grid_margin: float = 1e-3
    large_grid_voltage_margin: float = 3e-4
    # To keep solves quick, a cut is dropped once it has this much room, or sooner if it is old.
    far: float = 0.05
    far_if_old: float = 0.01
    most_cuts_per_limit: int = 3  # after one contingency
    worst_per_limit: int = 2  # contingencies that get a cut: keeping those keeps most others
    # Cuts may give way at this price, in the steepest slopes of the objective. Security is bought
    # up to that price. A higher one would cost the solvers their last digits.
    penalty: float = 300

    # Careful rounds seek the best dispatch, and later rounds only a secure one. A grid gets fewer
    # careful rounds the more buses it has, and a *large* grid is one that gets none.
    most_careful_rounds: int = 8
    careful_work: int = 1000  # rounds times buses
    most_rounds: int = 40  # most searches take under twenty
    # While devices are between their positions, an excess of `rough_excess` matters little. All
    # contingencies are screened when the suspects come within each of `screen_all_within`, or
    # after `patience` rounds. That finds new suspects while the devices can still make room.
    rough_excess: float = 5e-3
    screen_all_within: tuple[float, ...] = 0.05, 5e-3
    patience: int = 16
    spare_rounds: int = 3  # follow the last such screening: the dive upsets more than they mend
    noticeable: float = 0.2  # of a round's tolerance: a solver may leave cuts broken by less
    plainly_hopeless: float = 0.1  # on a large grid, cuts that give way so far get no second round

    # The damping is a part of the penalty. It grows while the error of the estimates stays above
    # `slow_fall` times the last round's. More than the most would make cuts give way needlessly.
    least_damping: float = 1e-5
    most_damping: float = 3e-3
    damping_growth: float = 4
    slow_fall: float = 1 / 3
    holding_damping: float = 0.03  # next to a point that is known to be secure

    # A small grid dives again if the settings were not secure, or cost this part more of the price
    # of security than the dive expected. The cuts then know what went wrong.
    most_dives: int = 3
    surprise: float = 0.02
    rough_share: float = 0.5  # of a time limit: only the rounds after the dive give an answer

    # The bound's model has copies of the grid for a few of the contingencies that bind. With more
    # buses in all it takes longer than the search, and gains next to nothing.
    most_copies: int = 2
    most_buses: int = 3000
    # The exact model has copies for all that bind. It is solved if a gap is asked for or if it is
    # tiny, and again whenever other contingencies turn out to bind.
    tiny_buses: int = 60
    most_exact_copies: int = 12
    most_exact_solves: int = 3
    exact_gap_share: float = 0.8  # of a gap that was asked for: the cuts' margins take the rest

    search_share: float = 0.7  # of a time limit; the rest is for screening, the bound and proofs
    proof_work: int = 3000  # buses, of all whole models that try for a proof: a few plain solves
    most_sdr_buses: int = 300  # up to which such a proof can afford the semidefinite relaxation
