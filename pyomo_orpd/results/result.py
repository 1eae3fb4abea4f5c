"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pyomo_orpd.results.figures import Figures
from pyomo_orpd.results.grid_result import GridResult, json_fields
from pyomo_orpd.results.notebook import notebook_html
from pyomo_orpd.results.sheet import sheet_table

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass
class Result(Figures):
    """What `advise`, `solve` or `bound` found. A figure that is not known is None.

    Attributes
    ----------
    status : str
        `"feasible"` with a dispatch that passed the recheck, `"bounded"` from `bound`,
        `"infeasible"` if that is proven, or `"unsolved"`. With soft limits also
        `"least_violation"`: a dispatch that still breaks some. Its voltage limits are broken
        least, then its reactive limits, and then its ratings. From `advise`, that status only
        means that the list leaves some limit broken.
    message : str
        What went wrong, if anything, such as a gap that was not met.
    stopped : str
        `"time limit"` or `"interrupt"`, if one ended the work.
    objective_name, relaxation, solver : str
        What was solved, and by which conic solver. If no relaxation was named, it is the one that
        gave the better bound.
    objective : float
        Of the dispatch.
    lower_bound, upper_bound : float
        On the optimum. One is the dispatch's objective: `upper_bound`, unless you maximise. With
        `"least_violation"`, the bound holds for every dispatch that breaks no limit further than
        this dispatch does.
    certified : bool
        Whether the bound was checked by a calculation that trusts no solver. If not, it is the
        solver's word.
    gap_percent : float
        `100 (upper_bound − lower_bound) / abs(objective)`, unless the objective is 0 or nearly.
    gap_mw : float
        The gap in MW, under the objective `loss`.
    rank : int
        The highest rank among the matrices of voltages, in the solution of that relaxation.
    exact : bool
        Whether that rank is 1 with every setting allowed, so that the relaxation lost nothing.
    max_violation : float
        The worst on recheck, per unit. At most 1e-6.
    unchanged_objective, saving : float
        The optimum with all taps and shunts as the case has them, if one was found; and what moving
        them gains on it. That is not the gain on the present state, which is in `before`.
    violations : list
        The limits that a dispatch of `"least_violation"` breaks, in the form of `diagnosis`.
    security : dict
        With `secure`. `secured` lists the outages whose power flows keep all limits. `unsecured`
        has the reason for each other one, and `proven` lists those that no dispatch can secure.
        `price` is what security adds to `objective_without`. `binding` has, dearest first, each
        `outage`, `element` and `quantity` that holds the dispatch back, with its `price` for each
        `unit` of room. The bound holds for any dispatch that secures the same outages.
    actions : list
        From `advise`, in the order to carry them out. Each has `kind` (`"tap"`, `"shunt"`,
        `"voltage"` or `"reactive"`), `name`, and `before` and `after` in the units of `moves` and
        `set_points`. A device has the other keys of its move too, and the moves of its `followers`.
        A set-point has its `generators`, its `bus`, and `regulated_bus` if it holds another. A
        change that is split is `stage` 1, 2 and so on of its `stages`. `purpose` is `"limit"` or
        `"loss"`. `eases` lists the broken limits that the action eases, each with the `amount`
        that is left, its `amount_before`, and any `outage`. `saving_mw` is what the action saves.
        The state that it leaves has `losses_mw`, `vm_min`, `vm_max` and `violations`. Those
        figures are None as long as the grid has no power flow.
    advice : dict
        From `advise`. `fewest_proven` tells whether it is proven that no fewer actions can mend the
        limits. `further_saving_mw` is the most that any dispatch could save beyond the actions, or
        None without a certified bound. `worth_mw` is the least that an action had to save, or None
        if the list only mends, and `margin_pu` is the margin that such actions keep. `unsafe` says
        at which step a list that does more was refused, or is None.
    assumptions, warnings : list of str
        What was taken as given, and what was said while the case was read.
    options : dict
        Those that the job ran with.
    diagnosis : list
        Why there is no dispatch, likeliest first. Each finding has `kind` (`"shortage"`,
        `"surplus"` or `"limit"`), `element`, `quantity`, `amount`, `unit` and `per_unit`.
    seconds : dict
        By stage, with `total`. `conic` is the first relaxation's solve and certificate; `sdr3`
        and `gap` include their own solves. Stages that ran side by side may add up to more.
    model : pyo.Block
        A solved copy of the model, with the duals if it has a suffix for them. A pickled result
        leaves it out.
    grids : dict
        A `GridResult` for each grid of the model, by the name of its block.
    case, losses_mw, taps, shunts, moves, set_points, redispatch_mw, before, model_data
        Those of the first `GridResult`, as are the tables.
    regulators, injectors
        Likewise.

    Examples
    --------
    >>> result = orpd.solve("case14", "loss")
    >>> result.status, round(result.losses_mw, 2), result.gap_mw < 0.01
    ('feasible', 0.49, True)
    """

    @property
    def sheet(self) -> DataFrame:
        """The switching sheet: a row for each order to the field. `write_sheet` saves it.

        The orders of `advise` are its `actions`, in their order. Those of `solve` are in no checked
        sequence. Regulators to lock come first, and their new targets last. Without a dispatch, or
        with nothing to do, the table has no rows.

        Returns
        -------
        pandas.DataFrame
            For people: `step`, which only an action has; `station`; and the `order`, its `reason`
            and its `effect`, as sentences. Then the same as data. `kind` is `"tap"`, `"shunt"`,
            `"voltage"`, `"reactive"`, `"active"`, `"dc line"`, `"regulation"`, `"lock"` or
            `"target"`. `name` and `bus` are those in the case; a plant has the name of its first
            generator. `before` and `after` are in `unit`. A voltage also has `before_kv` and
            `after_kv`, and a device `position_before` and `position`. `is_checked` tells whether a
            power flow has checked the state after this very order, which then has `losses_mw`,
            `vm_min`, `vm_max` and `limits_broken`. A model of several grids has the orders of all,
            each with its `grid`.

        Examples
        --------
        >>> sheet = orpd.solve("case14", "loss", fixed_power=True).sheet
        >>> sheet.kind.unique().tolist()
        ['tap', 'voltage']
        """
        return sheet_table(self)

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it.

        Returns
        -------
        dict
            All attributes but `model`, `model_data` and the tables. `grids` is there only if the
            model has several.

        Examples
        --------
        >>> orpd.bound("case9").to_dict()["status"]
        'bounded'
        """
        plain = json_fields(self)
        for key in "diagnosis", "violations":
            plain[key] = [finding._asdict() for finding in plain[key]]
        if len(self.grids) > 1:
            plain["grids"] = {name: json_fields(grid) for name, grid in self.grids.items()}
        return plain

    def _set_grids(self, grids: dict[str, GridResult]) -> None:
        """Keep the grids' results, and show the first grid's fields as this result's own."""
        self.grids = grids
        vars(self).update(vars(next(iter(grids.values()))))

    def _repr_html_(self) -> str:
        return notebook_html(self)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"model": None}  # it is large, and users' own rules may not pickle
