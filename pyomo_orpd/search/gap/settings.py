"""The numbers that tune branch and bound."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GapSettings:
    least_round: float = 0.01  # of what the bound lacks: a round that gains less is the last
    # Looseness, relative to the objective, at which a node is always worth a local solve.
    nearly_exact: float = 1e-6
    # For each of the nodes' iterations, IPOPT may spend this many on other nodes. Its own cost a
    # tenth to a quarter as much.
    search_share: float = 0.7
    # A short search, which nobody asked for, is measured in the `work` of cliques.
    small: float = 2e5  # the most of one relaxation, some 50 buses. More would get too few nodes
    short_search: float = 8e7  # over all its iterations, which is about five seconds
    overhead: float = 2.5e4  # what an iteration costs besides

    poor: float = 0.05  # a split that gains less than this part of what a node lacks
    searching: int = 16  # splits that come first while there is no dispatch: they find one sooner
    # These two trade the solves spent on choosing a split against the size of the tree.
    candidates: int = 3  # whose children are solved at most
    challenge: float = 3  # unless the best is poor, another must promise this many times its merit
    first_guess: float = 0.5  # the pseudo-cost of a kind of quantity that was never split,
    guess_weight: float = 0.25  # which later counts for this part of one that was
    margin: float = 0.25  # the least part of a range that a split cuts off, so that both shrink
    least_gain: float = 2e-3  # added to each child's gain, so that a 0 does not hide the other's

    batch: int = 8  # quantities in a round of tightening. More spend solves on minor ones
    relevant: float = 0.01  # of the loosest quantity's score: a lower one is not worth its solves
    shrunk: float = 0.9  # a range that is left wider than this part of itself rests,
    rest: int = 2  # for so many rounds, which lets the next in line have a turn
    at_the_end: float = 1e-6  # an end this near the relaxation's own solution cannot move
    # Ranges must shrink for a few rounds before the bound follows. So many may gain little in a
    # row; a round that shrinks nothing counts twice.
    patience: int = 4

    # A node is solved to this part of what its parent lacks, between the next two tolerances.
    precision: float = 0.01
    finest: float = 1e-7
    roughest: float = 1e-4
    range_tolerance: float = 1e-3  # for the end of a range; it is certified however rough it is
    settled: float = 10  # times its tolerance: a solve whose certificate is this near is done
    # The duality gaps that warm starts are given. Less leaves too little room to move in.
    node_gap: float = 3.0  # times what the parent lacks
    range_gap: float = 30.0  # times how far the end is expected to be
    worth_threads: float = 1e4  # entries of the matrix: a smaller solve is mostly Python's work
