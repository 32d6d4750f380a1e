"""Level sets of round struts, for tests that need a part but no optimiser."""

import numpy as np


def to_segment(points, start, end):
    along = np.subtract(end, start)
    shares = ((points - start) @ along / (along @ along)).clip(0, 1)
    return np.linalg.norm(points - start - shares[:, None] * along, axis=1)


def truss(problem, radius):
    """Three struts from the leg's foot to its wall."""
    axes = [0, 2] if problem.mesh.dimension == 2 else [0, 1, 2]
    foot, knee, low, high = np.array(
        [[0.95, 0.5, 0], [0.8, 0.42, 1.4], [0, 0.3, 1.6], [0, 0.6, 1.93]]
    )[:, axes]
    struts = (foot, knee), (knee, high), (foot, low)
    return np.min([to_segment(problem.mesh.points, *ends) for ends in struts], axis=0) - radius
