"""The fields of the case in a .mat file, of the kind that `save -v7` or `-v6` writes.

SciPy's reader trusts the sizes and types that a file states: damage can crash the interpreter
or exhaust the memory. The few kinds of array that a case holds are read here, with checks.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.matlab.values import Budget, Cell, Struct, Value, cell_column, empty
from pyomo_orpd.formats.matpower.m_reader import case_among
from pyomo_orpd.formats.reading.decoding import too_large
from pyomo_orpd.formats.reading.limits import (
    MAX_FILE_BYTES,
    MAX_MAT_ELEMENTS,
    MAX_NESTING,
    MAX_TOKENS,
)

_HEADER_BYTES = 128

# The types of a data element.
_NUMBER_TYPES = {
    **{1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4"},
    **{7: "f4", 9: "f8", 12: "i8", 13: "u8"},
}
_TEXT_BYTES = {1: 1, 2: 1, 4: 2, 16: 1, 17: 2, 18: 4}  # of one code unit
_ARRAY, _COMPRESSED = 14, 15

# The classes of an array, and its flag for complex numbers.
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX = 0x800


class _DataElement(NamedTuple):
    type: int
    content: memoryview


def is_mat(content: bytes) -> bool:
    """Of any version that has a header. Its last bytes tell the byte order, and are no text."""
    return content[124:_HEADER_BYTES] in (b"\x00\x01IM", b"\x01\x00MI", b"\x00\x02IM")


def fields_of_mat(content: bytes) -> Struct:
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(content[124:_HEADER_BYTES])
    if order is None:
        raise CaseError(
            "this is not a MAT-file of version 5 to 7; in MATLAB or Octave, write it with "
            "save('-v7', 'case.mat', 'mpc')"
        )
    try:
        return case_among(_Reader(order).variables(memoryview(content)[_HEADER_BYTES:]))
    except (ValueError, LookupError, StopIteration, struct.error, zlib.error):
        raise CaseError("the MAT-file is damaged or truncated") from None


class _Reader:
    def __init__(self, order: str) -> None:
        self._order = order
        self._budget = Budget()
        self._bytes_left = MAX_FILE_BYTES
        self._elements_left = MAX_MAT_ELEMENTS

    def variables(self, content: memoryview) -> Struct:
        variables = {}
        for element in self._elements(content):
            if element.type == _COMPRESSED:
                element = next(self._elements(self._unpacked(element.content)))
            name, value = self._array(element, depth=0)
            variables[name] = value
        return variables

    def _unpacked(self, content: memoryview) -> memoryview:
        unpacker = zlib.decompressobj()
        unpacked = unpacker.decompress(content, self._bytes_left + 1)
        self._bytes_left -= len(unpacked)
        if self._bytes_left < 0:
            raise too_large(MAX_FILE_BYTES)
        if not unpacker.eof:
            raise ValueError("the compressed data ends early")
        return memoryview(unpacked)

    def _elements(self, content: memoryview) -> Iterator[_DataElement]:
        at = 0
        while at < len(content):
            self._elements_left -= 1
            if self._elements_left < 0:
                raise CaseError(f"the file is over the limit of {MAX_MAT_ELEMENTS:,} elements")
            kind, size = struct.unpack_from(f"{self._order}II", content, at)
            if kind >> 16:  # up to four bytes share the tag's eight
                kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(at, len(content)):
                raise ValueError("an element is longer than what holds it")
            yield _DataElement(kind, content[start : start + size])

    def _array(self, element: _DataElement, depth: int) -> tuple[str, Value]:
        if depth > MAX_NESTING:
            raise CaseError(f"the file nests deeper than the limit of {MAX_NESTING}")
        if element.type != _ARRAY:
            raise ValueError("an array is expected")
        if not element.content:
            return "", empty()
        parts = self._elements(element.content)
        (flags,) = struct.unpack_from(f"{self._order}I", next(parts).content)
        kind = flags & 0xFF
        dimensions = next(parts).content
        name = self._text(next(parts))
        if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC) or flags & _COMPLEX:
            return name, _UNREAD
        if len(dimensions) != 8:
            return name, _UNREAD
        shape = struct.unpack(f"{self._order}II", dimensions)
        self._budget.allow(*shape)
        return name, self._value(kind, shape, parts, depth + 1)

    def _value(
        self, kind: int, shape: tuple[int, ...], parts: Iterator[_DataElement], depth: int
    ) -> Value:
        if kind == _STRUCT:
            return self._struct(parts, depth) if math.prod(shape) == 1 else _UNREAD
        if kind == _CELL:
            cells = cell_column([self._array(part, depth)[1] for part in parts])
            return Cell(cells.items.reshape(shape, order="F"))
        if 0 in shape:
            return "" if kind == _CHAR else empty()
        if kind == _CHAR:
            return _lines(self._text(next(parts)), height=shape[0])
        data = next(parts)
        numbers = np.frombuffer(data.content, self._order + _NUMBER_TYPES[data.type])
        with np.errstate(invalid="ignore"):
            return numbers.reshape(shape, order="F").astype(float)

    def _struct(self, parts: Iterator[_DataElement], depth: int) -> Struct:
        (width,) = struct.unpack(f"{self._order}I", next(parts).content)
        packed = next(parts).content
        names = (
            bytes(packed[at : at + width]).partition(b"\0")[0].decode()
            for at in range(0, len(packed), max(width, 1))
        )
        return {name: self._array(part, depth)[1] for name, part in zip(names, parts, strict=True)}

    def _text(self, element: _DataElement) -> str:
        ending = "le" if self._order == "<" else "be"
        encoding = {1: "utf-8", 2: f"utf-16-{ending}", 4: f"utf-32-{ending}"}
        return str(element.content, encoding[_TEXT_BYTES[element.type]], errors="replace")


def _lines(text: str, height: int) -> Value:
    """A matrix of characters is stored column by column, and padded with spaces."""
    if height == 1:
        return text
    if height > min(len(text), MAX_TOKENS):
        raise ValueError("there are more rows than characters")
    return cell_column([text[row::height].rstrip() for row in range(height)])


# Stands for a sparse or complex matrix, an object or an array of structs. No table accepts it.
_UNREAD = np.zeros((1, 1), dtype=complex)
