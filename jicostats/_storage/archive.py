"""The file format: a ZIP archive of one JSON document and NumPy arrays."""

from __future__ import annotations

import io
import json
import math
import os
import secrets
import shutil
import zipfile
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.lib import format as npy

FORMAT = "jicostats"
VERSION = 2

PathLike: TypeAlias = str | os.PathLike[str]

_DOCUMENT = "state.json"
_KINDS = "biuf"  # of dtype: nothing that could hold a pickle
_INFLATION = 200  # we store members as they are, but a user may have zipped them again


class FormatError(ValueError):
    """A file is not what `write` writes. The message completes "Cannot load …: "."""


def write(path: PathLike, kind: str, state: dict[str, Any]) -> None:
    """Write nested dicts and lists of plain values and arrays, all or nothing."""
    target = Path(path).expanduser().resolve()
    arrays: dict[str, Any] = {}
    document = {"format": FORMAT, "version": VERSION, "kind": kind}
    text = json.dumps(document | {"state": _encode(state, arrays)}, allow_nan=False)
    draft = target.with_name(f".jicostats-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.is_file():
                shutil.copymode(target, draft)
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(zipfile.ZipInfo(_DOCUMENT), text)
                for name, array in arrays.items():
                    with archive.open(name, "w", force_zip64=True) as member:
                        npy.write_array(member, array, (1, 0), allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:  # name the user's file, not the draft
        raise OSError(
            error.errno, error.strerror or str(error), os.fspath(path)
        ) from None
    finally:
        draft.unlink(missing_ok=True)


def read(file: io.BufferedReader) -> tuple[str, dict[str, Any]]:
    """Return the kind and the state. No size is believed that the file cannot hold."""
    start, size = file.read(2), file.seek(0, os.SEEK_END)
    if start != b"PK":
        raise FormatError("it is empty" if not size else "it is not a jicostats file")
    with zipfile.ZipFile(file) as archive:
        if _DOCUMENT not in archive.namelist():
            raise FormatError("it is a ZIP archive, but not a jicostats file")
        if sum(member.file_size for member in archive.infolist()) > _INFLATION * size:
            raise FormatError("it declares far more data than it holds")
        document = json.loads(archive.read(_DOCUMENT))
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise FormatError("it is not a jicostats file")
        if document["version"] not in range(1, VERSION + 1):
            raise FormatError(
                f"it has format version {document['version']!r}, and this release "
                f"reads versions 1 to {VERSION}. Upgrade jicostats to open a newer file"
            )
        return document["kind"], _decode(document["state"], archive, set())


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    """Replace what JSON lacks by objects with a single key that starts with ``$``."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in _KINDS:
            raise TypeError(f"Arrays of dtype {value.dtype} cannot be saved.")
        arrays[name := f"arrays/{len(arrays)}.npy"] = value
        return {"$array": name}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if all(isinstance(key, str) and not key.startswith("$") for key in value):
        return {key: _encode(item, arrays) for key, item in value.items()}
    return {"$items": _encode(list(value.items()), arrays)}


def _decode(value: Any, archive: zipfile.ZipFile, seen: set[str]) -> Any:
    match value:
        case {"$array": str(name)}:
            if name in seen:
                raise FormatError("it declares far more data than it holds")
            seen.add(name)
            return _array(archive, name)
        case {"$float": str(text)}:
            return float(text)
        case {"$items": items}:
            return dict(_decode(items, archive, seen))
        case dict():
            return {key: _decode(item, archive, seen) for key, item in value.items()}
        case list():
            return [_decode(item, archive, seen) for item in value]
    return value


def _array(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as member:
        npy.read_magic(member)
        shape, _, dtype = npy.read_array_header_1_0(member)
        held = archive.getinfo(name).file_size - member.tell()
        if dtype.kind not in _KINDS:
            raise FormatError(f"its array {name} does not hold plain numbers")
        if math.prod(shape) * dtype.itemsize != held:
            raise FormatError(f"its array {name} declares a size that it does not have")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)
