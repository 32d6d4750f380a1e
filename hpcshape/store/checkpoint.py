"""Checkpoints: a job and a state in one HDF5 file, in two generations, with a checksum."""

import json
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, get_args, get_type_hints

import numpy as np

from hpcshape.errors import InputError, print_warning
from hpcshape.job.document import Document
from hpcshape.job.files import Contents
from hpcshape.optimize.state import History, Stage, State
from hpcshape.store.files import DamagedFileError, new_hdf5, open_hdf5
from hpcshape.store.migrations import Arrays, migrated

FORMAT_VERSION = 4
NEWEST, PREVIOUS = "checkpoint.h5", "checkpoint.previous.h5"

_warn_once = cache(print_warning)


@dataclass(frozen=True)
class Checkpoint:
    job: Document
    files: Contents
    state: State
    path: Path
    saved_at: float
    defaulted: list[str]
    """The keys of the job that took the default of their day."""
    layout: dict[str, int]
    """That of the run which saved it, if the file says."""


def save_checkpoint(
    folder: Path,
    job: Document,
    files: Contents,
    state: State,
    defaulted: Sequence[str] = (),
    layout: dict[str, int] | None = None,
) -> None:
    arrays: Arrays = {}
    header: dict[str, Any] = {
        "job": job,
        "defaulted": list(defaulted),
        "layout": layout or {},
        "saved_at": time.time(),
        "state": _pack(state, "", arrays),
    }
    header["files"] = {key: list(contents) for key, contents in files.items()}
    for key, contents in files.items():
        arrays |= {f"{key}.{place}": values for place, values in enumerate(contents.values())}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    with new_hdf5(folder / NEWEST, FORMAT_VERSION, keep_old_as=folder / PREVIOUS) as file:
        file.attrs["checksum"] = _checksum(arrays)
        for name, values in arrays.items():
            file[name] = values


def read_checkpoint(path: Path) -> Checkpoint:
    with open_hdf5(path, "checkpoint", FORMAT_VERSION) as file:
        arrays = {name: file[name][()] for name in file}
        if file.attrs["checksum"] != _checksum(arrays):
            raise ValueError("wrong checksum")
        header = json.loads(arrays["header"].tobytes())
        header, arrays = migrated(header, arrays, int(file.attrs["format_version"]))
        state = _unpack(State, header["state"], "", arrays)
        files = {
            key: {name: arrays[f"{key}.{place}"] for place, name in enumerate(names)}
            for key, names in header["files"].items()
        }
        return Checkpoint(
            header["job"],
            files,
            state,
            path,
            header["saved_at"],
            header["defaulted"],
            header.get("layout", {}),
        )


def latest_checkpoint(folder: Path) -> Checkpoint | None:
    """The newest generation that is whole. None if the folder has no checkpoint at all."""
    damaged: list[str] = []
    for path in (folder / NEWEST, folder / PREVIOUS):
        if path.exists():
            try:
                checkpoint = read_checkpoint(path)
            except DamagedFileError as error:
                damaged.append(str(error))
                continue
            except InputError:
                if path.exists():
                    raise
                continue  # A live run has just renamed it.
            if damaged:
                _warn_once(f"{damaged[0]}; going back to the older {path}")
            return checkpoint
    if damaged:
        raise DamagedFileError(
            f"{'; '.join(damaged)}. Restore a copy, or start again in another folder with --out"
        )
    return None


def _checksum(arrays: Arrays) -> int:
    total = 0
    for name, values in sorted(arrays.items()):
        total = zlib.crc32(f"{name}{values.shape}{values.dtype.str}".encode(), total)
        total = zlib.crc32(values.tobytes(), total)
    return total


def _pack(record: Any, prefix: str, arrays: Arrays) -> dict[str, Any]:
    """The record's plain values. Its arrays go into `arrays`, and a history as one table."""
    plain: dict[str, Any] = {}
    for field in (each for each in fields(record) if each.metadata.get("is_saved", True)):
        value, name = getattr(record, field.name), prefix + field.name
        if isinstance(value, np.ndarray):
            arrays[name] = value
        elif isinstance(value, dict):
            plain[field.name], arrays[name] = list(value), np.array(list(value.values()))
        else:
            plain[field.name] = _pack(value, f"{name}.", arrays) if is_dataclass(value) else value
    return plain


def _unpack(kind: Any, plain: dict[str, Any], prefix: str, arrays: Arrays) -> Any:
    values: dict[str, Any] = {}
    for key, hint in get_type_hints(kind).items():
        name = prefix + key
        nested = next((each for each in (hint, *get_args(hint)) if is_dataclass(each)), None)
        if key not in plain and name not in arrays:
            continue  # An earlier format lacks it, and its default stands for what that meant.
        if hint == History:
            values[key] = dict(zip(plain[key], arrays[name], strict=True))
        elif name in arrays:
            values[key] = arrays[name]
        elif nested and plain[key] is not None:
            values[key] = _unpack(nested, plain[key], f"{name}.", arrays)
        else:
            values[key] = Stage(plain[key]) if hint is Stage else plain[key]
    return kind(**values)
