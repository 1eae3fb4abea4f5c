"""What static VAR compensators become."""

from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.powsybl.conversion import Attributes, IidmConversion
from pyomo_orpd.formats.powsybl.frames import is_given
from pyomo_orpd.formats.powsybl.versions import SVCS, Regulator, regulators


def add_static_var_compensators(case: IidmConversion) -> None:
    for svc in regulators(case.network, SVCS):
        row = svc.row
        shunt, scale = case.injection(row), case.nominal_kv(row) ** 2
        controls: Attributes = {"locked": True}
        susceptance = 0.0
        if row["regulating"]:
            low, high = row["b_min"] * scale, row["b_max"] * scale
            controls = {"bs_min": low, "bs_max": high, "continuous": True}
            susceptance = -_absorbed(svc) / case.buses[shunt["bus"]]["vm"] ** 2
            susceptance = min(max(susceptance, low), high)
            case.note(
                "before optimising, an SVC does not regulate, but keeps its susceptance of the "
                "last load flow",
                row["id"],
            )
        shunt |= {"shunt_type": "variable", "gs": 0.0, "bs": susceptance, ATTRIBUTE: controls}
        case.add("shunt", row["id"], shunt)


def _absorbed(svc: Regulator) -> float:
    """Return the reactive power that an SVC takes from its bus, in MVAr."""
    stated = svc.row["q"] if svc.voltage else -svc.reactive.value
    return float(stated) if is_given(stated) else 0.0
