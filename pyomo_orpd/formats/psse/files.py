"""PSS/E's files, as the table of formats reads and writes them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.psse.patching import patched
from pyomo_orpd.formats.psse.raw_text import RawDocument, is_raw
from pyomo_orpd.formats.psse.rawx_text import RawxDocument, is_rawx
from pyomo_orpd.formats.psse.records import Document
from pyomo_orpd.formats.psse.to_egret import convert
from pyomo_orpd.formats.reading.decoding import USUAL_CODE_PAGE, as_written, is_guessed, read_bytes
from pyomo_orpd.formats.reading.limits import MAX_FILE_BYTES

SOURCE = "psse_source"  # in `system`: the file's `format`, `encoding` and `text`
_GUESSED = (
    f"the file is not Unicode, and is read as {USUAL_CODE_PAGE}; give its encoding, with "
    "--encoding or to read_case, if these names are garbled"
)
_PARSERS: dict[str, Callable[[str], Document]] = {"raw": RawDocument, "rawx": RawxDocument}


def read(path: Path) -> dict[str, Any]:
    return from_content(read_bytes(path, MAX_FILE_BYTES))


def is_psse(content: bytes) -> bool:
    try:
        text, _ = as_written(content)
    except CaseError:
        return False
    return is_raw(text) or is_rawx(text)


def from_content(content: bytes) -> dict[str, Any]:
    text, encoding = as_written(content)
    kind = "rawx" if text.lstrip("\ufeff \t\r\n").startswith("{") else "raw"
    case = convert(_PARSERS[kind](text))
    names = (bus.get("name", "") for bus in case.elements["bus"].values())
    for name in (name for name in names if is_guessed(encoding) and not name.isascii()):
        case.further_note(_GUESSED, name)
    source = {"format": kind, "encoding": encoding, "text": text}
    return {"elements": case.elements, "system": case.system | {SOURCE: source}}


def check_source(data: ModelData, path: Path) -> None:
    """Only the text that a case came from can be written."""
    source, kind = data.data["system"].get(SOURCE), path.name.lower().rpartition(".")[2]
    if not (isinstance(source, dict) and isinstance(source.get("text"), str)):
        cause = "the case did not come from PSS/E, so there is no text to patch; write .m or .json"
        raise CaseError(f"cannot write {path}: {cause}")
    if source.get("format") != kind:
        raise CaseError(
            f"cannot write {path}: end its name in .{source.get('format')}, as the case's"
        )


def encode(data: ModelData, path: Path) -> bytes:
    case = Elements(data)
    check_source(data, path)
    source = case.system[SOURCE]
    text = patched(case, source["text"], _PARSERS[source["format"]])
    try:
        return text.encode(source.get("encoding", "utf-8"), "surrogateescape")
    except (LookupError, TypeError, UnicodeError):
        raise case.error(f"the encoding under {SOURCE} does not fit its text") from None
