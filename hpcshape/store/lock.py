"""One run in each folder. The kernel holds the lock, so a dead run cannot leave it behind."""

import fcntl
import time
from pathlib import Path
from typing import IO

from hpcshape.errors import InputError, print_warning

_NAME = ".lock"
_ATTEMPTS = 20


def lock_folder(folder: Path) -> IO[bytes]:
    """Makes the folder if need be. It stays locked until the returned file is closed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / _NAME).open("a+b")
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be used as a folder ({error.strerror}); choose another with --out"
        ) from None
    # `is_locked` takes the lock for an instant, and a killed run needs a moment to go.
    for _ in range(_ATTEMPTS):
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.05)
            continue
        except OSError:
            print_warning(f"{folder} is on a file system without locks; start only one run in it")
        return file
    file.close()
    raise InputError(
        f"{folder} is in use by another run; stop that one, or choose another with --out"
    )


def is_locked(folder: Path) -> bool:
    try:
        with (folder / _NAME).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
