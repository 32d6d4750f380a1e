"""Writes files so that a kill or a full disk never leaves half of one."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py

from hpcshape import __version__
from hpcshape.errors import InputError, RunError


class DamagedFileError(InputError):
    """A file does not hold what was written to it."""


def check_destination(path: Path, flag: str, *suffixes: str) -> None:
    """Makes the folder of a file that the user has named. Its suffix guards other kinds of file."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} {path}: end the name in one of {', '.join(suffixes)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        cause = "it is a folder" if path.is_dir() else ""
    except OSError as error:
        cause = str(error.strerror)
    if cause:
        raise InputError(f"{flag} {path}: cannot be written ({cause}); choose another path")


def write_atomically(path: Path, data: bytes, keep_old_as: Path | None = None) -> None:
    """The path holds either its old content or all of the new, whenever the process dies."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if keep_old_as and path.exists():
            path.replace(keep_old_as)
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise RunError(
            f"cannot write {path}: {error.strerror}. What was saved before is intact; "
            "free some space or mend the folder, then repeat the command"
        ) from None
    _sync_folder(path.parent)


@contextmanager
def new_hdf5(path: Path, version: int, keep_old_as: Path | None = None) -> Iterator[h5py.File]:
    """Builds the file in memory, since HDF5 itself copes badly with a full disk."""
    image = io.BytesIO()
    # This layout has checksums on HDF5's own structures.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs["format_version"] = version
        yield file
    write_atomically(path, image.getvalue(), keep_old_as)


@contextmanager
def open_hdf5(path: Path, kind: str, newest_version: int) -> Iterator[h5py.File]:
    """Opens one of our files. Anything unreadable in it raises `DamagedFileError`."""
    try:
        image = io.BytesIO(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if ".h5" not in path.suffixes and image.read(4) != b"\x89HDF":
        advice = "run the job first, and give" if path.suffix.lower() == ".toml" else "give"
        raise InputError(
            f"{path} is not a {kind} of hpcshape; {advice} the run's folder, such as "
            f"runs/{path.stem}"
        )
    try:
        with h5py.File(image, "r") as file:
            version = int(file.attrs["format_version"])
            if version > newest_version:
                raise InputError(
                    f"{path} has format version {version}, but hpcshape {__version__} reads "
                    f"{kind}s up to version {newest_version}; upgrade hpcshape"
                )
            yield file
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError):
        raise DamagedFileError(f"{path} is damaged, or is not a {kind} of hpcshape") from None


def _sync_folder(folder: Path) -> None:
    # Some network file systems cannot sync a folder, and need not.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
