"""Put a solution into a model, or read it off without leaving a trace."""

from collections.abc import Callable, Iterator

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager
from pyomo.util.vars_from_expressions import get_vars_from_components

from pyomo_orpd.solvers.interface.engine import Multipliers

SUFFIXES = "dual", "rc", "ipopt_zL_out", "ipopt_zU_out"  # all that any of our solvers fills


def import_suffixes(model: pyo.Block) -> dict[str, pyo.Suffix]:
    """The suffixes in which the model asks for multipliers, by name."""
    found = {name: model.component(name) for name in SUFFIXES}
    return {
        name: suffix
        for name, suffix in found.items()
        if isinstance(suffix, pyo.Suffix) and suffix.import_enabled()
    }


def dual_suffix(model: pyo.Block) -> pyo.Suffix | None:
    """The suffix in which the model asks for its constraints' multipliers, if there is one."""
    return import_suffixes(model).get("dual")


def fill_suffixes(model: pyo.Block, multipliers: Multipliers) -> None:
    """One that this solver has nothing for is emptied, since it is of an earlier solution."""
    for name, suffix in import_suffixes(model).items():
        suffix.clear_all_values()
        suffix.update(multipliers.get(name, {}).items())


def load_values(load: Callable[[], None]) -> None:
    """As after any solve in Pyomo, only the variables that get a value are not stale."""
    StaleFlagManager.mark_all_as_stale()
    load()
    StaleFlagManager.mark_all_as_stale(delayed=True)


def peek_values(model: pyo.Block, load: Callable[[], None]) -> ComponentMap:
    """The values that `load` gives to variables. Every value and stale flag stays as it was."""
    before = [(var, var.value, var.stale) for var in ComponentSet(_variables_in_reach(model))]
    # Staleness is measured on one counter for all models, which has no public way back.
    counter = dict(vars(StaleFlagManager))
    StaleFlagManager.mark_all_as_stale()
    try:
        load()
        return ComponentMap((var, var.value) for var, _, _ in before if not var.stale)
    finally:
        for var, value, _ in before:
            var.set_value(value, skip_validation=True)
        vars(StaleFlagManager).update(counter)
        for var, _, stale in before:
            var.stale = stale


def _variables_in_reach(model: pyo.Block) -> Iterator[VarData]:
    """Its own, those of its expressions wherever they belong, and those that a suffix derives."""
    yield from model.component_data_objects(pyo.Var)
    yield from get_vars_from_components(model, (pyo.Constraint, pyo.Objective), active=True)
    for suffix in model.component_objects(pyo.Suffix):
        yield from (key for key in suffix if isinstance(key, VarData))
