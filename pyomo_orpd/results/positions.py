"""The position that a result gives for a device: the user's own, if their tool numbers them."""

from pyomo_orpd.formats.other_tools.positions import own_position
from pyomo_orpd.network.case import Case


def tap_position(case: Case, name: str, setting: float, counted: float) -> float:
    """`counted` is the model's, from 0 at the lowest setting."""
    return _own(case, "branch", name, setting, counted)


def shunt_position(case: Case, name: str, setting: float, counted: float) -> float:
    mvar = case.banks[name].admittance(setting).imag * case.network.base_mva
    return _own(case, "shunt", name, mvar, counted)


def _own(case: Case, kind: str, name: str, setting: float, counted: float) -> float:
    own = own_position(case.source.data["elements"].get(kind, {}).get(name, {}), setting)
    return counted if own is None else own
