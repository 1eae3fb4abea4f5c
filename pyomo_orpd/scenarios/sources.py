"""The scenarios of a study. Each has a number, and its case is made only when it is needed."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.errors import CaseError, ORPDError
from pyomo_orpd.formats.atomic import reason
from pyomo_orpd.formats.cases import CaseSource, FilePath, case_path, read_case, readable_suffixes
from pyomo_orpd.formats.egret.elements import CaseFile, Elements, copied, is_time_series
from pyomo_orpd.formats.egret.labels import undigested
from pyomo_orpd.formats.loading import load_case
from pyomo_orpd.scenarios.loads import LoadsSource, load_levels
from pyomo_orpd.scenarios.outages import OutagesSource, outage_list

_SORTED_DIGITS = 20  # numbers in names are padded to this, which even a time in nanoseconds fits
_MAY_BE_ANYTHING = ".xml", ".zip"  # these are cases only in a folder that has no others
_CHUNK = 2**20  # bytes hashed at a time, so that a large file takes little memory


class Variations:
    """One case, at each of its periods or load levels, under each outage."""

    def __init__(
        self, source: CaseSource, loads: LoadsSource | None, outages: OutagesSource | None
    ) -> None:
        self._data = read_case(source)
        case = Elements(self._data)
        self.title, self._periods = case.name, time_keys(case, self._data.data)
        if self._periods and loads is not None:
            raise case.error("it has time series, so it cannot take load levels as well")
        if not self._periods and loads is None and outages is None:
            raise case.error("it has no time series, so a study needs loads or outages")
        self._levels = None if loads is None else load_levels(loads, case)
        self._outages = None if outages is None else outage_list(outages, case)
        if (self._levels and not self._levels.names) or self._outages == []:
            raise case.error("there are no scenarios, as the list of loads or outages is empty")
        self._times = self._levels.names if self._levels else self._periods or [""]
        self._per_time = len(self._outages) if self._outages else 1

    def __len__(self) -> int:
        return len(self._times) * self._per_time

    def name(self, index: int) -> str:
        time, outage = divmod(index, self._per_time)
        parts = self._times[time], self._outages[outage].name if self._outages else ""
        return ", ".join(filter(None, parts))

    def case(self, index: int) -> ModelData:
        time, outage = divmod(index, self._per_time)
        data = self._at(time)
        if self._levels:
            self._levels.apply(time, data.data["elements"])
        if self._outages:
            self._outages[outage].apply(data.data["elements"])
        return data

    def check(self, build: Callable[[ModelData], object]) -> None:
        """Raise now what would fail every scenario. A fault in one period may be its own."""
        with suppress(CaseError) if self._periods else nullcontext():
            build(self._at(0))

    def has_costs(self) -> bool:
        """Of the intact grid, so that no outage changes what is minimised."""
        known = (_has_costs(partial(self._at, time)) for time in range(len(self._periods) or 1))
        return next((each for each in known if each is not None), True)

    def digests(self) -> dict[str, str]:
        levels = self._levels
        parts = [levels.names, levels.columns, *map(list, levels.rows)] if levels else []
        return {
            "case": digest([undigested(self._data.data)]),
            "loads": digest(parts),
            "outages": digest(self._outages or []),
        }

    def _at(self, time: int) -> ModelData:
        data = self._data.clone_at_time_index(time).data if self._periods else self._data.data
        return CaseFile(copied(data), self.title)


class Folder:
    """Each case file of a folder, with case2 before case10."""

    def __init__(self, folder: FilePath) -> None:
        path = Path(folder).expanduser()
        self.title = path.resolve().name
        try:
            self.files = sorted(filter(_is_case_file, path.iterdir()), key=_natural_order)
        except OSError as error:
            raise CaseError(f"{folder}: cannot be read: {reason(error)}") from None
        certain = [each for each in self.files if each.suffix.lower() not in _MAY_BE_ANYTHING]
        self.files = certain or self.files
        if not self.files:
            raise CaseError(f"{folder}: the folder has no {', '.join(readable_suffixes())} file")

    def __len__(self) -> int:
        return len(self.files)

    def name(self, index: int) -> str:
        return self.files[index].name

    def case(self, index: int) -> ModelData:
        return read_case(self.files[index])

    def check(self, build: Callable[[ModelData], object]) -> None:
        """The cases have nothing in common."""

    def has_costs(self) -> bool:
        """Whether any case has, as all must share one objective to share a table."""
        known = (_has_costs(partial(self.case, index)) for index in range(len(self)))
        return any(known)

    def digests(self) -> dict[str, str]:
        return {"case": digest([file.name, _file_digest(file)] for file in self.files)}


Scenarios = Variations | Folder


def scenarios_of(
    source: CaseSource, loads: LoadsSource | None, outages: OutagesSource | None
) -> Scenarios:
    if not (isinstance(source, str | os.PathLike) and is_folder(source)):
        return Variations(source, loads, outages)
    if loads is not None or outages is not None:
        raise ORPDError(f"{source}: a folder of cases takes neither loads nor outages")
    return Folder(source)


def is_folder(source: FilePath) -> bool:
    """A folder that is named after a case, to hold its results perhaps, does not hide the case."""
    return os.path.isdir(os.path.expanduser(source)) and case_path(os.fspath(source)) is None


def digest(parts: Iterable[Any]) -> str:
    """Of what was read, so that saving a file again in another encoding changes nothing."""
    total = hashlib.sha256()
    for part in parts:
        total.update(json.dumps(part, default=_plain, skipkeys=True).encode())
    return total.hexdigest()


def _has_costs(read: Callable[[], ModelData]) -> bool | None:
    """None for a faulty case, whose scenario will say why."""
    try:
        return load_case(read()).network.has_costs
    except ORPDError:
        return None


def _plain(value: Any) -> Any:
    """For arrays, and the dates that may be time keys."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def time_keys(case: Elements, data: dict[str, Any]) -> list[str]:
    keys = case.system.get("time_keys")
    periods = [str(key) for key in keys] if isinstance(keys, list | tuple) else []
    series = dict(_time_series(data))
    for where, values in series.items():
        if not periods:
            raise case.error(f"{where} is a time series, but the system has no list of time_keys")
        if (
            isinstance(values, dict)
            or not hasattr(values, "__len__")
            or len(values) != len(periods)
        ):
            raise case.error(f"{where} must list a value for each of the {len(periods)} time_keys")
    return periods if series else []


def _time_series(tree: dict[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    for key, item in tree.items():
        if is_time_series(item):
            yield f"{path}{key}".removeprefix("elements "), item.get("values")
        elif isinstance(item, dict):
            yield from _time_series(item, f"{path}{key} ")


def _is_case_file(path: Path) -> bool:
    name = path.name.lower()
    return name.endswith(readable_suffixes()) and not name.startswith(".") and not path.is_dir()


def _natural_order(path: Path) -> tuple[str, str]:
    padded = re.sub(r"\d+", lambda digits: digits[0].zfill(_SORTED_DIGITS), path.name.casefold())
    return padded, path.name


def _file_digest(path: Path) -> str:
    total = hashlib.sha256()
    try:
        with path.open("rb") as stream:
            while chunk := stream.read(_CHUNK):
                total.update(chunk)
    except OSError:
        return "unreadable"  # its scenario will say why
    return total.hexdigest()
