"""Changes to the cells of a pypowsybl network, which are made together or not at all."""

from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any, NamedTuple

from pyomo_orpd.formats.powsybl.frames import Row
from pyomo_orpd.messages import hidden_warnings


class Change(NamedTuple):
    table: str  # or the name of an extension
    key: dict[str, str]
    column: str
    before: Any  # None if the extension is not there yet
    after: Any


def change(table: str, row: Row, column: str, value: Any) -> Change:
    key = {name: row[name] for name in ("id", "side") if row.get(name)}
    return Change(table, key, column, row[column], value)


def make_changes(network: Any, changes: Iterable[Change]) -> None:
    """Make the changes in order. If PowSyBl refuses a change, undo the earlier changes."""
    with ExitStack() as undoing:
        for table, key, column, before, after in changes:
            if before is None:
                network.create_extensions(table, **key, **{column: after})
                undoing.callback(network.remove_extensions, table, list(key.values()))
            elif before != after:
                _update(network, table, key, column, after)
                undoing.callback(_update, network, table, key, column, before)
        undoing.pop_all()


def _update(network: Any, table: str, key: dict[str, str], column: str, value: Any) -> None:
    """Set one cell. PowSyBl understands the side of a tap changer only as part of an index."""
    import pandas as pd  # it comes with pypowsybl

    frame = pd.DataFrame([key | {column: value}]).set_index(list(key))
    if update := getattr(network, f"update_{table}", None):
        with hidden_warnings(DeprecationWarning):  # see `versions._for_variants`
            update(frame)
    else:
        network.update_extensions(table, frame)
