"""The columns of MATPOWER's tables, by their MATPOWER names and their Egret attributes."""

from typing import NamedTuple


class TableLayout(NamedTuple):
    header: str
    widths: tuple[int, ...]  # the usual ones; the first is the least

    @property
    def columns(self) -> list[str]:
        return self.header.split()


BUS = TableLayout(
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    (13, 15, 17),
)
GEN = TableLayout(
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    (10, 21, 25),
)
BRANCH = TableLayout(
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX PF QF PT "
    "QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    (11, 13, 17, 21),
)
DCLINE = TableLayout(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT",
    (17, 23),
)

BUS_TYPES = {1: "PQ", 2: "PV", 3: "ref", 4: "isolated"}
PIECEWISE, POLYNOMIAL = 1, 2

# Runs of columns that are plain Egret attributes.
GEN_EXTRAS = (
    *("pc1", "pc2", "qc1_min", "qc1_max", "qc2_min", "qc2_max"),
    *("ramp_agc", "ramp_10", "ramp_30", "ramp_q", "power_factor"),
)
RATINGS = ("rating_long_term", "rating_short_term", "rating_emergency")
FLOWS = ("pf", "qf", "pt", "qt")
CONVERTERS = ("qf_min", "qf_max", "qt_min", "qt_max", "loss_constant", "loss_factor")

# Cell arrays with one text for each element: the kind of element, and its attribute.
LABELS = {
    "bus_name": ("bus", "name"),
    "gentype": ("generator", "unit_type"),
    "genfuel": ("generator", "fuel"),
}


def _numbered(names: list[str]) -> dict[str, int]:
    return {name: position for position, name in enumerate(names, start=1)}


def _returned(table: TableLayout, first: str, last: str, after: str) -> dict[str, int]:
    """Column numbers, with the run that format 2 inserted moved to where `idx_*` returns it."""
    names, numbers = table.columns, _numbered(table.columns)
    start, stop, gap = numbers[first] - 1, numbers[last], numbers[after]
    order = names[:start] + names[stop:gap] + names[start:stop] + names[gap:]
    return {name: numbers[name] for name in order}


# What each of MATPOWER's index functions returns, in order.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered(["PQ", "PV", "REF", "NONE"]) | _numbered(BUS.columns),
    "idx_gen": _returned(GEN, "PC1", "APF", after="MU_QMIN"),
    "idx_brch": _returned(BRANCH, "ANGMIN", "ANGMAX", after="MU_ST"),
    "idx_cost": _numbered(["PW_LINEAR", "POLYNOMIAL"])
    | _numbered(["MODEL", "STARTUP", "SHUTDOWN", "NCOST", "COST"]),
}
DCLINE_INDEX = _numbered(DCLINE.columns)
