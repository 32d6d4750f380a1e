"""A design in the formats of printers, cutters and viewers."""

import tempfile
from pathlib import Path

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.body import outlines, surface
from hpcshape.geometry.mesh import Mesh
from hpcshape.store.files import write_atomically

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])
_TEXT_FACET = (
    "facet normal {:.9g} {:.9g} {:.9g}\n outer loop\n"
    + 3 * "  vertex {!r} {!r} {!r}\n"
    + " endloop\nendfacet\n"
)


def is_far_from_origin(points: Floats) -> bool:
    """Whether single precision would move a point by more than a millionth of the whole's size."""
    return bool(np.abs(points).max() * 2.0**-24 > 1e-6 * np.ptp(points, axis=0).max())


def stl(body: Mesh, thickness: float) -> bytes:
    """Binary, unless its single precision would spoil the part. Text holds every digit."""
    triangles = surface(body, thickness)
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    if is_far_from_origin(body.points):
        rows = np.c_[normals, triangles.reshape(-1, 9)].tolist()
        text = "".join(_TEXT_FACET.format(*row) for row in rows)
        return f"solid hpcshape\n{text}endsolid hpcshape\n".encode()
    facets = np.zeros(len(triangles), _FACET)
    facets["normal"], facets["corners"] = normals, triangles
    return b"hpcshape".ljust(80) + len(facets).to_bytes(4, "little") + facets.tobytes()


def svg_origin(bounds: Floats) -> Floats:
    """The place that is drawn at 0, 0. Browsers draw in single precision, whatever the digits."""
    return bounds[0] if is_far_from_origin(bounds) else np.zeros(2)


def svg_path(body: Mesh, bounds: Floats, digits: int = 9) -> str:
    """The outlines as path data. SVG's y points down, so it is negated."""
    origin = svg_origin(bounds)
    return "".join(
        "M" + " ".join(f"{x:.{digits}g},{-y:.{digits}g}" for x, y in polygon - origin) + "Z"
        for polygon in outlines(body)
    )


def svg_frame(bounds: Floats) -> str:
    (left, bottom), (right, top) = bounds - svg_origin(bounds)
    return f"{left:.9g} {-top:.9g} {right - left:.9g} {top - bottom:.9g}"


def svg(body: Mesh, bounds: Floats, millimetres: float = 1.0) -> bytes:
    """At its true size, if the job's unit of length is that many millimetres."""
    width, height = millimetres * np.ptp(bounds, axis=0)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.9g}mm" height="{height:.9g}mm" '
        f'viewBox="{svg_frame(bounds)}">\n'
        f"<desc>The origin is at {svg_origin(bounds).tolist()} in the job's coordinates.</desc>\n"
        f'<path fill-rule="evenodd" d="{svg_path(body, bounds)}"/>\n</svg>\n'
    ).encode()


def write_fields(
    path: Path, body: Mesh, on_nodes: dict[str, Floats], on_cells: dict[str, Floats]
) -> None:
    """VTU or XDMF, by the suffix. ParaView wants three components, also in a plane."""
    import meshio

    def solid(values: Floats) -> Floats:
        return np.pad(values, [(0, 0), (0, 3 - body.dimension)]) if values.ndim == 2 else values

    mesh = meshio.Mesh(
        solid(body.points),
        [("triangle" if body.dimension == 2 else "tetra", body.cells)],
        {name: solid(values) for name, values in on_nodes.items()},
        {name: [values] for name, values in on_cells.items()},
    )
    # XDMF would put its arrays in a second file, which might overwrite the run's result.h5.
    kind = path.suffix.lower()[1:]
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / f"design.{kind}"
        meshio.write(draft, mesh, kind, **({"data_format": "XML"} if kind == "xdmf" else {}))
        write_atomically(path, draft.read_bytes())
