"""What static VAR compensators become."""

from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.powsybl.conversion import Attributes, IidmConversion
from pyomo_orpd.formats.powsybl.frames import Row, is_given


def add_static_var_compensators(case: IidmConversion) -> None:
    for row in case.rows("static_var_compensators"):
        shunt, scale = case.injection(row), case.nominal_kv(row) ** 2
        controls: Attributes = {"locked": True}
        susceptance = 0.0
        if row["regulating"]:
            low, high = row["b_min"] * scale, row["b_max"] * scale
            controls = {"bs_min": low, "bs_max": high, "continuous": True}
            susceptance = -_absorbed(row) / case.buses[shunt["bus"]]["vm"] ** 2
            susceptance = min(max(susceptance, low), high)
            case.note(
                "before optimising, an SVC does not regulate, but keeps its susceptance of the "
                "last load flow",
                row["id"],
            )
        shunt |= {"shunt_type": "variable", "gs": 0.0, "bs": susceptance, ATTRIBUTE: controls}
        case.add("shunt", row["id"], shunt)


def _absorbed(row: Row) -> float:
    """In MVAr. Unlike a generator's, an SVC's target counts as a load does."""
    stated = row["q"] if row["regulation_mode"] == "VOLTAGE" else row["target_q"]
    return float(stated) if is_given(stated) else 0.0
