"""PowSyBl's files, as the table of formats reads and writes them."""

import base64
import io
import re
from pathlib import Path, PurePosixPath
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.other_tools.extras import require
from pyomo_orpd.formats.powsybl.applying import apply
from pyomo_orpd.formats.powsybl.archives import packed, unpacked
from pyomo_orpd.formats.powsybl.steady_state import (
    HEADER_BYTES,
    changed_values,
    is_steady_state,
    with_values,
)
from pyomo_orpd.formats.powsybl.to_egret import convert
from pyomo_orpd.formats.reading.decoding import read_bytes
from pyomo_orpd.formats.reading.limits import MAX_FILE_BYTES

SOURCE = "powsybl_source"  # in `system`: the `format`, and its files as a `zip` in base 64
_FORMATS = {
    ".xiidm": "XIIDM",
    ".iidm": "XIIDM",
    ".xml": "XIIDM",
    ".jiidm": "JIIDM",
    ".uct": "UCTE",
    ".zip": "CGMES",
}
SUFFIXES = tuple(_FORMATS)

_BOUNDARY = re.compile(rb"Model\.profile>[^<]*Boundary")
_CIM_VERSIONS = {b"CIM-schema-cim16#": "16", b"/CIM100#": "100"}
_IIDM_VERSION = re.compile(
    rb'(?:/schema/iidm/(?:equipment/)?|"version"\s*:\s*")(\d{1,4})[_.](\d{1,4})"'
)
_VERSION_OPTION = "iidm.export.xml.version"
_LONGEST_CAUSE = 300  # characters of PowSyBl's own message, which may quote a whole line


def read(path: Path) -> dict[str, Any]:
    require("pypowsybl")
    suffix, content = _suffix(path), read_bytes(path, MAX_FILE_BYTES)
    files = unpacked(content, MAX_FILE_BYTES) if suffix == ".zip" else {f"case{suffix}": content}
    kind = _FORMATS[suffix]
    data = convert(_network(files, kind))
    data["system"][SOURCE] = {"format": kind, "zip": base64.b64encode(packed(files)).decode()}
    return data


def check_source(data: ModelData, path: Path) -> None:
    """Only the format that a case came from can be written."""
    _source_files(data, path)


def encode(data: ModelData, path: Path) -> bytes:
    case, files, kind = Elements(data), _source_files(data, path), _FORMATS[_suffix(path)]
    network = _network(files, kind)
    if kind == "CGMES":
        return packed(files | _new_steady_states(case, network, files))
    apply(case, network)
    version = None if kind == "UCTE" else _iidm_version(files)
    return _exported(network, kind, {_VERSION_OPTION: version} if version else {})


def _new_steady_states(case: Elements, network: Any, files: dict[str, bytes]) -> dict[str, bytes]:
    """Return the SSH profile of each part, with the settings of a solved case."""
    names, options = _steady_states(files), {"iidm.export.cgmes.profiles": "SSH"}
    for mark, number in _CIM_VERSIONS.items():
        if mark in files[names[0]][:HEADER_BYTES]:
            options["iidm.export.cgmes.cim-version"] = number
    before = _exported(network, "CGMES", options)
    apply(case, network, keeps_shares=False)  # CGMES has them in the EQ profile
    changes, written, placed = (
        changed_values(before, _exported(network, "CGMES", options)),
        {},
        set(),
    )
    for name in names:
        written[name], used = with_values(files[name], changes)
        placed |= used
    if lost := sorted(changes.keys() - placed):
        case.warn("no SSH profile has a place for the new values of these objects", lost)
    return written


def _suffix(path: Path) -> str:
    return "." + path.name.lower().rpartition(".")[2]


def _source_files(data: ModelData, path: Path) -> dict[str, bytes]:
    source = data.data["system"].get(SOURCE)
    try:
        if not (isinstance(source, dict) and source.get("format") in [*_FORMATS.values()]):
            raise CaseError(
                "the case did not come from one of PowSyBl's files; write .m or .json, or use "
                "orpd.apply and save the network"
            )
        if source["format"] != _FORMATS[_suffix(path)]:
            own = next(suffix for suffix, kind in _FORMATS.items() if kind == source["format"])
            raise CaseError(f"end its name in {own}, as the case is {source['format']}")
        try:
            files = unpacked(base64.b64decode(source.get("zip", "")), MAX_FILE_BYTES)
        except (TypeError, ValueError):
            raise CaseError(f"what the case keeps under {SOURCE} is damaged") from None
        if source["format"] == "CGMES" and not _steady_states(files):
            raise CaseError("the archive has no SSH profile; use orpd.apply and save the network")
    except CaseError as error:
        raise CaseError(f"cannot write {path}: {error}") from None
    return files


def _steady_states(files: dict[str, bytes]) -> list[str]:
    return [name for name, content in files.items() if is_steady_state(content)]


def _network(files: dict[str, bytes], kind: str) -> Any:
    """PowSyBl gets an archive of our own, with no folders and nothing whose size is unchecked."""
    pypowsybl = require("pypowsybl")
    flat: dict[str, bytes] = {}
    for name, content in files.items():
        if name.lower().endswith(".zip"):
            raise CaseError(f"the archive holds another, {name}; put the XML files in one archive")
        if not name.startswith("__MACOSX/"):
            own = PurePosixPath(name).name
            flat[f"{len(flat)}_{own}" if own in flat else own] = content
    try:
        return pypowsybl.network.load_from_binary_buffer(io.BytesIO(packed(flat)))
    except pypowsybl.PyPowsyblError as error:
        hint = "; give CGMES as one .zip of all its profiles" if _is_one_profile(flat) else ""
        hint = hint or _boundary_hint(flat) or _version_hint(flat)
        raise CaseError(f"PowSyBl cannot read it as {kind}: {_cause(error)}{hint}") from None


def _is_one_profile(files: dict[str, bytes]) -> bool:
    return len(files) == 1 and b"rdf:RDF" in next(iter(files.values()))[:HEADER_BYTES]


def _boundary_hint(files: dict[str, bytes]) -> str:
    """Return the cure for a CGMES set that depends on models that it lacks."""
    headers = b"".join(content[:HEADER_BYTES] for content in files.values())
    needed = set(re.findall(rb'DependentOn rdf:resource="([^"]*)"', headers))
    missing = needed - set(re.findall(rb'FullModel rdf:about="([^"]*)"', headers))
    if not missing or _BOUNDARY.search(headers):
        return ""
    return "; the archive lacks the boundary set, so add its EQ_BD file and any TP_BD file"


def _iidm_version(files: dict[str, bytes]) -> str | None:
    found = _IIDM_VERSION.search(next(iter(files.values()), b"")[:HEADER_BYTES])
    return b".".join(found.groups()).decode() if found else None


def _version_hint(files: dict[str, bytes]) -> str:
    """Return the cure for a file that is newer than pypowsybl, whose own message does not tell."""
    own = _iidm_version(files)
    newest = require("pypowsybl").network.get_export_parameters("XIIDM").default[_VERSION_OPTION]
    if own is None or [*map(int, own.split("."))] <= [*map(int, newest.split("."))]:
        return ""
    return (
        f"; the file has version {own} of IIDM, and this pypowsybl reads up to {newest}, so "
        f"upgrade pypowsybl or export the network as version {newest}"
    )


def _exported(network: Any, kind: str, options: dict[str, str]) -> bytes:
    try:
        archive = network.save_to_binary_buffer(kind, options).getvalue()
    except require("pypowsybl").PyPowsyblError as error:
        raise CaseError(f"PowSyBl cannot write the network as {kind}: {_cause(error)}") from None
    # An export may spell out what its source left to defaults.
    return next(iter(unpacked(archive, 4 * MAX_FILE_BYTES).values()))


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:_LONGEST_CAUSE].rstrip(".")
