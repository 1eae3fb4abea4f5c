"""The conductance to earth of branches, which pandapower writes beside MATPOWER's tables.

Its `branch_g` has a value for each row of `branch`: in per unit, for both ends together, and behind
the ratio, just as the charging susceptance is.
"""

from collections.abc import Mapping

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import Elements, finite
from pyomo_orpd.network.equipment import Branch

IRON_LOSSES = "branch_g"


def with_iron_losses(case: Elements, branches: Mapping[str, Branch]) -> dict[str, Branch]:
    lossy = dict(branches)
    for name, value in _by_branch(case).items():
        if name in branches:
            try:
                conductance = finite({IRON_LOSSES: value}, IRON_LOSSES)
            except CaseError as error:
                raise case.error(f"{case.describe('branch', name)}: {error}") from None
            if conductance:
                charging = branches[name].charging - 1j * conductance
                lossy[name] = branches[name]._replace(charging=charging)
    return lossy


def _by_branch(case: Elements) -> dict[str, object]:
    fields = case.system.get("matpower_fields")
    field = fields.get(IRON_LOSSES, []) if isinstance(fields, dict) else []
    rows = field if isinstance(field, list) else [field]
    values = [value for row in rows for value in (row if isinstance(row, list) else [row])]
    if len(values) == len(case["branch"]):
        return dict(zip(case["branch"], values, strict=True))
    if values:
        case.warn(
            f"iron losses are left out, as {IRON_LOSSES} has {len(values)} values for "
            f"{len(case['branch'])} branches; give it one for each, in service or not"
        )
    return {}
