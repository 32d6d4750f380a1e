"""The least thickness that a job asks for, and whether its mesh and its volume can give it."""

from collections.abc import Iterator

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.patches import load_patch
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import Region, nodes_in
from hpcshape.job.messages import Mistake
from hpcshape.job.schema import Design

_DEFAULT_CELLS = {2: 1.2, 3: 1.0}
"""By dimension. In a grid these are 1.2 and 1.1 of its spacing."""
_AMPLE_CELLS = 1.2
_FINE_SHARE = 0.1
"""A thickness is resolved if the cells in this share of the domain are no larger."""


def least_thickness(design: Design, mesh: Mesh) -> Floats:
    """At each node. Where the cells are larger than what was asked, it is one cell."""
    if design.min_thickness:
        return np.maximum(design.min_thickness, mesh.sizes)
    return _DEFAULT_CELLS[mesh.dimension] * mesh.sizes


def thickness_mistakes(
    asked: float, volume: float | None, base: Refined, regions: dict[str, Region]
) -> Iterator[Mistake]:
    """`regions` are the job's valid places, by dotted key."""
    mesh, key = base.mesh, "design.min_thickness"
    finest, width = mesh.size_quantile(_FINE_SHARE), np.ptp(mesh.bounds, axis=0).min()
    if asked < finest * (1 - 1e-3):
        yield Mistake(
            key,
            f"cells of size {finest:.4g} cannot resolve a thickness of {asked:g}; ask for "
            f"{_AMPLE_CELLS * finest:.3g}, or use cells of size {asked / _AMPLE_CELLS:.3g}",
        )
    elif asked > width:
        yield Mistake(key, f"the domain is only {width:g} across; ask for less than that")
    elif volume and (needed := least_volume(asked, base, regions)) > volume:
        yield Mistake(
            key,
            f"material this thick under the loads and on to a support fills {needed:.3g} of the "
            f"domain or more, and design.volume is {volume:g}; raise the volume, or ask for less",
        )


def least_volume(thickness: float, base: Refined, regions: dict[str, Region]) -> float:
    """A lower bound: for any one load, a straight bar to a support, or a wall under the load."""
    mesh = base.mesh
    held = [nodes_in(region, base) for key, region in regions.items() if key.startswith("support")]
    if not held:
        return 0.0
    supports, least = search_tree(mesh.points[np.any(held, axis=0)]), 0.0
    widths = np.sort(np.ptp(mesh.bounds, axis=0))[:-1].clip(max=thickness)
    section = widths.prod() * (1 if mesh.dimension == 2 else np.pi / 4)
    for key, region in regions.items():
        if key.startswith("load") and (patch := load_patch(base, region)):
            # Only a flat patch is sure to have all of its wall inside the domain.
            wall = widths[0] * np.linalg.norm(patch.weights @ patch.area_normals)
            least = max(least, section * supports.query(patch.points)[0].max(), wall)
    return float(least / mesh.domain_volume)
