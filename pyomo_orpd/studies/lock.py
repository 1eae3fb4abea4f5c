"""One study at a time for each saved file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pyomo_orpd.errors import ORPDError
from pyomo_orpd.formats.atomic import reason
from pyomo_orpd.formats.cases import FilePath


@contextmanager
def locked(path: FilePath) -> Iterator[None]:
    """Hold the operating system's lock on a file beside `path`. It ends with the process.

    The study's own file cannot bear the lock, as it may be deleted or replaced meanwhile.
    """
    from filelock import FileLock, Timeout

    target = Path(os.path.realpath(os.path.expanduser(path)))
    marker = target.with_name(f".{target.name}.lock")
    lock = FileLock(marker)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise ORPDError(
            f"{path}: another study is running and saves to this file. "
            "Wait until it ends, or save to another (--save)"
        ) from None
    except (OSError, NotImplementedError) as error:
        raise ORPDError(f"cannot lock {path}: {reason(error)}; save to another folder") from None
    try:
        yield
    finally:
        with suppress(OSError):  # while it is held: filelock refuses a file that has been deleted
            marker.unlink()
        lock.release()
