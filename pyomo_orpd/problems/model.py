"""`orpd.GridBlock` and `orpd.create_model`: the exact model of anything that can be read."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import pyomo.environ as pyo

from pyomo_orpd.blocks.declaration import Declaration
from pyomo_orpd.blocks.grid import GridData
from pyomo_orpd.blocks.objectives import Objective, weights
from pyomo_orpd.blocks.outage import OutageData
from pyomo_orpd.errors import ModelError
from pyomo_orpd.formats.cases import CaseSource
from pyomo_orpd.formats.controls_file import ControlsSource, read_controls
from pyomo_orpd.formats.egret.elements import CaseFile, Elements, copied
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.modeling import IndexSet
from pyomo_orpd.network.case import Case
from pyomo_orpd.network.control_tables import ControlTables
from pyomo_orpd.network.outages.remains import Contingency, Topology
from pyomo_orpd.scenarios.outages import Named, outage_list

Shared: TypeAlias = GridData | None


class GridBlockData(GridData):
    def build(
        self, *index: Any, data: Any, controls: ControlsSource = None, shares: Any = None
    ) -> None:
        data = data(*index) if callable(data) else data
        shares = (
            shares(*index) if callable(shares) and not isinstance(shares, pyo.Block) else shares
        )
        if not isinstance(shares, GridData | None):
            raise ModelError(
                f"{self.name!r} can share the controls of one grid that has been built, not of "
                f"{getattr(shares, 'name', shares)!r}"
            )
        self.assemble(data if isinstance(data, Case) else load_case(data, controls), shares)


class GridBlock(Declaration, member=GridBlockData):
    """An AC network with its tap changers and switched shunts, as a block of an exact model.

    It has no objective: write one with its method `objective`. All its components are per unit or
    in radians, and are indexed by the names that the case gives its elements.

    Parameters
    ----------
    *index_sets
        As for any Pyomo block: there is a grid for each index.
    data
        Anything that `read_case` takes, or a function of the index that returns it.
    controls
        What may move, and how far: the path of a TOML file, or a dictionary of the same shape.
    shares
        Another grid of the model, or a function of the index that returns one or None. A device
        that both have takes its position from that grid, and obeys that grid's rules for moving it.
        So several operating points, such as outages, can have one setting of the taps and shunts.
    **options
        Those of any Pyomo block, such as `doc`.

    Attributes
    ----------
    vm, va : pyo.Var
        The size and angle of the voltage, by bus. `va` is fixed at each island's reference.
    vm_squared : pyo.Expression
        `vm²`, in a form that is linear in a relaxation.
    pg, qg : pyo.Var
        By generator.
    pf, qf, pt, qt : pyo.Var
        The power into the from and the to end, by branch. `dc_pf` and so on are those of DC lines.
    pl, ql : pyo.Param
        The load at a voltage of 1, by bus. They are mutable.
    tap : TapChangerBlock
        By branch, with `position` and `ratio`; and the binary `moved`, if moves are counted.
    tap_table : pyo.Block
        Likewise, but without `ratio`: phase shifters, and tap changers whose steps also change
        the angle or the impedance.
    shunt : ShuntBlock
        By shunt, with `steps_on`; and `moved` likewise.
    changed : pyo.Var
        Binary, by the first generator of each set-point that counts as an action.
    at_limit : pyo.Var
        Binary, by a plant's bus and `"upper"` or `"lower"`. Only a grid in which some set-point is
        locked, limited or counted has this and `changed`.
    p_balance, q_balance : pyo.Constraint
        By bus. Their duals are the nodal prices.
    sf_limit, st_limit, if_limit, it_limit, angle_limit : pyo.Constraint
        By branch: on the apparent power and on the current at each end, and on the angle.

    Raises
    ------
    CaseError, ControlsError
        If the case or the controls are at fault.

    Examples
    --------
    >>> m = pyo.ConcreteModel()
    >>> m.day = orpd.GridBlock(data="case14")
    >>> m.night = orpd.GridBlock(data="case14", shares=m.day)
    >>> m.night.tap["8"].position is m.day.tap["8"].position
    True
    >>> m.objective = pyo.Objective(expr=m.day.objective("loss") + m.night.objective("loss"))
    """

    def __new__(
        cls,
        *index_sets: IndexSet,
        data: CaseSource | Callable[..., CaseSource],
        controls: ControlsSource = None,
        shares: Shared | Callable[..., Shared] = None,
        **options: object,
    ) -> pyo.Block:
        return cls.container(*index_sets, data=data, controls=controls, shares=shares, **options)


class OutageBlockData(OutageData):
    def build(self, *index: Any, grid: Any, outage: Any = None) -> None:
        if not isinstance(grid, GridData) or isinstance(grid, OutageData):
            raise ModelError(
                f"{self.name!r} needs one intact grid that has been built, not "
                f"{getattr(grid, 'name', grid)!r}"
            )
        if isinstance(outage, Contingency):  # from `secure`, which shows this grid to nobody
            self.follow(grid, outage, grid.case.source)
            return
        named = outage(*index) if callable(outage) else index if outage is None else outage
        [found] = outage_list([named], elements := Elements(grid.case.source))
        contingency, reason = Topology(grid.case.network).completed(found.contingency(elements))
        if reason:
            raise ModelError(f"{self.name!r} cannot hold the outage of {found.name}: {reason}")
        source = CaseFile(copied(grid.case.source.data), elements.name)
        found.apply(source.data["elements"])
        self.follow(grid, contingency, source)


class OutageBlock(Declaration, member=OutageBlockData):
    """A grid of the model as it is after an outage, exactly: to put your own constraints on.

    Its taps and shunts are the intact grid's, the slacks take up the imbalance, and emergency
    limits hold. It has all the components of a `GridBlock`. For many outages and the case's own
    limits, `secure` in `solve` is far quicker.

    Parameters
    ----------
    *index_sets
        As for any Pyomo block: there is an outage for each index.
    grid
        The intact one. The block follows its loads and injections, even those that are changed or
        added later. A `pl` or `ql` of the block stops following once you give it a value.
    outage
        What is lost, such as `"branch 7"` or a list of such; or a function of the index that
        returns that. By default, the index itself.
    **options
        Those of any Pyomo block, such as `doc`.

    Attributes
    ----------
    imbalance : pyo.Var
        The active power that the slacks add, by each island's reference bus.
    at_limit : pyo.Var
        Binary, by a plant's bus and `"upper"` or `"lower"`. Unless it is at a reactive limit, a
        plant holds the voltage that it had. One that has a capability curve or only one limit, or
        that shares a bus's voltage with another, has any reactive power within its limits.

    Raises
    ------
    ORPDError
        If the outage is unknown or splits the grid, or the grid's equations have been edited.

    Examples
    --------
    >>> m = orpd.create_model("case9")
    >>> m.after = orpd.OutageBlock(["branch 3"], grid=m.grid)
    >>> m.dip = pyo.Constraint(expr=m.after["branch 3"].vm["5"] >= m.grid.vm["5"] - 0.03)
    >>> list(orpd.solve(m).grids)
    ['grid', 'after[branch 3]']
    """

    def __new__(
        cls,
        *index_sets: IndexSet,
        grid: GridData,
        outage: Named | Callable[..., Named] | None = None,
        **options: object,
    ) -> pyo.Block:
        return cls.container(*index_sets, grid=grid, outage=outage, **options)


def create_model(
    data: CaseSource, objective: Objective = "cost", controls: ControlsSource = None
) -> pyo.ConcreteModel:
    """The exact model of a case: a mixed-integer nonlinear program, to which you can add.

    Parameters
    ----------
    data
        Anything that `read_case` takes. It is not changed.
    objective
        `"cost"`, `"loss"`, `"voltage"`, `"deviation"`, `"moves"`, `"actions"` or `"reactive"`; or a
        weighted sum, as `"loss + 50*voltage"` or `{"loss": 1, "voltage": 50}`.
    controls
        What may move, and how far: the path of a TOML file, or a dictionary of the same shape.

    Returns
    -------
    pyo.ConcreteModel
        With a `GridBlock` called `grid`, and an `objective`.

    Raises
    ------
    CaseError, ControlsError, ModelError
        If the case, the controls or the objective is at fault.

    Examples
    --------
    >>> m = orpd.create_model("case14", "loss")
    >>> m.cap = pyo.Constraint(expr=m.grid.vm["4"] <= 1.03)
    >>> list(m.grid.tap)
    ['8', '9', '10']
    """
    terms = weights(objective)
    return model_of(load_case(data, with_actions(controls, terms), "moves" in terms), objective)


def with_actions(
    controls: ControlsSource, terms: Mapping[str, float], max_actions: int | None = None
) -> ControlsSource:
    """Return controls that count actions, if the objective's `terms` or a budget ask for that.

    A redispatch is no action, so it would make the count meaningless. Unless the objective has
    costs too, or the controls say otherwise, the objective `actions` therefore fixes active power.
    """
    if "actions" not in terms and max_actions is None:
        return controls
    budget = {} if max_actions is None else {"budget": max_actions}
    ControlTables().add({"actions": budget}, "max_actions")
    tables = read_controls(controls)
    tables["actions"] = (tables.get("actions", {}) | budget) or {"price": 0}
    if "actions" in terms and "cost" not in terms:
        tables["active_power"] = {"fixed": True} | tables.get("active_power", {})
    return tables


def model_of(case: Case, objective: Objective) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.grid = GridBlock.container(data=case)
    model.name = case.network.name
    model.objective = pyo.Objective(expr=model.grid.objective(objective))
    return model
