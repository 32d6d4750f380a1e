"""Arrays in HDF5 files."""

from typing import Any

import numpy as np

from hpcshape.job.formats.numbers import DamageError
from hpcshape.job.values import MAX_CELLS


def read_dataset(dataset: Any) -> np.ndarray:
    """A small file can announce an array of any size, so that is checked first."""
    if dataset.nbytes > 80 * MAX_CELLS:
        raise DamageError(f"{dataset.name} is larger than any mesh that can be used")
    return np.asarray(dataset[()])
