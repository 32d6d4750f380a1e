"""Writes a profile as DXF."""

import io

import ezdxf
import numpy as np

from hpcshape.cad.brep import Arc, Line
from hpcshape.cad.profile import Region

_UNITS = {25.4: 1, 1.0: 4, 10.0: 5, 1000.0: 6}
"""By a unit's length in millimetres, its code."""


def dxf(regions: list[Region], millimetres: float) -> bytes:
    """In release 2000, the first with splines and units. Holes come first, as a cutter needs."""
    drawing = ezdxf.new("R2000", units=_UNITS[millimetres])
    space = drawing.modelspace()
    for curve in (curve for region in regions for ring in region[::-1] for curve in ring):
        if isinstance(curve, Line):
            space.add_line(curve.start, curve.end)
        elif not isinstance(curve, Arc):
            space.add_open_spline(curve.points, 3, curve.knots.tolist())
        elif np.array_equal(curve.start, curve.end):
            space.add_circle(curve.centre, curve.radius)
        else:
            ends = np.array([curve.start, curve.end])[:: int(curve.axis[2])] - curve.centre
            start, end = np.degrees(np.arctan2(ends[:, 1], ends[:, 0])) % 360
            space.add_arc(curve.centre, curve.radius, start, end)
    text = io.StringIO()
    drawing.write(text)
    return drawing.encode(text.getvalue())
