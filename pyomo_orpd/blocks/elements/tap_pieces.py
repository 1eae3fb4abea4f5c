"""SDR3's hull of a tap changer: its range in pieces, each with its own copy of the products.

piece    for each, the block of `blocks.piece`
whole    the shares add up to 1, and the pieces' products to those of the transformer
cut      each piece keeps the limits of both voltages, both currents and the angle, times its share

So the relaxation can no longer mix ratios of which each alone would break a limit.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations_with_replacement, pairwise

import numpy as np
import pyomo.environ as pyo

from pyomo_orpd.blocks import phasors
from pyomo_orpd.blocks.cuts import (
    ONE,
    Cuts,
    Ranged,
    Voltage,
    angle_cuts,
    current_limit,
    current_rating,
    voltage_limits,
    wedges,
)
from pyomo_orpd.blocks.device import DeviceData, Span
from pyomo_orpd.blocks.elements.angles import angle_ranges
from pyomo_orpd.blocks.elements.buses import voltage_of
from pyomo_orpd.blocks.elements.kind import Grid, Kind
from pyomo_orpd.blocks.elements.tap_changers import TAP_SCALE, inverse_ratio
from pyomo_orpd.blocks.elements.terminals import (
    current_scale,
    has_own_flows,
    is_moving_tap,
    ratings_at,
)
from pyomo_orpd.blocks.lifting import Demands, LiftingData
from pyomo_orpd.blocks.phasors import Phasor, Port
from pyomo_orpd.blocks.piece import Piece, PieceData, Transformer
from pyomo_orpd.blocks.placement import Placement
from pyomo_orpd.blocks.power_unit import power_unit
from pyomo_orpd.blocks.voltage_cones import Vertex
from pyomo_orpd.modeling import Expr, Range
from pyomo_orpd.network.equipment import Branch
from pyomo_orpd.solvers.conic.cones import Complex

UNREACHED = 2.0  # times the most that a square can be: a bound that is never active


class TapPieces(Kind):
    """A tap changer in the star of a bus has one piece at least, which gives its currents."""

    name = "tap_pieces"

    def groups(self, grid: Grid, placement: Placement) -> Iterator[Sequence[Vertex]]:
        for name in _counts(grid, placement):
            if ports := _ports(grid, placement, name):
                yield *grid.case.network.branches[name][:2], *ports

    def lift(self, grid: Grid, relaxation: LiftingData, demands: Demands) -> None:
        counts = _counts(grid, relaxation.placement)
        relaxation.piece_limits = {n: split(grid.tap[n].span, count) for n, count in counts.items()}
        if not counts:
            return
        unit = power_unit(grid.case.network)
        branches = grid.case.network.branches
        relaxation.transformers = {
            name: transformer_of(grid, branches[name], grid.tap[name].span.low, unit)
            for name in counts
        }
        index = [(name, n) for name in counts for n in range(len(relaxation.piece_limits[name]))]
        relaxation.piece = Piece.container(index, rule=_build)
        relaxation.whole = pyo.ConstraintList()
        for name in counts:
            tap, (_, _, (_, reach)) = grid.tap[name], relaxation.transformers[name]
            ports = _ports(grid, relaxation.placement, name)
            for port in ports:
                relaxation.products.square[port].setub(reach / min(1.0, tap.span.low) ** 2)
            for piece in _pieces(relaxation, name):
                relaxation.note(tap, *piece.component_data_objects((pyo.Var, pyo.Constraint)))
            relaxation.note(tap, *map(relaxation.whole.add, _sums(grid, name, ports)))

    def cuts(self, grid: Grid, relaxation: LiftingData, model: pyo.Block) -> Iterator[Cuts]:
        angles = angle_ranges(relaxation)
        for name in relaxation.piece_limits:
            limits = angles.get(grid.case.network.branches[name][:2])
            limits = limits if name in relaxation.placement.angle_cuts else None
            for piece in _pieces(relaxation, name):
                yield from _piece_cuts(grid, name, piece, limits)


def split(span: Span, count: int) -> list[Range]:
    """`count` ranges of 1/t that hold all its allowed values. One of two values becomes two."""
    values = sorted(1 / ratio for ratio in span.values)
    if not values:
        return list(pairwise(np.linspace(1 / span.high, 1 / span.low, count + 1).tolist()))
    ranges: list[Range] = []
    for part in np.array_split(values, min(count, len(values))):
        low, high = float(part[0]), float(part[-1])
        ranges += [(low, low), (high, high)] if len(part) == 2 else [(low, high)]
    return ranges


def _counts(grid: Grid, placement: Placement) -> dict[str, int]:
    """The pieces of each tap changer that has any."""
    counts = {}
    for name in grid.tap:
        count = max(placement.pieces.get(name, 0), 1 if _ports(grid, placement, name) else 0)
        if count and is_moving_tap(grid, name):
            counts[name] = count
    return counts


def _ports(grid: Grid, placement: Placement, name: str) -> list[Port]:
    ends = zip(grid.case.network.branches[name][:2], "ft", strict=True)
    return [Port(name, end) for bus, end in ends if bus in placement.injections]


def transformer_of(grid: Grid, branch: Branch, lowest_ratio: float, unit: float) -> Transformer:
    branch = branch._replace(ratio=1.0)
    near, far = (grid.relaxation.fitted(grid.vm[bus])[1] for bus in branch[:2])
    scale = current_scale(abs(branch.admittance), unit)
    largest = max(map(abs, branch.two_port())) + 2 * abs(branch.from_shunt)
    current = largest * (near / min(lowest_ratio, 1.0) + far) / scale
    return Transformer(branch, scale, (UNREACHED * near**2, UNREACHED * current**2))


def voltages_of(grid: Grid, piece: PieceData) -> list[Voltage]:
    """At its two buses."""
    ends = zip(piece.transformer.branch[:2], "km", strict=True)
    return [voltage_of(grid, bus)._replace(square=piece.square(own)) for bus, own in ends]


def rating_cuts(grid: Grid, tap: DeviceData, piece: PieceData) -> Iterator[Cuts]:
    for end, voltage in zip("ft", voltages_of(grid, piece), strict=True):
        if has_own_flows(grid, tap.index(), end):
            power, current = (
                r / piece.transformer.scale for r in ratings_at(grid, tap.index(), end)
            )
            if power < math.inf:
                yield current_limit(tap, power, piece.square(end), voltage, piece.share)
            if current < math.inf:
                yield current_rating(tap, current, piece.square(end), ONE, piece.share)


def _build(piece: PieceData, name: str, number: int) -> None:
    relaxation = piece.parent_block()
    limits = relaxation.piece_limits[name][number]
    piece.build(transformer=relaxation.transformers[name], limits=limits)


def _pieces(relaxation: LiftingData, name: str) -> list[PieceData]:
    return [relaxation.piece[name, n] for n in range(len(relaxation.piece_limits[name]))]


def _sums(grid: Grid, name: str, ports: list[Port]) -> Iterator[Expr]:
    """The equations `whole`."""
    tap, products, pieces = grid.tap[name], grid.relaxation.products, _pieces(grid.relaxation, name)
    branch, scale, _ = transformer = grid.relaxation.transformers[name]
    k, m = branch[:2]

    def equations(whole: Complex, a: Phasor, b: Phasor, is_real: bool) -> Iterator[Expr]:
        real, imag = zip(*(piece.product(a, b) for piece in pieces), strict=True)
        yield whole.real == sum(real)
        if not is_real:
            yield whole.imag == sum(imag)

    yield sum(piece.share for piece in pieces) == 1

    # The products of (v_k, w, v_m) are nearly equal, so they are matched in their differences.
    upper = {
        "kk": products.product(k, k),
        "kw": Complex(tap.w_kl, 0.0),
        "km": products.product(k, m),
        "ww": Complex(tap.w_ll, 0.0),
        "wm": Complex(grid.cross_real[name], grid.cross_imag[name]),
        "mm": products.product(m, m),
    }

    def entry(a: Hashable, b: Hashable) -> Complex:
        return upper[f"{a}{b}"] if f"{a}{b}" in upper else upper[f"{b}{a}"].conjugate()

    ff, ft, *_ = transformer.behind_tap()
    current: Phasor = {"w": ff / scale, "m": ft / scale}
    basis: list[Phasor] = [{"k": 1.0}, {"w": TAP_SCALE, "k": -TAP_SCALE}, current]
    for a, b in combinations_with_replacement(basis, 2):
        yield from equations(phasors.product(entry, a, b), a, b, a is b or b is not current)

    nodes: list[tuple[Vertex, str]] = [(k, "k"), (m, "m")]
    for port in ports:
        nodes.append((port, port.end))
        for node, own in nodes:
            whole = products.product(node, port)
            yield from equations(whole, {own: 1.0}, {port.end: 1.0}, node == port)


def _piece_cuts(grid: Grid, name: str, piece: PieceData, angles: Range | None) -> Iterator[Cuts]:
    tap, share = grid.tap[name], piece.share
    near, far = voltages_of(grid, piece)
    yield from (voltage_limits(tap, voltage, share) for voltage in (near, far))
    yield from rating_cuts(grid, tap, piece)
    if angles is not None:
        inner = Voltage(piece.square("w"), near.of_bus, Ranged(None, piece.limits))
        for own, voltage in {"k": near, "w": inner}.items() if piece.half else [("k", near)]:
            cross = piece.product({own: 1.0}, {"m": 1.0})
            yield wedges(tap, angles, cross)
            yield angle_cuts(tap, angles, voltage, cross, far, share)
    yield Cuts(tap, piece.diagonals(), [inverse_ratio(tap)], piece.narrowed)
