"""Zip archives in memory, within a limit on what they unpack to."""

import io
import zipfile
import zlib

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.reading.decoding import too_large

_MOST_MEMBERS = 1000  # a common grid model of Europe has about four for each of 40 operators
_METHODS = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED  # Python unpacks no others in bounded pieces


def unpacked(content: bytes, limit: int) -> dict[str, bytes]:
    """The files by name. None yields more than its stated size."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if len(members) > _MOST_MEMBERS:
                raise CaseError(f"the archive holds more than {_MOST_MEMBERS} files")
            if sum(member.file_size for member in members) > limit:
                raise too_large(limit)
            if any(member.compress_type not in _METHODS for member in members):
                raise CaseError("the archive's compression is not read; pack it again with deflate")
            return {member.filename: _content(archive, member) for member in members}
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError):
        raise CaseError("this is not a zip archive, or it is damaged or encrypted") from None


def packed(files: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():  # with no date, so that the same files give the same
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)
    return buffer.getvalue()


def _content(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    with archive.open(member) as stream:
        return stream.read(member.file_size)
