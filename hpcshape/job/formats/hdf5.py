"""Arrays in HDF5 files."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partialmethod
from typing import Any
from unittest.mock import patch

import numpy as np

from hpcshape.job.formats.numbers import DamageError
from hpcshape.job.values import MAX_CELLS


@contextmanager
def without_locks() -> Iterator[None]:
    """Many cluster file systems have no locks. This reaches the files that meshio opens too."""
    import h5py

    with patch.object(h5py.File, "__init__", partialmethod(h5py.File.__init__, locking=False)):
        yield


def read_dataset(dataset: Any) -> np.ndarray:
    """A small file can announce an array of any size, so that is checked first."""
    if dataset.nbytes > 80 * MAX_CELLS:
        raise DamageError(f"{dataset.name} is larger than any mesh that can be used")
    return np.asarray(dataset[()])
