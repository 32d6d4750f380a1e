"""Smooth functions that owe nothing to a mesh."""

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from hpcshape.arrays import Floats


def spline_basis(points: Floats, origin: Floats, spacing: float) -> sparse.csr_array:
    """By point, the cubic B-splines of a grid. Only those that reach a point have a column."""
    values, columns = np.ones((len(points), 1)), np.zeros((len(points), 1), dtype=np.int64)
    for along in ((points - origin).clip(min=0) / spacing).T:
        count = int(along.max()) + 4
        own = BSpline.design_matrix(along, np.arange(-3.0, count + 1), 3)
        values = (values[..., None] * own.data.reshape(-1, 1, 4)).reshape(len(points), -1)
        columns = (columns[..., None] * count + own.indices.reshape(-1, 1, 4)).reshape(values.shape)
    used = np.unique(columns.ravel(), return_inverse=True)[1]
    return sparse.csr_array((values.ravel(), used, np.arange(len(points) + 1) * values.shape[1]))
