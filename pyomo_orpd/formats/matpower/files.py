"""MATPOWER's files, as the table of formats reads and writes them."""

from pathlib import Path
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.formats.matpower.m_writer import m_text
from pyomo_orpd.formats.matpower.mat_reader import fields_of_mat, is_mat
from pyomo_orpd.formats.matpower.other_cases import fields_with_loaded_cases
from pyomo_orpd.formats.matpower.plain import as_plain
from pyomo_orpd.formats.matpower.to_egret import to_egret
from pyomo_orpd.formats.reading.decoding import read_bytes, too_large
from pyomo_orpd.formats.reading.limits import MAX_FILE_BYTES


def read_m(path: Path) -> dict[str, Any]:
    return to_egret(fields_with_loaded_cases(read_bytes(path, MAX_FILE_BYTES), path), path.stem)


def read_mat(path: Path) -> dict[str, Any]:
    return to_egret(fields_of_mat(read_bytes(path, MAX_FILE_BYTES)), path.stem)


def from_content(content: bytes) -> dict[str, Any]:
    """Of a .m or .mat file that has neither a name nor a folder."""
    if len(content) > MAX_FILE_BYTES:
        raise too_large(MAX_FILE_BYTES)
    fields = fields_of_mat(content) if is_mat(content) else fields_with_loaded_cases(content, None)
    return to_egret(fields, "case")


def encode_m(data: ModelData, path: Path) -> str:
    return m_text(as_plain(data), path.stem)
