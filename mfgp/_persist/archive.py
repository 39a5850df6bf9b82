"""The container of every file that mfgp saves: a zip of one JSON document and its arrays. Nothing in it is code."""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mfgp._base.atomic import atomic_write
from mfgp._base.errors import InputError, ModelFileError
from mfgp._base.zip_limits import packing_fault
from mfgp._persist.migrations import migrate
from mfgp._persist.schema import VERSION

KINDS = ("kriging", "kriging-columns", "ekr", "field")
RESULTS = ("calibration", "inference")  # the kinds of file that hold models inside a result
_DOCUMENT = "model.json"
_ARRAY_TYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}
_MOST_DOCUMENT_BYTES = 2**24
_MOST_BYTES = 2**34
_TOO_LARGE = "more than a model file may: 16 MiB of JSON, 16 GiB in all"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError)
_MALFORMED = (LookupError, ValueError, TypeError, AttributeError, ArithmeticError, AssertionError, RecursionError)


def write_archive(path: str | os.PathLike[str], kind: str, content: Mapping[str, Any]) -> None:
    """Write `content`, which is JSON data with arrays anywhere in it, to an archive of this kind."""
    arrays: list[Any] = []

    def refer(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"{type(value).__name__} cannot be saved")
        arrays.append(value.astype(_ARRAY_TYPES[value.dtype.kind], copy=False))
        return {"array": f"{len(arrays) - 1}.npy"}

    header = {"format": "mfgp", "version": VERSION, "kind": kind}
    document = json.dumps({**header, **content}, default=refer, indent=1)
    # What could not be opened again must not be saved. An array's header takes 128 bytes.
    if len(document) > _MOST_DOCUMENT_BYTES or len(document) + sum(one.nbytes + 128 for one in arrays) > _MOST_BYTES:
        raise InputError(f"{os.fspath(path)} would hold {_TOO_LARGE}. Save fewer rows or responses in each file.")
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), document)  # undated, so equal models give equal files
        for index, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{index}.npy"), "w", force_zip64=True) as member:
                by_rows = np.asarray(array, order="C")  # however it lies in memory, so that it is written one way
                np.lib.format.write_array(member, by_rows, version=(1, 0), allow_pickle=False)


@contextmanager
def read_archive(path: str | os.PathLike[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Open an archive, and yield its kind and its content in the current format.

    An error in interpreting the content is reported as damage to the file.
    """
    name = os.fspath(path)
    try:
        with Path(path).open("rb") as stream:
            content = _read(stream, name)
    except OSError as error:
        raise ModelFileError(f"Cannot read {name}: {error.strerror or error}.") from error
    try:
        _, version, kind = (content.pop(key) for key in ("format", "version", "kind"))
        for nested in content["models"] if kind in RESULTS else ():
            nested["content"] = migrate(nested["content"], nested["kind"], version)
        yield kind, migrate(content, kind, version) if kind in KINDS else content
    except InputError:
        raise
    except _MALFORMED as error:
        raise _damaged(name, error) from error


def _damaged(name: str, error: Exception) -> ModelFileError:
    return ModelFileError(f"{name} is truncated or damaged ({error}). Restore it from a copy, or fit the model again.")


def _read(stream: io.BufferedReader, name: str) -> dict[str, Any]:
    foreign = ModelFileError(f"{name} is not an mfgp model file.")
    if stream.read(2) != b"PK":
        raise foreign
    try:
        with zipfile.ZipFile(stream) as archive:
            if _DOCUMENT not in archive.namelist():
                raise foreign
            sizes = {member.filename: member.file_size for member in archive.infolist()}
            if sizes[_DOCUMENT] > _MOST_DOCUMENT_BYTES or sum(sizes.values()) > _MOST_BYTES:
                raise ModelFileError(f"{name} unpacks to {_TOO_LARGE}.")
            if fault := packing_fault(archive, os.fstat(stream.fileno()).st_size):
                raise ModelFileError(f"{name} {fault}, which a model file may not. Use the file as mfgp saved it.")
            text = archive.read(_DOCUMENT)
            header = json.loads(text)
            if not isinstance(header, dict) or header.get("format") != "mfgp":
                raise foreign
            if type(header["version"]) is not int or header["version"] < 1:
                raise ValueError(f"its version is {header['version']!r}")
            if header["version"] > VERSION:
                raise ModelFileError(
                    f"{name} has format version {header['version']}, which is newer than this mfgp reads "
                    f"(up to {VERSION}). Upgrade mfgp."
                )
            unread = set(sizes)

            def resolve(node: dict[str, Any]) -> Any:
                if node.keys() != {"array"}:
                    return node
                unread.remove(node["array"])  # once each, or a small file could ask for endless memory
                return _array(archive.read(node["array"]))

            content: dict[str, Any] = json.loads(text, object_hook=resolve)
            return content
    except InputError:
        raise
    except (*_DAMAGE, *_MALFORMED) as error:
        raise _damaged(name, error) from error


def _array(data: bytes) -> Any:
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.str not in _ARRAY_TYPES.values() or math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise ValueError("an array has the wrong type or size")
    return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape, order="F" if fortran else "C").copy()
