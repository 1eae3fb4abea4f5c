"""What the rows of costs mean."""

from pyomo_orpd.formats.egret.elements import label
from pyomo_orpd.formats.pandapower.conversion import Attributes, NetConversion
from pyomo_orpd.formats.pandapower.injections import SIGNS
from pyomo_orpd.formats.pandapower.tables import TableRow


def add_polynomial(case: NetConversion, row: TableRow) -> None:
    unit, sign = _priced(case, row)
    for part, per in ("p", "mw"), ("q", "mvar"):
        columns = f"c{part}0_eur", f"c{part}1_eur_per_{per}", f"c{part}2_eur_per_{per}2"
        values = {power: sign**power * row.number(key, 0) for power, key in enumerate(columns)}
        if part == "p" or any(values.values()):
            unit[f"{part}_cost"] = _curve("polynomial", values)


def add_piecewise(case: NetConversion, row: TableRow) -> None:
    """Its points are `[from, to, price]`. The first piece, if it went on, would cost 0 at 0."""
    unit, sign = _priced(case, row)
    try:
        pieces = [tuple(map(float, piece)) for piece in row.cells["points"]]
        points = [(pieces[0][0], pieces[0][0] * pieces[0][2])]
        for low, high, price in pieces:
            if low != points[-1][0]:
                raise ValueError
            points.append((high, points[-1][1] + (high - low) * price))
    except (LookupError, TypeError, ValueError):
        raise row.error("points must be [from, to, price], each from where the last ends") from None
    part = "q" if row.text("power_type") == "q" else "p"
    unit[f"{part}_cost"] = _curve("piecewise", sorted((sign * x, cost) for x, cost in points))


def _priced(case: NetConversion, row: TableRow) -> tuple[Attributes, int]:
    """The generator, and its sign. The cost of what cannot move goes nowhere."""
    name = f"{row.text('et')} {label(row.number('element'))}"
    if name not in case.elements["generator"]:
        case.notes["the cost of what is not controllable is left out"].append(name)
    return case.elements["generator"].get(name, {}), SIGNS.get(row.text("et"), 1)


def _curve(kind: str, values: object) -> Attributes:
    return {"data_type": "cost_curve", "cost_curve_type": kind, "values": values}
