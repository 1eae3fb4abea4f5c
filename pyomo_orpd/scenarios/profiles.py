"""The periods of a pandapower network: from its own time series, or from tables that are given."""

from collections.abc import Mapping
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.cases import CaseSource
from pyomo_orpd.formats.egret.elements import CaseFile, Elements
from pyomo_orpd.formats.networks import tool_of
from pyomo_orpd.formats.pandapower import files, profiles
from pyomo_orpd.formats.pandapower.to_egret import Converter


class Profiles:
    """The grid is converted once, unless the profiles change more than powers."""

    def __init__(self, title: str, net: Any, series: profiles.Series) -> None:
        self.title, self._net, self._series = title, net, profiles.checked(net, series)
        self._names = [str(name) for name in next(iter(self._series.values())).index]
        self._converter: Converter | None = None

    def __len__(self) -> int:
        return len(self._names)

    def name(self, index: int) -> str:
        return self._names[index]

    def case(self, index: int) -> ModelData:
        try:
            net = profiles.at_period(self._net, self._series, index)
            if self._converter is None or not Converter.serves(self._series):
                self._converter = Converter(net)
            return CaseFile(self._converter.at(net), self.title)
        except CaseError as error:
            raise CaseError(f"{self.title}, period {self._names[index]}: {error}") from None


def are_profiles(loads: object) -> bool:
    return isinstance(loads, Mapping) and any(
        isinstance(key, tuple) and len(key) == 2 and hasattr(value, "columns")
        for key, value in loads.items()
    )


def profiles_of(source: CaseSource, data: ModelData, given: Any) -> Profiles | None:
    """`data` is what the source was read as. None if nothing is given, and it has no series."""
    case, tool = Elements(data), tool_of(source)
    try:
        if tool is not None and tool.name == "pandapower":
            net = source
        elif files.SOURCE in case.system:
            net = files.network_with_series(str(case.system[files.SOURCE]))
        elif given is None:
            return None
        else:
            raise CaseError("profiles by table and column are for a pandapower network")
        series = profiles.own_series(net) if given is None else given
        return Profiles(case.name, net, series) if series else None
    except CaseError as error:
        raise case.error(str(error)) from None
