"""The sections of a RAW file, and the fields on each line of their records, by version.

Names are those of RAWX. `name=value` gives the default for a field that is empty or left off, and
`_` is a field that has no meaning here. Fields after the last that has one are not listed.
"""

from functools import cache
from typing import NamedTuple

FIRST_VERSION, LAST_VERSION = 30, 35
WINDINGS = 1, 2, 3
BLOCKS = range(1, 9)  # of a switched shunt

_AFTER_BRANCHES = "transformer area twotermdc vscdc"
_AFTER_CONVERTERS = "impcor ntermdc msline zone iatransfer owner facts"
_SECTIONS = {  # by the first version that has them so
    30: f"bus load generator acline {_AFTER_BRANCHES} swshunt {_AFTER_CONVERTERS}",
    31: f"bus load fixshunt generator acline {_AFTER_BRANCHES} {_AFTER_CONVERTERS} swshunt "
    "gne indmach",
    34: f"bus load fixshunt generator acline sysswd {_AFTER_BRANCHES} {_AFTER_CONVERTERS} swshunt "
    "gne indmach sub",
}

TITLES = {  # for messages
    "caseid": "case identification",
    "fixshunt": "fixed shunt",
    "acline": "branch",
    "sysswd": "switching device",
    "twotermdc": "two-terminal DC",
    "vscdc": "VSC DC",
    "impcor": "impedance correction",
    "ntermdc": "multi-terminal DC",
    "ntermdcconv": "multi-terminal DC converter",
    "msline": "multi-section line",
    "iatransfer": "inter-area transfer",
    "facts": "FACTS",
    "swshunt": "switched shunt",
    "gne": "GNE",
    "indmach": "induction machine",
    "sub": "substation",
    "subnode": "substation node",
    "subswd": "substation switch",
    "subterm": "substation terminal",
}

_RATES = "{0}rate1=0 {0}rate2=0 {0}rate3=0"
_MORE_RATES, _OWNERS = "_ " * 9, "_ " * 8
_VOLTAGE = "area=1 zone=1 owner=1 vm=1 va=0 nvhi nvlo evhi evlo"
_LOAD = "ibus loadid=1 stat=1 _ _ pl=0 ql=0 ip=0 iq=0 yp=0 yq=0"
_OUTPUT = "ibus machid=1 pg=0 qg=0 qt=9999 qb=-9999 vs=1 ireg=0"
_MACHINE = "mbase _ _ _ _ _ stat=1 rmpct=100 pt=9999 pb=-9999"
_LINE, _END_SHUNTS = "ibus jbus ckt=1 rpu=0 xpu bpu=0", "gi=0 bi=0 gj=0 bj=0 stat=1"
_TRANSFORMER = f"ibus jbus kbus=0 ckt=1 cw=1 cz=1 cm=1 mag1=0 mag2=0 _ name stat=1 {_OWNERS} _"
_IMPEDANCES = "r1_2=0 x1_2 sbase1_2 r2_3=0 x2_3 sbase2_3 r3_1=0 x3_1 sbase3_1 vmstar=1 anstar=0"
_WINDING = "windv{0} nomv{0}=0 ang{0}=0 wdg{0}rate1=0 wdg{0}rate2=0 wdg{0}rate3=0"
_RANGE = "rma{0} rmi{0} vma{0}=1.1 vmi{0}=0.9 ntp{0}=33 tab{0}=0 cr{0}=0 cx{0}=0"
_DC_LINE = "name mdc=0 rdc setvl vschd _ rcomp=0"
_BRIDGE = "ip{0} nb{0} _ anmn{0} rc{0}=0 xc{0}=0"
_CONVERTER = (
    "ibus{0} type{0}=0 mode{0}=1 dcset{0} acset{0}=1 aloss{0}=0 bloss{0}=0 minloss{0}=0 _ _ _ "
    "maxq{0}=9999 minq{0}=-9999 vsreg{0}=0"
)
_FACTS = "name ibus jbus=0 mode=1 pdes=0 qdes=0 vset=1 shmx=9999 _ _ _ _ _ _ rmpct=100 _"
_BAND = "vswhi=1 vswlo=1 swreg=0"
_BLOCKS = " ".join(f"n{n}=0 b{n}=0" for n in BLOCKS)


def _windings(fields: str) -> list[str]:
    return [fields.format(n) for n in WINDINGS]


_LINES: dict[str, dict[int, list[str]]] = {  # by the first version that has them so
    "caseid": {30: ["ic=0 sbase=100 rev xfrrat=0 nxfrat=0"]},
    "bus": {
        30: ["ibus name baskv=0 ide=1 gl=0 bl=0 area=1 zone=1 vm=1 va=0 owner=1"],
        31: [f"ibus name baskv=0 ide=1 {_VOLTAGE}"],
    },
    "load": {30: [_LOAD], 34: [f"{_LOAD} _ _ _ dgenp=0 dgenq=0 dgenm=0"]},
    "fixshunt": {31: ["ibus shntid=1 stat=1 gl=0 bl=0"]},
    "generator": {
        30: [f"{_OUTPUT} {_MACHINE} {_OWNERS} wmod=0 wpf=1"],
        35: [f"{_OUTPUT} _ {_MACHINE} _ {_OWNERS} wmod=0 wpf=1"],
    },
    "acline": {
        30: [f"{_LINE} {_RATES.format('')} {_END_SHUNTS}"],
        34: [f"{_LINE} name {_RATES.format('')} {_MORE_RATES} {_END_SHUNTS}"],
    },
    "sysswd": {34: [f"ibus jbus ckt=1 xpu=0.0001 {_RATES.format('')} {_MORE_RATES} stat=1"]},
    "transformer": {
        30: [_TRANSFORMER, _IMPEDANCES, *_windings(f"{_WINDING} cod{{0}}=0 cont{{0}}=0 {_RANGE}")],
        34: [
            f"{_TRANSFORMER} zcod=0",
            _IMPEDANCES,
            *_windings(f"{_WINDING} {_MORE_RATES} cod{{0}}=0 cont{{0}}=0 {_RANGE}"),
        ],
        35: [
            f"{_TRANSFORMER} zcod=0",
            _IMPEDANCES,
            *_windings(f"{_WINDING} {_MORE_RATES} cod{{0}}=0 cont{{0}}=0 _ {_RANGE}"),
        ],
    },
    "area": {30: ["iarea _ _ _ arname"]},
    "zone": {30: ["izone zoname"]},
    "twotermdc": {30: [_DC_LINE, *map(_BRIDGE.format, "ri")]},
    "vscdc": {
        30: ["name mdc=1 rdc", *map(f"{_CONVERTER} rmpct{{0}}=100".format, "12")],
        35: ["name mdc=1 rdc", *map(f"{_CONVERTER} _ rmpct{{0}}=100".format, "12")],
    },
    "impcor": {30: ["itable tap refact imfact=0"]},  # one point: a RAW record holds several
    "ntermdc": {30: ["name nconv ndcbs ndcln mdc=0 vconv=0 _ vconvn=0"]},
    "ntermdcconv": {30: ["ib _ _ angmn _ _ _ _ _ _ _ _ setvl=0"]},
    "facts": {30: [f"{_FACTS} set1=0 set2=0 _ fcreg=0"]},
    "swshunt": {
        30: [f"ibus modsw=1 {_BAND} _ _ binit=0 {_BLOCKS}"],
        32: [f"ibus modsw=1 adjm=0 stat=1 {_BAND} _ _ binit=0 {_BLOCKS}"],
        35: [
            f"ibus shntid=1 modsw=1 adjm=0 stat=1 {_BAND} _ _ _ binit=0 "
            + " ".join(f"s{n}=1 n{n}=0 b{n}=0" for n in BLOCKS)
        ],
    },
    "gne": {31: ["name _ nterm=1", "stat=1"]},
    "indmach": {31: ["ibus imid=1 stat=1 _ _ _ _ _ _ _ _ _ _ pset=0"]},
    "sub": {34: ["isub name lati=0 long=0"]},
    "subnode": {34: ["inode _ ibus stat=1 vm va"]},
    "subswd": {34: ["inode jnode _ _ _ stat=1"]},
    "subterm": {34: ["ibus inode type"]},  # what follows depends on the type
}


class Fields(NamedTuple):
    """Of one kind of record."""

    lines: list[list[str]]
    places: dict[str, tuple[int, int]]  # the line of each, and its place on that
    defaults: dict[str, str]


def sections(version: int) -> list[str]:
    return _SECTIONS[max(first for first in _SECTIONS if first <= version)].split()


@cache
def fields_of(section: str, version: int) -> Fields:
    """A section that has no meaning here has one line without fields."""
    known = _LINES.get(section, {})
    texts = known.get(max((first for first in known if first <= version), default=0), [""])
    words = [[word.partition("=") for word in text.split()] for text in texts]
    return Fields(
        lines=[[name for name, _, _ in line] for line in words],
        places={w[0]: (i, j) for i, line in enumerate(words) for j, w in enumerate(line)},
        defaults={name: value for line in words for name, _, value in line if value},
    )
