"""Keep compiled code on disk, in the first folder that takes it.

Machine code that is damaged can crash the process that loads it, so a file starts with a digest of
its content and of the source that it was compiled from. Any file that fails that check is ignored.
"""

import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

DIGEST_SIZE = hashlib.sha256().digest_size


class Entry(NamedTuple):
    """One file of the cache. A new `source` replaces it, and a new `name` stands beside it."""

    name: str
    source: bytes

    def sealed(self, content: bytes) -> bytes:
        """`content`, after its digest."""
        return hashlib.sha256(self.source + content).digest() + content

    def opened(self, sealed: bytes) -> bytes | None:
        """The content, if it is whole and was made from this source."""
        content = sealed[DIGEST_SIZE:]
        return content if self.sealed(content) == sealed else None

    def read(self) -> bytes | None:
        """The content of the first good copy."""
        for folder in _folders(create=False):
            with suppress(OSError):
                if content := self.opened((folder / self.name).read_bytes()):
                    return content
        return None

    def write(self, content: bytes) -> None:
        """Save a copy, if any folder can take one. Readers never see a part of it."""
        for folder in _folders(create=True):
            partial = folder / f"{self.name}.{os.getpid()}"
            try:
                partial.write_bytes(self.sealed(content))
                partial.replace(folder / self.name)
                return
            except OSError:
                with suppress(OSError):
                    partial.unlink()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait for other processes that are making this entry, where files can be locked."""
        with ExitStack() as stack:
            if sys.platform != "win32":
                import fcntl

                for folder in _folders(create=True):
                    with suppress(OSError):
                        lock = stack.enter_context((folder / f"{self.name}.lock").open("ab"))
                        fcntl.flock(lock, fcntl.LOCK_EX)
                        break
            yield


def _folders(create: bool) -> Iterator[Path]:
    chosen = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).with_name("__pycache__"))
    if create:
        with suppress(OSError):
            chosen.mkdir(parents=True, exist_ok=True)
    yield chosen
    for folder in _personal_folders():
        with suppress(OSError):
            if create:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_private(folder):
                yield folder


def _personal_folders() -> Iterator[Path]:
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():  # a user without a home has a literal "~"
        yield home / "pyomo-orpd"
    with suppress(FileNotFoundError):  # no temporary folder can be written to
        user = "" if sys.platform == "win32" else f"-{os.getuid()}"
        yield Path(tempfile.gettempdir(), f"pyomo-orpd{user}")


def _is_private(folder: Path) -> bool:
    """Whether nobody else can have put a file there. What is read from the cache gets run."""
    status = folder.lstat()
    if sys.platform == "win32":  # both folders are in the user's profile
        return stat.S_ISDIR(status.st_mode)
    others_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not others_write
