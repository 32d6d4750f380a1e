"""Reads the curves that a DXF drawing shows as solid lines."""

import codecs
import io
import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import ezdxf
import numpy as np
from ezdxf import recover, units
from ezdxf.enums import InsertUnits
from ezdxf.math import BSpline as DxfSpline
from scipy.interpolate import BSpline, make_interp_spline

from hpcshape.arrays import Floats
from hpcshape.cad.brep import UP, Arc, Curve, Line, Spline
from hpcshape.errors import InputError

_COMPOUNDS = ("INSERT", "LWPOLYLINE", "POLYLINE")
_CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE")
_DEEPEST, _MOST_CURVES = 20, 200_000
"""Of blocks within blocks, since one may hold itself; and of all that they unfold to."""
_SAMPLES = 12
"""Of each span of a spline."""


def read_dxf(path: Path, notes: list[str]) -> tuple[list[Curve], float | None]:
    """The curves at z = 0, and the length of the drawing's unit in millimetres if it has one."""
    logging.getLogger("ezdxf").addHandler(logging.NullHandler())
    skipped: Counter[str] = Counter()
    try:
        drawing = _drawing(path)
        curves = []
        for entity in _shown(drawing, drawing.modelspace(), skipped, path):
            curves += _curves(entity, path)
            if len(curves) > _MOST_CURVES:
                raise InputError(f"{path} has over {_MOST_CURVES:,} curves; is it the right file?")
        millimetres = (
            units.conversion_factor(drawing.units, InsertUnits.Millimeters)
            if drawing.units
            else None
        )
    except InputError:
        raise
    except Exception as error:  # A damaged file makes ezdxf raise errors of every kind.
        raise InputError(
            f"{path} is damaged, or is not a DXF file ({error}); export it again"
        ) from None
    kinds = ", ".join(f"{count} {kind}" for kind, count in sorted(skipped.items()))
    if not curves:
        found = f", only {kinds}" * bool(kinds)
        raise InputError(f"{path} has no lines, arcs or splines{found}; export the part's outline")
    notes += [f"{path.name} has entities that are no outline, and are left out: {kinds}."] * bool(
        kinds
    )
    return curves, millimetres


def _drawing(path: Path) -> Any:
    data = path.read_bytes()
    if data.startswith(b"AutoCAD Binary DXF"):
        return ezdxf.readfile(path)
    if b"EOF" not in data[-4096:].upper():
        raise InputError(f"{path} is cut short, or is not a DXF file; export it again")
    return recover.read(io.BytesIO(data.removeprefix(codecs.BOM_UTF8)))[0]


def _shown(
    drawing: Any, entities: Iterable[Any], skipped: Counter[str], path: Path, depth: int = 0
) -> Iterator[Any]:
    if depth > _DEEPEST:
        raise InputError(f"{path} has a block that holds itself; explode its blocks")
    for entity in entities:
        if (kind := entity.dxftype()) not in _COMPOUNDS + _CURVES:
            skipped[kind] += 1
        elif not _is_drawn_solid(drawing, entity):
            skipped[f"hidden or dashed {kind}"] += 1
        elif kind == "INSERT":
            for each in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield from _shown(drawing, each.virtual_entities(), skipped, path, depth + 1)
        elif kind in _COMPOUNDS:
            yield from _shown(drawing, entity.virtual_entities(), skipped, path, depth + 1)
        else:
            yield entity


def _is_drawn_solid(drawing: Any, entity: Any) -> bool:
    """Centre lines and hidden edges are dashed."""
    name, style = entity.dxf.layer, entity.dxf.linetype
    layer = drawing.layers.get(name) if name in drawing.layers else None
    if entity.dxf.invisible or (layer is not None and (layer.is_off() or layer.is_frozen())):
        return False
    if style.upper() == "BYLAYER" and layer is not None:
        style = layer.dxf.linetype
    return (
        style not in drawing.linetypes or not drawing.linetypes.get(style).simplified_line_pattern()
    )


def _curves(entity: Any, path: Path) -> list[Curve]:
    kind, data = entity.dxftype(), entity.dxf

    def flat(points: Any) -> Floats:
        places = np.array([tuple(each) for each in points], dtype=float)
        if not np.isfinite(places).all():
            raise InputError(f"{path} has coordinates that are not finite; export it again")
        if np.ptp(places[:, 2]) > 1e-4 * np.ptp(places, axis=0).max():
            raise InputError(
                f"{path} has a {kind} that leaves the x-y plane; export a flat outline"
            )
        return np.asarray(places * [1, 1, 0])

    if kind == "LINE":
        return [Line(*flat([data.start, data.end]))]
    if kind in ("ARC", "CIRCLE"):
        angles = (data.start_angle, data.end_angle) if kind == "ARC" else (0, 0)
        start, end, _, centre = flat(
            [
                *entity.vertices(np.mod([*angles, angles[0] + 90], 360)),
                entity.ocs().to_wcs(data.center),
            ]
        )
        is_speck = angles[0] != angles[1] and abs(angles[0] - angles[1]) < 1e-6
        return [Arc(start, end, centre, np.sign(data.extrusion.z) * UP)] * (not is_speck)
    tool = entity.construction_tool()
    spline = DxfSpline.from_ellipse(tool) if kind == "ELLIPSE" else tool
    return list(_cubics(flat(spline.control_points), spline))


def _cubics(points: Floats, spline: Any) -> Iterator[Curve]:
    """Any spline, cut at its corners and halved, so that no piece is closed."""
    knots, degree = np.array(spline.knots()), spline.degree
    weights = np.array(spline.weights() or np.ones(len(points)))[:, None]
    curve = BSpline(knots, np.c_[points * weights, weights], degree)
    breaks, counts = np.unique(knots[degree:-degree], return_counts=True)
    cuts = np.union1d(np.flatnonzero(counts >= degree), [0, len(breaks) - 1])
    for first, last in pairwise(cuts):
        shares = np.linspace(first, last, 2 * _SAMPLES * (last - first) + 1)
        places = np.interp(shares, np.arange(len(breaks)), breaks)
        for half in places[: len(places) // 2 + 1], places[len(places) // 2 :]:
            values = curve(half)
            path = values[:, :3] / values[:, 3:]
            if degree == 1:
                yield Line(path[0], path[-1])
            else:
                cubic = make_interp_spline(half, path)
                yield Spline(cubic.c, cubic.t)
