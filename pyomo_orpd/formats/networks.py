"""Other tools' networks as objects: which tool one is of, without importing any."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.pandapower import applying as pandapower_applying
from pyomo_orpd.formats.pandapower import to_egret as pandapower_to_egret
from pyomo_orpd.formats.powsybl import applying as powsybl_applying
from pyomo_orpd.formats.powsybl import to_egret as powsybl_to_egret


class OtherTool(NamedTuple):
    name: str
    convert: Callable[[Any], dict[str, Any]]  # gives the dictionary of a ModelData
    apply: Callable[[Elements, Any], None]  # writes the settings of a solved case, all or none


# By the package and the name of the class.
_TOOLS = {
    ("pandapower", "pandapowerNet"): OtherTool(
        "pandapower", pandapower_to_egret.convert, pandapower_applying.apply
    ),
    ("pypowsybl", "Network"): OtherTool(
        "PowSyBl", powsybl_to_egret.convert, powsybl_applying.apply
    ),
}


def tool_of(network: object) -> OtherTool | None:
    classes = ((each.__module__.partition(".")[0], each.__name__) for each in type(network).__mro__)
    return next((_TOOLS[key] for key in classes if key in _TOOLS), None)
