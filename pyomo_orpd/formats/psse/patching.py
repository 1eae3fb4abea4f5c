"""Put a case's settings, set-points and voltages into the text that it was read from."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import SOURCE_LINE, TERMINALS, Element, Elements, finite
from pyomo_orpd.formats.psse.records import Document, Record
from pyomo_orpd.formats.psse.to_egret import convert

DECIMALS = 8  # enough for a power flow to find the same losses to a watt or so
_SAME = 1e-6  # relative: what those decimals leave of a value
# Results that the format has no place for, and ranges that its own data give.
_NOT_DATA = {SOURCE_LINE, "pf", "qf", "pt", "qt", "pg", "qg", "lmp", "qlmp", "regulated_bus"}
_NOT_DATA |= {"bs_min", "bs_max", "gs_min", "gs_max"}
_STAR_BAND = {"v_min", "v_max"}  # which follows the ratios


def patched(case: Elements, text: str, parse: Callable[[str], Document]) -> str:
    """Warns of any other way in which the case now differs from the text."""
    document = parse(text)
    original = convert(document)
    changes: dict[Record, dict[str, str]] = {}
    for (kind, name), origins in original.origins.items():
        before, now = original.elements[kind][name], case[kind].get(name, {})
        for key, (record, field, scale) in origins.items():
            if now.get(key) is not None and now[key] != before.get(key):
                try:
                    value = _bus(now[key]) if key == "regulated_bus" else _number(now, key, scale)
                except CaseError as error:
                    raise case.error(f"{case.describe(kind, name)}: {error}") from None
                changes.setdefault(record, {})[field] = value

    pieces: list[str] = []
    done = 0
    for start, end, new in sorted(document.edits(changes)):
        pieces += text[done:start], new
        done = end
    text = "".join([*pieces, text[done:]])
    if lost := list(_differences(case, convert(parse(text)).elements)):
        case.warn("only settings, set-points and voltages are written; JSON would also keep", lost)
    return text


def _number(element: Element, key: str, scale: float) -> str:
    text = f"{round(scale * finite(element, key), DECIMALS) + 0.0:.{DECIMALS}f}".rstrip("0")
    return text + "0" * text.endswith(".")


def _bus(name: object) -> str:
    """A part of a bus, which open switches made, has that bus's number."""
    if not (number := str(name).partition(".")[0]).isdecimal():
        raise CaseError(f"a RAW file cannot regulate bus {name!r}")
    return number


def _differences(case: Elements, written: dict[str, dict[str, dict[str, Any]]]) -> Iterator[str]:
    for kind in TERMINALS:
        ours, theirs = case[kind], written.get(kind, {})
        for name in dict.fromkeys([*ours, *theirs]):
            if name not in ours or name not in theirs:
                yield f"{kind} {name}" if name in ours else f"the removal of {kind} {name}"
                continue
            passed_over = _NOT_DATA | (_STAR_BAND if ours[name].get("is_star_point") else set())
            for key in (key for key in ours[name] if key not in passed_over):
                if not _is_same(ours[name][key], theirs[name].get(key)):
                    yield f"{key} of {kind} {name}"


def _is_same(ours: Any, theirs: Any) -> bool:
    if isinstance(ours, int | float) and isinstance(theirs, int | float):
        return math.isclose(ours, theirs, rel_tol=_SAME, abs_tol=10**-DECIMALS)
    return bool(ours == theirs)
