"""MATPOWER's cost tables, to and from Egret's cost curves."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.costs import stated_cost
from pyomo_orpd.formats.egret.elements import Element, Elements, is_on, limit
from pyomo_orpd.formats.matpower import columns
from pyomo_orpd.formats.matpower.tables import TableRows, by_row, rows_of, spelled
from pyomo_orpd.formats.reading.limits import MAX_COST_DEGREE
from pyomo_orpd.network.equipment import Piecewise


def cost_attributes(
    fields: Mapping[str, Any], field: str, count: int, keys: tuple[str, ...]
) -> list[dict[str, Any]]:
    """For each of `count` elements. A table has a block of rows for each key, or only the first."""
    rows = rows_of(fields, field)
    owners: list[dict[str, Any]] = [{} for _ in range(count)]
    if not rows or not owners:
        return owners
    allowed = [len(owners) * (blocks + 1) for blocks in range(len(keys))]
    if len(rows) not in allowed:
        raise CaseError(f"{field} has {len(rows)} rows, and needs {' or '.join(map(str, allowed))}")
    for position, curve in enumerate(by_row(field, rows, _cost_curve).values()):
        block, index = divmod(position, len(owners))
        owner = owners[index]
        owner[keys[block]] = curve
        if block == 0:
            owner["startup_cost"], owner["shutdown_cost"] = rows[position][1:3]
    return owners


def _cost_curve(row: list[float]) -> dict[str, Any]:
    if len(row) < 4:
        raise CaseError(f"there are {len(row)} columns, and a cost needs at least 4")
    model, count = row[0], row[3]
    if model not in (columns.PIECEWISE, columns.POLYNOMIAL):
        raise CaseError(f"the model must be 1 (piecewise) or 2 (polynomial), not {spelled(model)}")
    if count < 0 or not count.is_integer():
        raise CaseError(f"NCOST must be a count, not {spelled(count)}")
    needed = int(count) * (2 if model == columns.PIECEWISE else 1)
    numbers = row[4 : 4 + needed]  # what follows is padding, whatever it holds
    if len(numbers) < needed:
        raise CaseError(
            f"NCOST is {count:g}, but only {len(numbers)} of the {needed} numbers follow"
        )
    if model == columns.PIECEWISE:
        points = list(zip(numbers[::2], numbers[1::2], strict=True))
        return {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": points}
    if count > MAX_COST_DEGREE + 1:
        raise CaseError(f"the degree of a cost is limited to {MAX_COST_DEGREE}")
    by_power = dict(enumerate(reversed(numbers)))
    return {"data_type": "cost_curve", "cost_curve_type": "polynomial", "values": by_power}


def cost_rows(case: Elements, kind: str, keys: tuple[str, ...]) -> TableRows:
    """A block of rows for each key, up to the last that any element has."""
    blocks = [case.convert(kind, partial(_cost_row, key=key)) for key in keys]
    while blocks and not any(blocks[-1].values()):
        blocks.pop()
    if blocks and kind == "generator":
        unpriced = [name for name, row in blocks[0].items() if not row and is_on(case[kind][name])]
        if unpriced:
            case.warn(
                "a .m file needs every cost or none, so 0 is written for generators", unpriced
            )
    free = [columns.POLYNOMIAL, 0.0, 0.0, 1, 0.0]
    rows = [row or free for block in blocks for row in block.values()]
    width = max(map(len, rows), default=0)
    return [row + [0.0] * (width - len(row)) for row in rows]


def _cost_row(element: Element, key: str) -> list[float]:
    try:
        cost = stated_cost(element, key)
    except CaseError:
        if is_on(element):
            raise
        cost = None  # a fault in a unit that is off has not stopped the solve either
    if cost is None:
        return []
    switching = [_switching_cost(element, name, key) for name in ("startup_cost", "shutdown_cost")]
    if isinstance(cost, Piecewise) and len(cost.points) != 1:
        numbers = [number for point in cost.points for number in point]
        return [columns.PIECEWISE, *switching, len(cost.points), *numbers]
    coefficients = cost.points[0][1:] if isinstance(cost, Piecewise) else cost.coefficients
    coefficients = coefficients or (0.0,)
    return [columns.POLYNOMIAL, *switching, len(coefficients), *reversed(coefficients)]


def _switching_cost(element: Element, name: str, key: str) -> float:
    """It plays no part in a dispatch, so Egret's tables of start-up costs by lag become 0."""
    try:
        return limit(element, name, 0.0) if key == "p_cost" else 0.0
    except CaseError:
        return 0.0
