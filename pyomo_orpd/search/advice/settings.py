"""The numbers that tune the search for a short list of actions.

An excess over any limit is measured as a voltage here, in per unit: see `per_power_unit`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class AdviceSettings:
    # A transmission grid's voltages change by about 0.1 p.u. for 100 MVAr, which is its unit of
    # power. So 1 MVAr beyond a limit counts as much as 0.001 p.u.
    per_power_unit: float = 0.1
    # An action that mends no limit whole must ease the broken limits by this much in all. It is
    # the last digit that a control room's display shows.
    least_easing: float = 1e-3
    actions_for_a_limit: float = 10  # that are worth while to mend one limit whole, however small
    # Where it costs no further action, a state stays this far inside its limits. That covers the
    # error of a linear prediction, and the tolerance of another tool's power flow.
    cushion: float = 5e-4
    corrections: int = 3  # power flows for one action: each corrects the prediction for the next
    batch: int = 32  # controls whose effects are worked out at once, the most promising first

    # The mixed-integer program chooses among so many controls, beside those already in use. With
    # more it takes seconds, so a linear program first chooses them among the `most_screened`.
    most_candidates: int = 24
    most_screened: int = 200
    most_nodes: int = 200  # of its tree. A count keeps the answer independent of the clock
    most_new_rows: int = 40  # limits that join it at once: the worst stand for their neighbours
    most_row_rounds: int = 6  # of adding such limits; the next linearisation catches the rest
    rounds: int = 5  # linearisations for one set of controls. Most settle in two or three
    # The sets of controls that are tried. Their number is `work_for_tries` over the number of
    # buses, which takes a few seconds, but at least `least_tries` and at most `most_tries`. Each
    # outage that is watched makes a try dearer, and so makes them fewer.
    work_for_tries: int = 600
    least_tries: int = 4
    most_tries: int = 16
    most_exact: int = 4  # controls whose last digits the program chooses. More take it too long
    overshoot: float = 0.25  # a part of a step: more than its error near the end, and not much more
    further_radius: float = 0.3  # of their ranges, by which controls may move to mend what is left

    # Power flows that the search for a safe order may spend, for each action. An order with no
    # setback needs one.
    flows_for_an_action: int = 12
    most_stages: int = 6  # of one change: nobody would carry out more
    most_restoring_flows: int = 60  # enough to single out a few of a thousand changes by halving

    # An action for the losses moves no voltage by more than this, unless it is a single step of a
    # device. Grid codes commonly allow 2 to 3 % for one switching operation.
    modest_step: float = 0.02
    # By default such an action saves this part of the losses, and at least `least_worth_mw`. A
    # state estimator resolves no less, and most real grids then have a handful of such actions.
    worth_share: float = 2e-3
    least_worth_mw: float = 0.01
    most_savings: int = 10  # such actions by default: with their reasons, they fill a screen

    # Outages that join the search at once, the worst first, and how often more of them may join.
    most_new_outages: int = 8
    outage_rounds: int = 4
