"""`orpd.sdr3`: SDR2, and cuts that leave a fraction of its gap. It is not one of the paper's."""

import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.common.config import ConfigDict, ConfigValue, document_kwargs_from_configdict

from pyomo_orpd.blocks.chordal import cliques_holding, merged, work
from pyomo_orpd.blocks.elements.terminals import terminals_by_bus
from pyomo_orpd.blocks.grid import GridData
from pyomo_orpd.blocks.placement import Placement
from pyomo_orpd.blocks.voltage_cones import CliquePSDBlock, Vertex
from pyomo_orpd.errors import ModelError, unknown
from pyomo_orpd.transformations.relax import Relaxation, edges_of

# Stars are added as long as the cliques' `work` stays within
SMALL_WORK = 1.5e6  # this, which is a solve of about two seconds,
GROWTH = 2.0  # or, if that is more, this many times the work without them
FEWER = 0.75  # the part of the stars that is tried next, if they do not fit

Names = bool | tuple[str, ...]


def _names(value: Any) -> Names:
    if isinstance(value, bool):
        return value
    if isinstance(value, str) or not isinstance(value, Collection):
        raise ValueError("give True, False, or a list of names")
    return tuple(dict.fromkeys(map(str, value)))


def _counts(value: Any) -> int | dict[str, int]:
    counts = value.values() if isinstance(value, Mapping) else [value]
    if not all(isinstance(count, numbers.Integral) and int(count) >= 0 for count in counts):
        raise ValueError("give a whole number, 0 or more, or one for each of some tap changers")
    if isinstance(value, Mapping):
        return {str(name): int(count) for name, count in value.items()}
    return int(value)


_CONFIG = Relaxation.CONFIG()
for _name, _default, _domain, _text in (
    (
        "injections",
        None,
        _names,
        "The buses that get cuts on their injected current: a list, True for all, or False. Each "
        "makes the cliques larger. By default as many as keep them small, simplest first.",
    ),
    (
        "pieces",
        0,
        _counts,
        "Into how many pieces the range of each tap changer is split, or that number by name. With "
        "as many as it has ratios, its hull is exact.",
    ),
    ("chords", True, _names, "The tap changers that get chords between neighbouring ratios."),
    ("current_limits", True, _names, "The branches whose ratings also limit their currents."),
    ("angle_cuts", True, _names, "The branches whose angle limits also give nonlinear cuts."),
):
    _CONFIG.declare(_name, ConfigValue(_default, _domain, _text))

_ELEMENTS: dict[str, tuple[str, Callable[[GridData], Collection[str]]]] = {  # by option
    "injections": ("bus", lambda grid: grid.case.network.buses),
    "pieces": ("tap changer", lambda grid: grid.case.taps),
    "chords": ("tap changer", lambda grid: grid.case.taps),
    "current_limits": ("branch", lambda grid: grid.case.network.branches),
    "angle_cuts": ("branch", lambda grid: grid.case.network.branches),
}


@pyo.TransformationFactory.register("orpd.sdr3", doc="Semidefinite relaxation, strengthened")
@document_kwargs_from_configdict(_CONFIG, section="Other Parameters")
class SDR3(Relaxation):
    """SDR2 with cuts on injected currents, pieces of tap ranges, and three smaller kinds of cut.

    It works like the other relaxations, and has their options. Its own say where each addition
    goes; a name holds for every grid that has it. `orpd.solve` and `orpd.bound` choose the places
    themselves, in a few rounds, from where the relaxation is still loose.

    The cuts are made anew before each solve, from the loads and limits that the model then has.

    Examples
    --------
    >>> exact = orpd.create_model("case14")
    >>> sdr3 = pyo.TransformationFactory("orpd.sdr3")
    >>> relaxed = sdr3.create_using(exact, injections=["4", "7", "9"], pieces={"8": 17, "9": 4})
    >>> round(pyo.SolverFactory("orpd.conic").solve(relaxed).problem.lower_bound)
    8079
    """

    CONFIG = _CONFIG
    cliques, convex_hull = True, True

    def __init__(self, placements: Mapping[str, Placement] | None = None) -> None:
        """`placements`, by the name of a grid, take the place of the options."""
        super().__init__()
        self._placements = placements

    def _check_options(self, grids: list[GridData], config: ConfigDict) -> None:
        for option, (kind, elements) in _ELEMENTS.items():
            if isinstance(config[option], Collection):
                known = dict.fromkeys(name for grid in grids for name in elements(grid))
                for name in config[option]:
                    if name not in known:
                        raise ModelError(f"option {option!r}: {unknown(kind, name, known)}")

    def _placement(self, grid: GridData, config: ConfigDict) -> Placement:
        if self._placements is not None:
            return self._placements[grid.name]

        def chosen(option: str) -> dict[str, Any]:
            value, every = config[option], _ELEMENTS[option][1](grid)
            if isinstance(value, Mapping):
                return {name: count for name, count in value.items() if name in every}
            if isinstance(value, Collection):
                return {name: True for name in value if name in every}
            return dict.fromkeys(every if value else (), value)

        placement = Placement(**{option: chosen(option) for option in _ELEMENTS})
        if config.injections is not None:
            return placement
        terminals = terminals_by_bus(grid.case.network)
        simplest_first = sorted(terminals, key=lambda bus: len(terminals[bus]))
        return with_stars(grid, placement, simplest_first, allowed_work(grid))

    def _voltage_cone(self, grid: GridData) -> pyo.Block:
        cliques = _cliques(grid, grid.relaxation.placement)
        return CliquePSDBlock.container(
            nodes=list(grid.case.network.buses), edges=edges_of(grid), cliques=cliques
        )

    def _finish(self, grid: GridData, model: pyo.Block) -> None:
        if self._placements is None:  # a search compiles the model at once, which makes the cuts
            grid.relaxation.renew_cuts(model)


def allowed_work(grid: GridData) -> float:
    """The `work` that stars may bring the cliques to. The grid's devices have their spans."""
    return max(SMALL_WORK, GROWTH * work(_cliques(grid, Placement())))


def with_stars(
    grid: GridData, placement: Placement, buses: Sequence[str], most_work: float
) -> Placement:
    """A placement with the first so many of these buses added as keep the cliques small."""
    count = len(buses)
    while count:
        larger = replace(
            placement, injections=dict.fromkeys([*placement.injections, *buses[:count]])
        )
        if work(_cliques(grid, larger)) <= most_work:
            return larger
        count = int(FEWER * count)
    return placement


def _cliques(grid: GridData, placement: Placement) -> list[tuple[Vertex, ...]]:
    groups = [*edges_of(grid), *(g for kind in grid.kinds for g in kind.groups(grid, placement))]
    return merged(cliques_holding(grid.case.network.buses, groups))
