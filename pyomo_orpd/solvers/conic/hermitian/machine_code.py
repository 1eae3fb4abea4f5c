"""Turn the kernels into bytes in one process, and back into functions in another.

Numba's own cache can only pass code through a folder, raises if a write fails, and does not check
what it loads. So this module calls the two methods that that cache is built on. They are not
public, so they are first tried on a small function. If they fail, the code goes into Numba's own
cache after all, and the bytes only hold a digest of the files that Numba wrote.
"""

import hashlib
import os
import pickle
import platform
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from pyomo_orpd.solvers.conic.hermitian import analysis, blocks, multifrontal
from pyomo_orpd.solvers.conic.hermitian.cache import Entry
from pyomo_orpd.solvers.conic.problem import Indices, Vector

_EXAMPLES: dict[Any, Any] = {
    Indices: np.empty(0, np.int64),
    Vector: np.empty(0),
    blocks.ComplexArray: np.empty(0, complex),
    bool: False,
    int: np.int64(0),
    float: 0.0,
}
_IN_NUMBAS_CACHE = b"in Numba's cache: "  # no pickle starts like this


def cache_entry() -> Entry:
    """Where the code for this installation and this processor is kept."""
    processor = platform.node()  # enough for Numba's cache, which tells processors apart itself
    with suppress(Exception):
        processor = _processor()
    installation = __file__, sys.version, numba.__version__, llvmlite.__version__, processor
    name = hashlib.sha256(repr(installation).encode()).hexdigest()[:16]
    return Entry(f"orpd-kernels-{name}.bin", name.encode() + _source())


def compile_next() -> bool:
    """Compile one more kernel in this process. False if none is left."""
    if not _private_methods_work():
        _start_numbas_cache_afresh()
    return _prepare_next()


def dump() -> bytes:
    """Return the bytes from which `load` restores all kernels, which are compiled if need be."""
    if not (_private_methods_work() or _start_numbas_cache_afresh()):
        raise OSError("Numba has no folder for its cache")
    while compile_next():
        pass
    return _pickled(blocks.KERNELS) if _private_methods_work() else _receipt()


def load(code: bytes) -> None:
    """Give the kernels what `dump` returned."""
    if not code.startswith(_IN_NUMBAS_CACHE):
        _unpickle(code, blocks.KERNELS)
        return
    if _is_outdated(code):
        raise OSError("the files in Numba's cache have changed")
    while _prepare_next():
        pass


def serve(descriptor: int) -> None:
    """The life of the compiling process: save the code, and send it to whoever still waits."""
    entry = cache_entry()
    with entry.turn():
        code = entry.read()
        if code is None or _is_outdated(code):
            entry.write(code := dump())
    with suppress(OSError), os.fdopen(descriptor, "wb") as pipe:
        pipe.write(entry.sealed(code))


def _prepare_next() -> bool:
    """Compile one more kernel, or load it if Numba's cache is in use. False if none is left."""
    for kernel in blocks.KERNELS:
        if _signature(kernel) not in kernel.signatures:
            # Its callers would otherwise compile a second copy, for arguments that are constants.
            compiled = [each for each in blocks.KERNELS if each.signatures and each is not kernel]
            try:
                for each in compiled:
                    each.disable_compile()
                kernel.compile(_signature(kernel))
            except OSError:
                if _signature(kernel) not in kernel.signatures:  # or else only saving it failed
                    raise
            finally:
                for each in compiled:
                    each.disable_compile(False)
            return True
    return False


@cache
def _private_methods_work() -> bool:
    """Find out whether a small function can be compiled, pickled, restored and called."""

    def double(number: float) -> float:
        return 2 * number

    original, restored = numba.njit(double), numba.njit(double)
    original.compile(_signature(original))
    try:
        _processor()
        _unpickle(_pickled([original]), [restored])
        restored.disable_compile()
        return restored(1.0) == double(1.0)
    except Exception:  # a later Numba may have changed these methods in any way
        return False


def _processor() -> Any:
    return blocks.KERNELS[0].targetctx.codegen().magic_tuple()


def _pickled(kernels: list[Any]) -> bytes:
    from numba.core.serialize import dumps

    return dumps([kernel.overloads[_signature(kernel)]._reduce() for kernel in kernels])


def _unpickle(code: bytes, kernels: list[Any]) -> None:
    from numba.core.compiler import CompileResult
    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock:
        for kernel, parts in zip(kernels, pickle.loads(code), strict=True):
            if _signature(kernel) not in kernel.signatures:
                kernel.targetctx.refresh()
                result = CompileResult._rebuild(kernel.targetctx, *parts)
                kernel.targetctx.insert_user_function(
                    result.entry_point, result.fndesc, [result.library]
                )
                kernel.add_overload(result)


@cache
def _use_numbas_cache() -> bool:
    """Do for each kernel what `cache=True` does. False if Numba can write to no folder."""
    try:
        for kernel in blocks.KERNELS:
            kernel.enable_caching()
    except RuntimeError:
        return False
    return True


@cache
def _start_numbas_cache_afresh() -> bool:
    """Use Numba's cache, but none of the code that is in it. False if it cannot be used.

    Numba would load a damaged file, or a kernel that was built on an older version of another file.
    """
    if not _use_numbas_cache():
        return False
    for kernel in blocks.KERNELS:
        with suppress(OSError):
            kernel.recompile()  # this empties the kernel's part of the cache
    return True


def _receipt() -> bytes:
    """Return the bytes that stand for the kernels' files in Numba's cache, as those are now."""
    digest = hashlib.sha256()
    python = f"py{sys.version_info.major}{sys.version_info.minor}"
    for kernel in blocks.KERNELS:
        files = Path(kernel.stats.cache_path).glob(f"*.{kernel.__name__}-*.{python}*.nb[ic]")
        for file in sorted(files):
            digest.update(file.read_bytes())
    return _IN_NUMBAS_CACHE + digest.digest()


def _is_outdated(code: bytes) -> bool:
    """Whether these bytes stand for files of Numba's cache that are now missing or damaged."""
    return code.startswith(_IN_NUMBAS_CACHE) and not (_use_numbas_cache() and code == _receipt())


def _source() -> bytes:
    if getattr(sys, "frozen", False):  # a bundled program has no source files
        return str(os.stat(sys.executable).st_mtime_ns).encode()
    modules: list[Any] = [analysis, blocks, multifrontal, sys.modules[__name__]]
    return b"".join(module.__loader__.get_data(module.__file__) for module in modules)


def _signature(kernel: Any) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, _examples(kernel.py_func)))


def _examples(annotated: Any) -> list[Any]:
    """A value for each argument of a function, or for each field of a named tuple."""
    kinds = [kind for name, kind in annotated.__annotations__.items() if name != "return"]
    return [_EXAMPLES[kind] if kind in _EXAMPLES else kind(*_examples(kind)) for kind in kinds]
