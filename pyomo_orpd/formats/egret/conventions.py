"""The conventions of an Egret case, judged from its elements in service or not."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import TypeVar

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret import records
from pyomo_orpd.formats.egret.elements import Element, Elements, finite
from pyomo_orpd.network import conventions
from pyomo_orpd.network.equipment import Branch, Bus, Conventions, Generator, Shunt

T = TypeVar("T")


def read_conventions(
    case: Elements,
    buses: Mapping[str, Bus],
    branches: Mapping[str, Branch],
    shunts: Mapping[str, Shunt],
    generators: Iterable[Generator],
) -> Conventions:
    """The records are those of the elements in service."""
    base_mva = case.base_mva()
    branches = _with_others(case["branch"], branches, partial(records.branch, base_mva=base_mva))
    shunts = _with_others(case["shunt"], shunts, partial(records.shunt, base_mva=base_mva))
    base_kv = dict.fromkeys(case["bus"], 0.0)
    base_kv |= _with_others(case["bus"], {}, lambda bus: finite(bus, "base_kv", 0.0))

    # Only MATPOWER's tables leave it to the ratio to tell what a branch is.
    is_from_tables = "mpc_version" in case.system
    untyped = {
        name: branch
        for name, branch in branches.items()
        if is_from_tables or case["branch"][name].get("branch_type") != "transformer"
    }
    lines = conventions.lines_with_ratio_one(untyped, base_kv)
    # The present generation stays when a study scales the loads down.
    demand = max(sum(abs(bus.pd) for bus in buses.values()), sum(abs(g.pg) for g in generators))
    return Conventions(
        lines_with_ratio_one=lines,
        impedance_loads=conventions.impedance_loads(shunts, demand),
        has_unusual_ratios=conventions.has_unusual_ratios(
            branch
            for name, branch in branches.items()
            if branch.is_transformer and name not in lines
        ),
        default_voltage_limits={
            name: keys for name in buses if (keys := records.absent_limits(case["bus"][name]))
        },
    )


def _with_others(
    elements: Mapping[str, Element], made: Mapping[str, T], make: Callable[[Element], T]
) -> dict[str, T]:
    """Records of all the elements, but for faulty ones: those may be out of service."""
    found = dict(made)
    for name in elements.keys() - made.keys():
        with suppress(CaseError):
            found[name] = make(elements[name])
    return found
