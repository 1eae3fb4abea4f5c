"""From anything that `read_case` takes, and controls, to the case that a model is built from."""

from pyomo_orpd.deadline import look_at_clock
from pyomo_orpd.formats.cases import CaseSource, read_case
from pyomo_orpd.formats.controls_file import ControlsSource, add_controls
from pyomo_orpd.formats.egret.amendments import amend
from pyomo_orpd.formats.egret.controls import add_stated_controls
from pyomo_orpd.formats.egret.elements import CaseFile, Elements, copied
from pyomo_orpd.formats.egret.labels import read_labels
from pyomo_orpd.formats.egret.reader import build_network
from pyomo_orpd.formats.egret.regions import read_regions
from pyomo_orpd.formats.psse.files import SOURCE
from pyomo_orpd.formats.psse.names import ControlSpellings
from pyomo_orpd.network.case import Case, apply_controls
from pyomo_orpd.network.control_tables import ControlTables


def load_case(
    source: CaseSource,
    controls: ControlsSource = None,
    count_moves: bool = False,
    fixed_power: bool | None = False,
    has_outages: bool = False,
) -> Case:
    """Read and check a case, and apply its own controls and then these.

    With `fixed_power`, generators keep their active power. With None, they do if none has a cost
    and the controls do not say. A job that `has_outages` has a use for a slack even if they do not.
    """
    data = read_case(source)
    name = Elements(data).name
    look_at_clock()
    data = CaseFile(copied(data.data), name)
    case = Elements(data)
    tables = ControlTables(ControlSpellings(case) if SOURCE in case.system else None)
    add_stated_controls(tables, data, name)
    add_controls(tables, controls)
    amend(data.data, case, tables)
    network = build_network(data)
    if fixed_power is None and "fixed" not in tables.get(("active_power",)):
        fixed_power = not network.has_costs
    if fixed_power or (has_outages and "fixed" not in tables.get(("active_power",))):
        tables.add({"active_power": {"fixed": bool(fixed_power)}}, tables.origin)
    look_at_clock()
    labels = read_labels(data)
    regions = read_regions(case, labels, tables)
    return apply_controls(network, tables, labels, regions, data, count_moves)
