"""A .m file together with the cases that it loads, from its own folder or the installed ones."""

import os
from functools import cached_property, partial
from pathlib import Path

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.library import installed_cases
from pyomo_orpd.formats.matlab.values import Budget, Struct, Value
from pyomo_orpd.formats.matlab.workspace import OtherFunction
from pyomo_orpd.formats.matpower.m_reader import case_of, evaluate_m
from pyomo_orpd.formats.matpower.mat_reader import fields_of_mat
from pyomo_orpd.formats.reading.decoding import read_bytes, text_of, too_large
from pyomo_orpd.formats.reading.limits import MAX_FILE_BYTES, MAX_LOADED_CASES

_SUFFIXES = (".mat", ".m")  # in the order in which MATPOWER's loadcase tries them


def fields_with_loaded_cases(content: bytes, path: Path | None) -> Struct:
    """Without a path, as from a pipe, only installed cases can be loaded."""
    chain = () if path is None else (os.path.realpath(path),)
    folder = None if path is None else path.parent
    return _CaseLoader(len(content)).fields(content, folder, chain, is_called=False)


def loaded_files(path: Path) -> set[str]:
    """The real paths of the cases that a .m file loads, directly or through others."""
    content = read_bytes(path, MAX_FILE_BYTES)
    loader = _CaseLoader(len(content))
    loader.fields(content, path.parent, (os.path.realpath(path),), is_called=False)
    return loader.files


class _CaseLoader:
    """The limits on size and work hold for all the files together.

    A `chain` has the real paths of the files that are being read, each loaded by the one before.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._budget = Budget()
        self._loaded: dict[tuple[Path | None, str, bool], Struct] = {}
        self._count = 0
        self.files: set[str] = set()

    def fields(
        self, content: bytes, folder: Path | None, chain: tuple[str, ...], is_called: bool
    ) -> Struct:
        others = partial(self._function, folder, chain)
        evaluation = evaluate_m(text_of(content), others, self._budget)
        fields = case_of(evaluation)
        returns_it = any(evaluation.variables.get(name) is fields for name in evaluation.outputs)
        if is_called and not returns_it:
            raise CaseError("only a function that returns a case as a struct can be called")
        return fields

    @cached_property
    def _installed(self) -> dict[str, Path]:
        return installed_cases()

    def _function(
        self, folder: Path | None, chain: tuple[str, ...], name: str
    ) -> OtherFunction | None:
        def loadcase(arguments: list[Value]) -> Value:
            if len(arguments) != 1 or not isinstance(arguments[0], str | dict):
                raise CaseError("loadcase takes the name of a case, or a struct")
            (source,) = arguments
            return self._load(folder, chain, source, False) if isinstance(source, str) else source

        def call(arguments: list[Value]) -> Value:
            if arguments:
                raise CaseError(f"another file, such as {name}, can be given no arguments")
            return self._load(folder, chain, f"{name}.m", True)

        if name == "loadcase":
            return loadcase
        is_beside = folder is not None and os.path.isfile(folder / f"{name}.m")
        return call if is_beside or name in self._installed else None

    def _load(
        self, folder: Path | None, chain: tuple[str, ...], name: str, is_called: bool
    ) -> Struct:
        key = folder, name, is_called
        if key not in self._loaded:
            self._count += 1
            if self._count > MAX_LOADED_CASES:
                raise CaseError(f"more cases are loaded than the limit of {MAX_LOADED_CASES}")
            path = self._find(folder, name)
            try:
                self._loaded[key] = self._read(path, chain, is_called)
            except CaseError as error:
                raise CaseError(f"{path.name}: {error}") from None
        return self._loaded[key]

    def _read(self, path: Path, chain: tuple[str, ...], is_called: bool) -> Struct:
        real = os.path.realpath(path)
        if real in chain:
            raise CaseError("it is being loaded already, so this would never end")
        self.files.add(real)
        content = read_bytes(path, MAX_FILE_BYTES)
        self._size += len(content)
        if self._size > MAX_FILE_BYTES:
            raise CaseError(f"with the files that load it, {too_large(MAX_FILE_BYTES)}")
        if path.suffix == ".mat":
            return fields_of_mat(content)
        return self.fields(content, path.parent, (*chain, real), is_called)

    def _find(self, folder: Path | None, name: str) -> Path:
        if path := (folder and _file_in(folder, name)) or self._installed.get(
            name.removesuffix(".m")
        ):
            return path
        where = "none lies beside this file" if folder else "a pipe has no folder to look in"
        raise CaseError(f"no case {name!r} is installed, and {where}")


def _file_in(folder: Path, name: str) -> Path | None:
    for file in [name] if name.endswith(_SUFFIXES) else [name + suffix for suffix in _SUFFIXES]:
        path = folder / file.replace("\\", "/")
        if not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder)):
            raise CaseError(f"{name!r} lies outside the folder of this case; copy it there")
        if os.path.isfile(path):
            return path
    return None
