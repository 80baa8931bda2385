"""A zip archive of one JSON manifest and .npy arrays, sealed by a SHA-256 in its comment."""

from __future__ import annotations

import hashlib
import json
import math
import os
import stat
import uuid
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from pygrfdens.storage.kinds import Stored
from pygrfdens.storage.versions import version_of

_MANIFEST = "manifest.json"
_SEAL_BYTES = 64  # a SHA-256 in hexadecimal


def write(path: str, document: Stored) -> None:
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder of path {path!r} does not exist. Make it.")
    if target.is_dir():
        raise IsADirectoryError(f"path {path!r} is a folder. Give a file name.")
    if target.exists() and not target.is_file():
        raise OSError(f"path {path!r} is a device or a pipe. Give a file name.")
    arrays: dict[str, np.ndarray] = {}
    manifest = document | {"fitted": _map_leaves(document["fitted"], partial(_name, arrays))}
    text = json.dumps(manifest, allow_nan=False)
    draft = target.with_name(f".{uuid.uuid4().hex}.partial")
    # Until it has the old file's permissions, the draft is its owner's alone.
    opener = partial(os.open, mode=0o600 if target.exists() else 0o666)
    try:
        with open(draft, "x+b", opener=opener) as file:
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
        _replace(target, draft)
    finally:
        draft.unlink(missing_ok=True)


def _replace(target: Path, draft: Path) -> None:
    """Put the draft in the target's place, with the permissions that the target had."""
    if not target.exists():
        draft.replace(target)
        return
    mode = stat.S_IMODE(target.stat().st_mode)
    is_read_only = not mode & stat.S_IWUSR
    draft.chmod(mode | stat.S_IWUSR)  # Windows could not delete a read-only draft
    try:
        draft.replace(target)
    except PermissionError:
        if not is_read_only:
            raise
        target.chmod(mode | stat.S_IWUSR)  # nor will it replace a read-only file
        draft.replace(target)
    finally:
        if is_read_only:
            target.chmod(mode)


def read(path: str) -> Stored:
    """The manifest, with each array in its place. Only a file of ours is read to its end."""
    if Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir()):
        raise OSError(f"path {path!r} is a device or a pipe. Give a file name.")
    with open(path, "rb") as file:
        try:
            seal = _seal(file)
            with zipfile.ZipFile(file) as archive:
                if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
                    raise ValueError("it is compressed")
                manifest = json.loads(archive.read(_MANIFEST))
                version_of(manifest)
                if _digest(file) != seal:
                    raise ValueError("its checksum does not match")
                room, names = os.fstat(file.fileno()).st_size, set(archive.namelist())

                def fetch(leaf: Any, name: str) -> Any:
                    return _array(archive, name, room) if leaf == name and name in names else leaf

                return manifest | {"fitted": _map_leaves(manifest["fitted"], fetch)}
        except (zipfile.BadZipFile, EOFError, OSError, RuntimeError) as error:
            raise ValueError("it is cut short, altered, or no zip archive of ours") from error


def _map_leaves(node: Any, function: Callable[[Any, str], Any], trail: tuple[str, ...] = ()) -> Any:
    """`function` gets each leaf, and the name of the member that an array in its place has."""
    if isinstance(node, dict):
        return {key: _map_leaves(child, function, (*trail, key)) for key, child in node.items()}
    if isinstance(node, list):
        return [_map_leaves(child, function, (*trail, str(k))) for k, child in enumerate(node)]
    return function(node, "/".join(trail) + ".npy")


def _name(arrays: dict[str, np.ndarray], leaf: Any, name: str) -> Any:
    if not isinstance(leaf, np.ndarray):
        return leaf
    arrays[name] = leaf
    return name


def _seal(file: IO[bytes]) -> bytes:
    # A zip archive ends with its comment's length in two bytes, and then the comment.
    file.seek(-2 - _SEAL_BYTES, os.SEEK_END)
    if int.from_bytes(file.read(2), "little") != _SEAL_BYTES:
        raise zipfile.BadZipFile
    return file.read(_SEAL_BYTES)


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
        return np.lib.format.read_array(member, allow_pickle=False)


def _digest(file: IO[bytes]) -> bytes:
    """Of all but the seal, at whose start the file is left."""
    digest, remaining = hashlib.sha256(), file.seek(0, os.SEEK_END) - _SEAL_BYTES
    file.seek(0)
    while remaining > 0 and (block := file.read(min(remaining, 1 << 22))):
        digest.update(block)
        remaining -= len(block)
    return digest.hexdigest().encode()
