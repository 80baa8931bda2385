"""A zip archive of one JSON manifest and .npy arrays, sealed by a SHA-256 in its comment."""

from __future__ import annotations

import hashlib
import json
import math
import os
import shutil
import uuid
import zipfile
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

FORMAT, VERSION = "pygrfdens", 1
_MANIFEST = "manifest.json"
_SEAL_BYTES = 64


class TooNew(Exception):
    """Holds the version of a file from a later release."""


def write(
    path: str | os.PathLike[str], manifest: dict[str, Any], arrays: dict[str, np.ndarray]
) -> None:
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder of path {os.fspath(path)!r} does not exist. Make it.")
    if target.is_dir():
        raise IsADirectoryError(f"path {os.fspath(path)!r} is a folder. Give a file name.")
    if target.exists() and not target.is_file():
        raise OSError(f"path {os.fspath(path)!r} is a device or a pipe. Give a file name.")
    text = json.dumps({"format": FORMAT, "version": VERSION} | manifest, allow_nan=False)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("x+b") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.comment = b"0" * _SEAL_BYTES
                archive.writestr(zipfile.ZipInfo(_MANIFEST), text)
                for name, array in arrays.items():
                    with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, (1, 0), allow_pickle=False)
            seal = _digest(file)
            file.seek(-_SEAL_BYTES, os.SEEK_END)
            file.write(seal)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with open(path, "rb") as file:
        sealed = _digest(file) == file.read()
        try:
            with zipfile.ZipFile(file) as archive:
                members = archive.infolist()
                if any(member.compress_type != zipfile.ZIP_STORED for member in members):
                    raise ValueError("it is compressed")
                manifest = json.loads(archive.read(_MANIFEST))
                version = manifest["version"]
                if manifest["format"] != FORMAT or type(version) is not int or version < 1:
                    raise ValueError("its manifest is of another format")
                if version > VERSION:
                    raise TooNew(version)
                if not sealed:
                    raise ValueError("its checksum does not match")
                room = os.fstat(file.fileno()).st_size
                names = (member.filename for member in members if member.filename != _MANIFEST)
                return manifest, {name: _array(archive, name, room) for name in names}
        except (zipfile.BadZipFile, EOFError, OSError, RuntimeError) as error:
            raise ValueError("it is cut short, altered, or no zip archive") from error


def _array(archive: zipfile.ZipFile, name: str, room: int) -> np.ndarray:
    with archive.open(name) as member:
        if np.lib.format.read_magic(member) != (1, 0):
            raise ValueError(f"{name} is not in version 1.0 of the .npy format")
        try:
            shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        except (SyntaxError, TokenError):
            raise ValueError(f"{name} has no valid header") from None
        if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize > room:
            raise ValueError(f"{name} is not a plain array that fits in the file")
        member.seek(0)
        array = np.lib.format.read_array(member, allow_pickle=False)
    return np.require(array, array.dtype.newbyteorder("="), ["C", "W"])


def _digest(file: IO[bytes]) -> bytes:
    """Of all but the seal, at whose start the file is left."""
    digest, remaining = hashlib.sha256(), file.seek(0, os.SEEK_END) - _SEAL_BYTES
    file.seek(0)
    while remaining > 0 and (block := file.read(min(remaining, 1 << 22))):
        digest.update(block)
        remaining -= len(block)
    return digest.hexdigest().encode()
