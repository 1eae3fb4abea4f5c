"""MATPOWER's files, as the table of formats reads and writes them."""

from pathlib import Path
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.matpower.m_reader import fields_of_m
from pyomo_orpd.formats.matpower.m_writer import m_text
from pyomo_orpd.formats.matpower.mat_reader import fields_of_mat
from pyomo_orpd.formats.matpower.to_egret import to_egret
from pyomo_orpd.formats.reading.decoding import read_bytes, read_text
from pyomo_orpd.formats.reading.limits import MAX_FILE_BYTES


def read_m(path: Path) -> dict[str, Any]:
    return to_egret(fields_of_m(read_text(path, MAX_FILE_BYTES)), path.stem)


def read_mat(path: Path) -> dict[str, Any]:
    return to_egret(fields_of_mat(read_bytes(path, MAX_FILE_BYTES)), path.stem)


def encode_m(data: ModelData, path: Path) -> str:
    return m_text(Elements(data), path.stem)
