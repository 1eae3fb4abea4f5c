"""Turn the kernels into bytes in one process, and back into functions in another.

Numba's own cache can only pass code through a folder, raises if a write fails, and does not check
what it loads. So this module calls the two methods that that cache is built on. They are not
public: should they change, `kernels` compiles in the solving process instead.
"""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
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


def cache_entry() -> Entry:
    """Where the code for this installation and this processor is kept."""
    processor = blocks.KERNELS[0].targetctx.codegen().magic_tuple()
    platform = __file__, sys.version, numba.__version__, llvmlite.__version__, processor
    name = hashlib.sha256(repr(platform).encode()).hexdigest()[:16]
    return Entry(f"orpd-kernels-{name}.bin", name.encode() + _source())


def compile_next() -> bool:
    """Compile one more kernel in this process. False if none is left."""
    for kernel in blocks.KERNELS:
        if _signature(kernel) not in kernel.signatures:
            # Its callers would otherwise compile a second copy, for arguments that are constants.
            compiled = [each for each in blocks.KERNELS if each.signatures and each is not kernel]
            try:
                for each in compiled:
                    each.disable_compile()
                kernel.compile(_signature(kernel))
            finally:
                for each in compiled:
                    each.disable_compile(False)
            return True
    return False


def dump() -> bytes:
    """The code of all kernels, which are compiled if need be."""
    from numba.core.serialize import dumps

    while compile_next():
        pass
    return dumps([kernel.overloads[_signature(kernel)]._reduce() for kernel in blocks.KERNELS])


def load(code: bytes) -> None:
    """Give the kernels what `dump` returned."""
    from numba.core.compiler import CompileResult
    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock:
        for kernel, parts in zip(blocks.KERNELS, pickle.loads(code), strict=True):
            if _signature(kernel) not in kernel.signatures:
                kernel.targetctx.refresh()
                result = CompileResult._rebuild(kernel.targetctx, *parts)
                kernel.targetctx.insert_user_function(
                    result.entry_point, result.fndesc, [result.library]
                )
                kernel.add_overload(result)


def serve(descriptor: int) -> None:
    """The life of the compiling process: save the code, and send it to whoever still waits."""
    entry = cache_entry()
    with entry.turn():
        code = entry.read()
        if code is None:
            entry.write(code := dump())
    with suppress(OSError), os.fdopen(descriptor, "wb") as pipe:
        pipe.write(entry.sealed(code))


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
