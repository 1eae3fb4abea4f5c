"""From anything that `read_case` takes, and controls, to the case that a model is built from."""

from pyomo_orpd.formats.cases import CaseSource, read_case
from pyomo_orpd.formats.controls_file import ControlsSource, add_controls
from pyomo_orpd.formats.egret.controls import stated_controls
from pyomo_orpd.formats.egret.elements import CaseFile, copied
from pyomo_orpd.formats.egret.reader import build_network
from pyomo_orpd.network.case import Case, apply_controls


def load_case(
    source: CaseSource,
    controls: ControlsSource = None,
    count_moves: bool = False,
    fixed_power: bool | None = False,
) -> Case:
    """Read and check a case, and apply its own controls and then these.

    With `fixed_power`, generators keep their active power. With None, they do if none has a cost
    and the controls do not say.
    """
    data = read_case(source)
    network = build_network(data)
    tables = stated_controls(data, network.name)
    add_controls(tables, controls)
    if fixed_power is None and "fixed" not in tables.get(("active_power",)):
        fixed_power = not network.has_costs
    if fixed_power:
        tables.add({"active_power": {"fixed": True}}, tables.origin)
    kinds = "bus", "branch", "shunt", "generator"
    names = {kind: [str(name) for name, _ in data.elements(kind)] for kind in kinds}
    private_copy = CaseFile(copied(data.data), network.name)
    return apply_controls(network, tables, names, private_copy, count_moves)
