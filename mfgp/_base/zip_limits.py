"""Refusing a ZIP archive that is built to exhaust memory, from its directory alone."""

from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

_MOST_RATIO = 200
_HARMLESS_BYTES = 1 << 24


def packing_fault(archive: ZipFile, size: int) -> str | None:
    """`size` is that of the archive's own file."""
    members = archive.infolist()
    if any(member.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for member in members):
        return "is compressed by a method other than deflate"  # which unpack without bound, whatever size they state
    if any(member.compress_size > 1.1 * member.file_size + 1024 for member in members):
        return "understates the size of its parts"
    if sum(member.file_size for member in members) > max(_HARMLESS_BYTES, _MOST_RATIO * size):
        return f"unpacks to over {_MOST_RATIO} times its size"
    return None
