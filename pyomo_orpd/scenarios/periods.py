"""The periods of a schedule, in their order."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, TypeAlias

from egret.data.model_data import ModelData

from pyomo_orpd.errors import CaseError, ORPDError
from pyomo_orpd.formats.cases import CaseSource, read_case
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.scenarios.profiles import Profiles, are_profiles, profiles_of
from pyomo_orpd.scenarios.sources import Variations, time_keys

Choice: TypeAlias = slice | str | None

MOST_UNCHOSEN = 1000  # periods of a network's own profiles: SimBench has a year of quarter hours


class Periods:
    def __init__(self, source: CaseSource, loads: Any, choice: Choice) -> None:
        data = read_case(source)
        case, found = Elements(data), None
        if are_profiles(loads) or loads is None:
            found = profiles_of(source, data, loads)
        if found is None and loads is None and not time_keys(case, data.data):
            raise case.error("it has no time series or profiles, so a schedule needs loads")
        self._all: Profiles | Variations = found or Variations(data, loads, None)
        self.title, names = case.name, [self._all.name(k) for k in range(len(self._all))]
        if choice is None and loads is None and found and len(names) > MOST_UNCHOSEN:
            raise case.error(
                f"its profiles have {len(names):,} periods, from {names[0]!r} to {names[-1]!r}; "
                f"choose some with periods, such as '1-96' or {names[0].split()[0]!r}"
            )
        self._chosen = _chosen(names, choice)
        if not self._chosen:
            raise CaseError(
                f"{case.name}: periods {choice!r} chooses none of the {len(names):,}, which are "
                f"{names[0]!r} to {names[-1]!r}"
            )

    def __len__(self) -> int:
        return len(self._chosen)

    def __iter__(self) -> Iterator[tuple[str, ModelData]]:
        """A name that comes again, as when clocks go back, gets a count."""
        seen: Counter[str] = Counter()
        for index in self._chosen:
            seen[name := self._all.name(index)] += 1
            yield name + f" ({seen[name]})" * (seen[name] > 1), self._all.case(index)


def _chosen(names: list[str], choice: Choice) -> list[int]:
    """Text is how some names begin or, if none does, the numbers of the first and the last."""
    every = list(range(len(names)))
    if isinstance(choice, str):
        begin = [k for k in every if re.match(rf"{re.escape(choice)}(?!\d)", names[k])]
        numbers = re.fullmatch(r"([1-9]\d{0,8}) ?- ?(\d{1,9})", choice)
        return begin or (every[int(numbers[1]) - 1 : int(numbers[2])] if numbers else [])
    try:
        return every[slice(None) if choice is None else choice][:]
    except (TypeError, ValueError):
        raise ORPDError(f"periods must be a slice or text such as '1-96', not {choice!r}") from None
