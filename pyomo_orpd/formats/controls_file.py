"""Controls files, in TOML."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from pyomo_orpd.errors import CaseError, ControlsError
from pyomo_orpd.formats.atomic import reason
from pyomo_orpd.formats.decoding import read_text
from pyomo_orpd.network.control_tables import ControlTables, Table

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

ControlsSource: TypeAlias = Mapping[str, Any] | str | os.PathLike[str] | None

MOST_BYTES = 2**26  # hundreds of bytes for each device of the largest grids


def add_controls(tables: ControlTables, source: ControlsSource) -> None:
    """Lay a file, or a dictionary of the same shape, over some tables."""
    if isinstance(source, str | os.PathLike):
        tables.add(_read_toml(Path(source).expanduser()), Path(source).name)
    elif source is not None:
        tables.add(source, "controls")


def _read_toml(path: Path) -> Table:
    try:
        return tomllib.loads(read_text(path, MOST_BYTES)) if path.stat().st_size else {}
    except (OSError, CaseError, RecursionError) as error:
        raise ControlsError(f"{path}: {reason(error)}") from None
    except ValueError as error:
        raise ControlsError(f"{path}: not valid TOML: {error}") from None
