"""`orpd.sdr1`, `orpd.sdr2`, `orpd.tcr1` and `orpd.tcr2`: one transformation with two choices."""

from collections.abc import Iterator
from typing import Any, ClassVar

import pyomo.environ as pyo
from pyomo.common.config import Bool, ConfigDict, ConfigValue, document_kwargs_from_configdict
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.component import ComponentBase
from pyomo.core.util import target_list

from pyomo_orpd.blocks.device import DeviceData
from pyomo_orpd.blocks.elements.kind import Link
from pyomo_orpd.blocks.grid import GridData, grid_blocks
from pyomo_orpd.blocks.lifting import RELAXATION, Demands, Lifting, LiftingData, is_relaxed
from pyomo_orpd.blocks.placement import Placement
from pyomo_orpd.blocks.ranges import narrowed
from pyomo_orpd.blocks.underestimates import relax_costs, underestimates
from pyomo_orpd.blocks.voltage_cones import CliquePSDBlock, Edge, EdgePSDBlock
from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.errors import ModelError
from pyomo_orpd.modeling import all_variables, bounds, configure
from pyomo_orpd.transformations.survey import survey

RELAXATIONS = ("tcr2", "tcr1", "sdr2", "sdr1", "sdr3")

_CONFIG = ConfigDict("orpd.relaxation")
_CONFIG.declare(
    "targets",
    ConfigValue(
        None, target_list, "The grids to relax, or blocks that hold them. By default, all."
    ),
)
_CONFIG.declare(
    "drop_nonconvex",
    ConfigValue(
        False,
        Bool,
        "Deactivate each constraint that has no conic form, where it would be an error. The bound "
        "stays valid.",
    ),
)
_CONFIG.declare(
    "final",
    ConfigValue(
        False,
        Bool,
        "Fit hulls to limits with mutable parameters too. That can give a better bound, but those "
        "limits can then only be tightened.",
    ),
)


@document_kwargs_from_configdict(_CONFIG, section="Other Parameters")
class Relaxation(pyo.Transformation):
    """Replace each grid's nonconvex equations by cones, and drop integrality.

    `TransformationFactory` has it under four names. `orpd.sdr1` and `orpd.sdr2` use the
    semidefinite relaxation (SDR) of the voltages, and `orpd.tcr1` and `orpd.tcr2` the
    tight-and-cheap one (TCR). The digit is the tap model: 1 for bounds, 2 for the convex hull.
    `orpd.sdr3` adds to `orpd.sdr2`, and has further options.

    What is generated goes into the block `relaxation` of each grid, and into its devices. Your
    constraints stay as they are. `orpd.conic` solves the result, whose optimum bounds that of
    the exact model. What cannot be relaxed is a `ModelError`, which leaves the model unchanged.

    The options below are keywords of `apply_to` and `create_using`.

    Examples
    --------
    >>> exact = orpd.create_model("case9")
    >>> relaxed = pyo.TransformationFactory("orpd.sdr2").create_using(exact)
    >>> round(pyo.SolverFactory("orpd.conic").solve(relaxed).problem.lower_bound)
    5297
    """

    CONFIG = _CONFIG
    cliques: ClassVar[bool]  # the voltage cone: SDR's cliques, or TCR's edges
    convex_hull: ClassVar[bool]  # the tap model: 2, the convex hull, or 1, bounds

    def get_source(self, generated: ComponentBase) -> ComponentBase:
        """What a generated variable or constraint stands for.

        Parameters
        ----------
        generated
            One variable or constraint that a relaxation added to a model.

        Returns
        -------
        Pyomo component
            Of the same model: the product that a lifted variable replaces, the variable or
            constraint that a row relaxes, or the device that it belongs to. For what serves the
            network as a whole, such as the cone of a clique, it is the grid.

        Raises
        ------
        ModelError
            If no relaxation generated it.

        Examples
        --------
        >>> relax = pyo.TransformationFactory("orpd.tcr2")
        >>> grid = relax.create_using(orpd.create_model("case14")).grid
        >>> print(relax.get_source(grid.relaxation.products.square["4"]).name)
        grid.vm_squared['4']
        """
        block = generated.parent_block()
        while block is not None and not isinstance(block, LiftingData | DeviceData):
            block = block.parent_block()
        if isinstance(block, LiftingData) and not generated.is_indexed():
            return block.source(generated)
        if isinstance(block, DeviceData) and any(each is generated for each in block.generated()):
            return block
        raise ModelError(f"{generated.name!r} is no variable or constraint that a relaxation added")

    def get_generated(self, source: ComponentBase) -> list[ComponentBase]:
        """The variables and constraints that stand for something: the way back from `get_source`.

        Parameters
        ----------
        source
            A component of a relaxed model, such as one angle limit or one tap changer.

        Returns
        -------
        list
            Empty if the relaxation keeps it as it is.

        Examples
        --------
        >>> relax = pyo.TransformationFactory("orpd.tcr2")
        >>> grid = relax.create_using(orpd.create_model("case14")).grid
        >>> [each.local_name for each in relax.get_generated(grid.shunt["shunt_9"])]
        ['xi', 'hull_above', 'hull_below']
        """
        grids = filter(is_relaxed, grid_blocks(source.model()))
        return [each for grid in grids for each, its in _sources(grid) if its is source]

    def _apply_to(self, model: pyo.Block, **options: Any) -> None:
        config = configure(self.CONFIG, options)
        targets = config.targets or [model]
        grids = list(dict.fromkeys(grid for target in targets for grid in grid_blocks(target)))
        for grid in grids:
            _check_exact(grid, model)
        self._check_options(grids, config)
        with PauseGC():
            self._relax(model, grids, config)
        _drop_integrality([model] if all(map(is_relaxed, grid_blocks(model))) else grids)

    def _relax(self, model: pyo.Block, grids: list[GridData], config: ConfigDict) -> None:
        costs = {grid: list(underestimates(grid)) for grid in grids}
        terms = [each.term for found in costs.values() for each in found]
        found = survey(model, grids, terms, config.drop_nonconvex, config.final)
        with narrowed(found.limits):
            for grid in grids:
                for kind in grid.kinds:
                    kind.check(grid)
            for constraint in found.dropped:  # nothing is refused from here on
                constraint.deactivate()
            for grid in grids:
                angle_limits = found.angle_limits[grid]
                demands = Demands(self.convex_hull, found.used, found.limits, angle_limits)
                self._lift(grid, demands, config)
        for grid in grids:
            relax_costs(grid.component(RELAXATION), costs[grid])
            self._finish(grid, model)

    def _lift(self, grid: GridData, demands: Demands, config: ConfigDict) -> None:
        grid.add_component(RELAXATION, relaxation := Lifting())
        for kind in grid.kinds:
            look_at_clock()
            kind.fit(grid, relaxation, demands)
        relaxation.limits, relaxation.placement = demands.limits, self._placement(grid, config)
        relaxation.products = self._voltage_cone(grid)
        for kind in grid.kinds:
            kind.lift(grid, relaxation, demands)

    # The steps that SDR3 does in its own way

    def _check_options(self, grids: list[GridData], config: ConfigDict) -> None:
        pass

    def _placement(self, grid: GridData, config: ConfigDict) -> Placement:
        return Placement()

    def _voltage_cone(self, grid: GridData) -> pyo.Block:
        network = grid.case.network
        nodes, edges = list(network.buses), edges_of(grid)
        if self.cliques:
            return CliquePSDBlock(nodes=nodes, edges=edges)
        references: dict[Any, Any] = {bus: bounds(grid.vm[bus]) for bus in network.references}
        split = [link.ends for link in _links(grid) if link.has_inner_node]
        return EdgePSDBlock(nodes=nodes, edges=edges, references=references, split=split)

    def _finish(self, grid: GridData, model: pyo.Block) -> None:
        pass


def edges_of(grid: GridData) -> dict[Edge, float]:
    """The pairs of buses whose product a relaxation must hold, each with its admittance."""
    edges: dict[Edge, float] = {}
    for link in _links(grid):
        edges[link.ends] = edges.get(link.ends, 0.0) + link.admittance
    return edges


def _links(grid: GridData) -> Iterator[Link]:
    return (link for kind in grid.kinds for link in kind.links(grid))


def _check_exact(grid: GridData, model: pyo.Block) -> None:
    """Raise `ModelError` unless a grid is whole and exact, and its products mean what they did."""
    if is_relaxed(grid):
        raise ModelError(f"{grid.name!r} is already relaxed; transform the exact model")
    grid.check_whole()
    for name in (name for kind in grid.kinds for name in kind.products):
        for index in grid.edited(name):
            raise ModelError(
                f"'{grid.name}.{name}[{index}]' was edited or deleted, and a relaxation knows "
                "only its built-in meaning: leave it, and edit the constraints that use it"
            )
    hosts = {control.host.parent_block() for control in grid.controls.values()}
    if hosts - {grid} and not hosts <= set(grid_blocks(model)):
        raise ModelError(
            f"{grid.name!r} shares the controls of a grid that is not an active part of "
            f"{model.name!r}: activate that grid, or build this one without `shares`"
        )


def _drop_integrality(blocks: list[pyo.Block]) -> None:
    for block in blocks:
        for var in all_variables(block):
            if var.is_integer():  # its bounds stay expressions, as they may be mutable
                var.domain, var.bounds = pyo.Reals, (var.lower, var.upper)


def _sources(grid: GridData) -> Iterator[tuple[ComponentBase, ComponentBase]]:
    """Each generated variable and constraint of a grid, and what it stands for."""
    for device in grid.devices():
        yield from ((each, device) for each in device.generated())
    relaxation = grid.component(RELAXATION)
    for each in relaxation.component_data_objects((pyo.Var, pyo.Constraint)):
        yield each, relaxation.source(each)


@pyo.TransformationFactory.register("orpd.sdr1", doc="Semidefinite relaxation, tap bounds")
class SDR1(Relaxation):
    cliques, convex_hull = True, False


@pyo.TransformationFactory.register("orpd.sdr2", doc="Semidefinite relaxation, tap hull")
class SDR2(Relaxation):
    cliques, convex_hull = True, True


@pyo.TransformationFactory.register("orpd.tcr1", doc="Tight-and-cheap relaxation, tap bounds")
class TCR1(Relaxation):
    cliques, convex_hull = False, False


@pyo.TransformationFactory.register("orpd.tcr2", doc="Tight-and-cheap relaxation, tap hull")
class TCR2(Relaxation):
    cliques, convex_hull = False, True


for _each in SDR1, SDR2, TCR1, TCR2:  # for `help(TransformationFactory("orpd.tcr2"))`
    _each.__doc__ = Relaxation.__doc__
