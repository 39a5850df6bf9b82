"""Detect a ZIP archive that would exhaust memory, without unpacking it."""

from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

_MOST_RATIO = 200
_HARMLESS_BYTES = 1 << 24


def packing_fault(archive: ZipFile, size: int) -> str | None:
    """Say why an archive is unsafe to unpack, or return None. `size` is the archive file's size in bytes."""
    members = archive.infolist()
    if any(member.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for member in members):
        return "is compressed by a method other than deflate"  # others can unpack beyond their stated size
    if any(member.compress_size > 1.1 * member.file_size + 1024 for member in members):
        return "understates the size of its parts"
    if sum(member.file_size for member in members) > max(_HARMLESS_BYTES, _MOST_RATIO * size):
        return f"unpacks to over {_MOST_RATIO} times its size"
    return None
