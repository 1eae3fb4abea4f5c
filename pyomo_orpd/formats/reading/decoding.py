"""From a file or a pipe to its bytes and its text, within a limit on size."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from pyomo_orpd.errors import CaseError

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNMARKED = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
_DESCRIPTOR_FOLDERS = ("/dev", "/dev/fd", "/proc/self/fd")  # `< file` puts a plain file there
_CHUNK = 2**22  # bytes read at a time: a file is refused before it is far beyond its limit

USUAL_CODE_PAGE = "cp1252"
_code_page: ContextVar[str | None] = ContextVar("code_page", default=None)


@contextmanager
def in_code_page(name: str | None) -> Iterator[None]:
    """Within the block, text that is not Unicode is taken to be in this encoding."""
    try:
        is_usable = name is None or "0,a".encode(name) == b"0,a"
    except (LookupError, TypeError, UnicodeError):
        is_usable = False
    if not is_usable:
        cure = "name one such as cp1250 or cp1251; Unicode is recognised without"
        raise CaseError(f"the encoding {name!r} is not a known code page: {cure}")
    token = _code_page.set(name or _code_page.get())
    try:
        yield
    finally:
        _code_page.reset(token)


def code_page() -> str:
    return _code_page.get() or USUAL_CODE_PAGE


def is_guessed(encoding: str) -> bool:
    return encoding == USUAL_CODE_PAGE and _code_page.get() is None


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file or a pipe, unpacked if it is gzipped.

    A pipe gives it only once: to tell its format, look at the bytes, and then use `text_of`.
    """
    try:
        if path.stat().st_size > limit:
            raise too_large(limit)
        with path.open("rb") as raw:
            content = _at_most(raw, limit)
        if content.startswith(b"\x1f\x8b"):
            content = _at_most(gzip.GzipFile(fileobj=io.BytesIO(content)), limit)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise CaseError("the gzip data is damaged or truncated") from None
    except OSError as error:
        raise CaseError(f"cannot be read: {error.strerror or error}") from error
    if not content and path.is_fifo():
        raise CaseError("nothing came through the pipe: its writer failed, or it was read before")
    if not content:
        raise CaseError("the file is empty")
    return content


def is_stream(path: Path) -> bool:
    """Whether a path is a pipe, a device or a descriptor, whose name tells no format."""
    is_descriptor = os.path.dirname(os.path.abspath(path)) in _DESCRIPTOR_FOLDERS
    return os.path.exists(path) and not path.is_dir() and (is_descriptor or not path.is_file())


def _at_most(stream: io.BufferedIOBase, limit: int) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        if size > limit:
            raise too_large(limit)
        chunks.append(chunk)
    return b"".join(chunks)


def too_large(limit: int) -> CaseError:
    return CaseError(f"the file is larger than the limit of {limit // 2**20} MiB")


def read_text(path: Path, limit: int) -> str:
    return text_of(read_bytes(path, limit))


def text_of(content: bytes) -> str:
    """The text in any usual encoding, with each line ending in a line feed."""
    text = _decoded(content).lstrip("\ufeff").rstrip("\x1a")  # DOS's end mark
    if "\0" in text:
        raise CaseError("this is not a text file")
    if not text or text.isspace():
        raise CaseError("the file is empty")
    # The first is what converting a Windows file a second time leaves.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def as_written(content: bytes) -> tuple[str, str]:
    """The text with its own marks and line ends, and the encoding that gives its bytes again.

    Encode with `surrogateescape`, for the bytes that a code page leaves undefined.
    """
    text_of(content)
    if (encoding := _wide_encoding(content)) in ("utf-16", "utf-32"):
        encoding += "-le" if content.startswith(codecs.BOM_UTF16_LE) else "-be"
    try:
        return content.decode(encoding or "utf-8"), encoding or "utf-8"
    except UnicodeDecodeError:
        encoding = "utf-8" if content.startswith(codecs.BOM_UTF8) else code_page()
        return content.decode(encoding, "surrogateescape"), encoding


def _decoded(content: bytes) -> str:
    if encoding := _wide_encoding(content):
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            raise CaseError(f"this is not a text file, or is damaged {encoding.upper()}") from None
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Code pages agree on ASCII, so a wrong guess can garble a name but never a number.
        return content.removeprefix(codecs.BOM_UTF8).decode(code_page(), errors="replace")


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of the first character, which is ASCII, tell.
    return _UNMARKED.get("".join("x" if byte else "0" for byte in content[:4]))
