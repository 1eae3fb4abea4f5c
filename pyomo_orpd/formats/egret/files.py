"""Egret's files, as the table of formats reads and writes them."""

import gzip
from pathlib import Path

from egret.data.model_data import ModelData

from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.egret.json_text import to_json

_COMPRESSION = 6  # zlib's own balance of time and size; Python's default is the slowest, 9
_BEFORE_TEXT = b" \t\r\n\0\xef\xbb\xbf\xfe\xff"  # space, and the bytes of byte-order marks


def is_json(content: bytes) -> bool:
    """In any encoding: no MATLAB file starts with a brace."""
    return content.lstrip(_BEFORE_TEXT).startswith(b"{")


def encode_json(data: ModelData, path: Path) -> str:
    Elements(data)  # refuses a layout that could not be read back
    return to_json(data.data)


def encode_packed_json(data: ModelData, path: Path) -> bytes:
    """Without a time stamp, so that one case always gives the same bytes."""
    return gzip.compress(encode_json(data, path).encode(), _COMPRESSION, mtime=0)
