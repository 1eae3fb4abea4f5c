"""From anything that `read_case` takes, and controls, to the case that a model is built from."""

from pyomo_orpd.formats.cases import CaseSource, read_case
from pyomo_orpd.formats.controls_file import ControlsSource, add_controls
from pyomo_orpd.formats.egret.controls import stated_controls
from pyomo_orpd.formats.egret.elements import CaseFile, copied
from pyomo_orpd.formats.egret.reader import build_network
from pyomo_orpd.network.case import Case, apply_controls


def load_case(
    source: CaseSource, controls: ControlsSource = None, count_moves: bool = False
) -> Case:
    """Read and check a case, and apply its own controls and then these."""
    data = read_case(source)
    network = build_network(data)
    tables = stated_controls(data, network.name)
    add_controls(tables, controls)
    kinds = "bus", "branch", "shunt", "generator"
    names = {kind: [str(name) for name, _ in data.elements(kind)] for kind in kinds}
    private_copy = CaseFile(copied(data.data), network.name)
    return apply_controls(network, tables, names, private_copy, count_moves)
