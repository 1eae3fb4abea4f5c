"""Writing a file so that a reader, or a crash, never sees half of it."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from pyomo_orpd.errors import ORPDError

_RANDOM_BYTES = 8  # in the name of a draft, so that two writers in one folder never meet


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Put `content` at `path`, or leave what was there. Text is written as UTF-8."""
    if isinstance(content, str):
        content = content.encode(errors="replace")
    try:
        target = Path(path).expanduser()
        if target.exists() and not target.is_file():
            target.write_bytes(content)  # a pipe or a device must not be replaced by a file
        else:
            _replace(Path(os.path.realpath(target)), content)  # a link keeps pointing at it
    except (OSError, ValueError, RuntimeError) as error:
        raise ORPDError(f"cannot write {path}: {reason(error)}") from error


def reason(error: Exception) -> str:
    """What the operating system said, without its number or the path."""
    return getattr(error, "strerror", None) or str(error)


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".{secrets.token_hex(_RANDOM_BYTES)}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        with suppress(OSError):  # a new file has no earlier permissions to keep
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()
