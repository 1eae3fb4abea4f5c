"""Put new settings into the SSH profiles of a CGMES set, each into the part that has its element.

PowSyBl exports one SSH for a whole network, with its own header and its own spelling. So we take
only the values in which its exports before and after the dispatch differ, and put those into the
original files. Each file that changes becomes a new version of its model, and supersedes the old.
"""

import re
import uuid
from datetime import datetime, timezone
from typing import TypeAlias

Values: TypeAlias = dict[str, dict[str, str]]  # by an object's ID and by property: its whole tag

HEADER_BYTES = 2**16  # what tells a file's profile or version stands well within these
_PROFILE = re.compile(rb"Model\.profile>[^<]*SteadyStateHypothesis")
_OBJECT = re.compile(
    r"""<(?P<type>[\w.-]+:\w+)\s+rdf:about\s*=\s*["'](?P<id>[^"']*)["']\s*>(?P<body>.*?)</\1\s*>""",
    re.S,
)
_PROPERTY = re.compile(r"<(?P<name>[\w-]+:(?P<local>[\w.]+))(?:\s[^>]*/>|>[^<]*</\1\s*>)")


def is_steady_state(content: bytes) -> bool:
    return _PROFILE.search(content[:HEADER_BYTES]) is not None


def changed_values(before: bytes, after: bytes) -> Values:
    """Return the properties in which two exports of one network differ."""
    old, changed = _values(before), {}
    for name, properties in _values(after).items():
        known = old.get(name, {})
        if found := {key: tag for key, tag in properties.items() if tag != known.get(key)}:
            changed[name] = found
    return changed


def with_values(content: bytes, changes: Values) -> tuple[bytes, set[str]]:
    """Return an SSH with the changes of its own objects, and the IDs of those objects."""
    text, used = content.decode("utf-8", "surrogateescape"), set()

    def changed(found: re.Match[str]) -> str:
        if (name := _plain_id(found["id"])) not in changes:
            return found[0]
        used.add(name)
        return _with_properties(found, changes[name])

    text = _OBJECT.sub(changed, text)
    if used:
        identity = f"urn:uuid:{uuid.uuid5(uuid.NAMESPACE_OID, ascii(text))}"
        text = _OBJECT.sub(lambda found: _next_header(found, identity), text)
    return text.encode("utf-8", "surrogateescape"), used


def _values(content: bytes) -> Values:
    objects = _OBJECT.finditer(content.decode())
    return {
        _plain_id(each["id"]): {tag["local"]: tag[0] for tag in _PROPERTY.finditer(each["body"])}
        for each in objects
        if not _is_header(each)
    }


def _plain_id(reference: str) -> str:
    return reference.removeprefix("urn:uuid:").lstrip("#").removeprefix("_")


def _is_header(found: re.Match[str]) -> bool:
    return found["type"].endswith(":FullModel")


def _with_properties(found: re.Match[str], tags: dict[str, str]) -> str:
    """Replace the properties that an object has, and add the others at its end."""
    prefix = found["type"].partition(":")[0]
    own = {key: re.sub(r"(</?)[\w-]+:", rf"\1{prefix}:", tag) for key, tag in tags.items()}
    missing = own.keys() - {tag["local"] for tag in _PROPERTY.finditer(found["body"])}
    body = _PROPERTY.sub(lambda tag: own.get(tag["local"], tag[0]), found["body"])
    body += "".join(f"  {own[key]}\n  " for key in sorted(missing))
    start, end = (at - found.start() for at in found.span("body"))
    return found[0][:start] + body + found[0][end:]


def _next_header(found: re.Match[str], identity: str) -> str:
    if not _is_header(found):
        return found[0]
    version = re.search(r"Model\.version>\s*(\d{1,9})\s*<", found["body"])
    number = f"{int(version[1]) + 1:0{len(version[1])}}" if version else "2"
    now = datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")
    tags = {
        "Model.created": f"<md:Model.created>{now}</md:Model.created>",
        "Model.version": f"<md:Model.version>{number}</md:Model.version>",
        "Model.Supersedes": f'<md:Model.Supersedes rdf:resource="{found["id"]}"/>',
    }
    return _with_properties(found, tags).replace(found["id"], identity, 1)
