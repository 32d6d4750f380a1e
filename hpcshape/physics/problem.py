"""A job bound to its files, and to the mesh that carries its design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce, wraps
from itertools import compress, islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, Operator, any_in_row
from hpcshape.geometry.body import Body
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.nearest import search_tree
from hpcshape.geometry.outlines import Outline
from hpcshape.geometry.patches import Patch, load_patch
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import Region, covering_nodes, nodes_in
from hpcshape.geometry.restraints import Restraints, anchors
from hpcshape.geometry.starts import resample
from hpcshape.geometry.symmetry import Image, on_part, symmetriser
from hpcshape.job.document import Document, flatten, parse_setting
from hpcshape.job.files import Contents, Files
from hpcshape.job.formats.cad import has_exact_faces, within_curves
from hpcshape.job.load_table import rows_of
from hpcshape.job.memory_limit import Limits
from hpcshape.job.mounts import Mount, mount_of
from hpcshape.job.placement import region_of, regions_of
from hpcshape.job.reading import build_job, load_job
from hpcshape.job.schema import Job
from hpcshape.job.thickness import least_thickness
from hpcshape.job.values import axes_of
from hpcshape.uncertainty.quantities import Input, random_inputs
from hpcshape.uncertainty.rows import Rows
from hpcshape.uncertainty.samples import Sampler

T = TypeVar("T")
_SIDES = {"solid": 1, "void": -1}


@dataclass(frozen=True, eq=False)
class Problem:
    job: Job
    files: Files
    mesh: Mesh
    whole: "Problem | None" = None
    """The job's own, if this one of `subproblems` stands in for it."""
    zone: Indices | None = None
    """The numbers there of the `undivided` one's nodes, unless it has a grid of its own."""
    part_of: "Problem | None" = None
    """The same on its whole mesh, if `mesh` is one rank's part. Its methods are then collective."""

    @property
    def undivided(self) -> "Problem":
        return self.part_of or self

    @property
    def home(self) -> "Problem":
        """On the job's own mesh."""
        return self.whole or self.undivided

    @classmethod
    def of(cls, job: Job, files: Files | None = None) -> "Problem":
        files = files or Files()
        return cls(job, files, files.mesh(job.domain))

    @classmethod
    def load(cls, path: Path, settings: Sequence[str] = (), limits: Limits = ()) -> "Problem":
        """A mesh that is too large for the memory `limits` of a run is refused unbuilt."""
        files = Files(limits=limits)
        return cls.of(load_job(path, settings, files), files)

    @classmethod
    def restore(
        cls, document: Document, contents: Contents, source: Path, settings: Sequence[str] = ()
    ) -> "Problem":
        """From what a checkpoint or a result holds. It needs none of the job's files."""
        files = Files.stored_with(flatten(document), contents)
        return cls.of(build_job(document, str(source), map(parse_setting, settings), files), files)

    @cached_property
    def memo(self) -> dict[object, Any]:
        """What other modules have worked out from this problem. It is freed with the problem."""
        return {}

    def forget(self) -> None:
        """Frees what only the iterations need. That is built again if it is needed."""
        self.memo.clear()
        self.mesh.forget_operators()

    @cached_property
    def base(self) -> Refined:
        return Refined.replay(self.mesh)

    @cached_property
    def smooth_nodes(self) -> Indices:
        """Those at which the domain's outline is known to have no kink."""
        domain = self.job.domain
        is_drawn = domain.mesh and has_exact_faces(Path(domain.mesh)) and self.mesh.dimension == 2
        return within_curves(self.files.groups(domain) if is_drawn else {})

    @cached_property
    def inputs(self) -> dict[str, Input]:
        return random_inputs(self.job, self.files, self.mesh.bounds)

    @cached_property
    def sampler(self) -> Sampler:
        width = max(each.columns.stop for each in self.inputs.values())
        blends = tuple((each.columns, each.blend) for each in self.inputs.values() if each.blend)
        return Sampler(self.job.sampling.seed, width, self.job.sampling.method, blends)

    @cached_property
    def tables(self) -> dict[str, Rows]:
        """By path. The loads that share a table take the same row."""
        found: dict[str, Rows] = {}
        for load in self.job.load:
            if path := load.table:
                loads, weights = rows_of(load, self.mesh.dimension, self.files)
                loads = np.c_[found[path].loads, loads] if path in found else loads
                found[path] = Rows(self.inputs[f"table.{path}"].columns.start, loads, weights)
        return found

    @property
    def is_certain(self) -> bool:
        return self.sampler.width == 0

    def regions(self, name: str) -> list[Region]:
        """Those of the job's supports, loads, masses, solids or voids. See `frozen`."""
        if name not in self._regions:
            self._regions[name] = [each for regions in self._by_table(name) for each in regions]
        return self._regions[name]

    def _by_table(self, name: str) -> list[list[Region]]:
        where = self.job.domain, self.mesh, self.files
        return [regions_of(name, each, *where) for each in getattr(self.job, name)]

    def frozen(self, name: str) -> dict[str, list[Region]]:
        """The solids' or the voids' regions by key. Material around several faces has several."""
        regions = iter(self.regions(name))
        counts = self.home._solid_counts if name == "solid" else [1] * len(self.job.void)
        return {f"{name}.{i}": list(islice(regions, count)) for i, count in enumerate(counts)}

    @cached_property
    def _solid_counts(self) -> list[int]:
        return list(map(len, self._by_table("solid")))

    @cached_property
    def _regions(self) -> dict[str, list[Region]]:
        return {}

    @cached_property
    def limit_regions(self) -> list[Region | None]:
        return [
            region_of("limit", each, self.job.domain, self.mesh, self.files)
            if each.has_place
            else None
            for each in self.job.limit
        ]

    def patches_on(self, refined: Refined) -> list[Patch]:
        """Where each load acts. The job's checks have made sure that each acts somewhere."""
        if self.part_of and not refined.rounds:
            return [replace(each, part=refined.mesh) for each in self.part_of.patches]
        regions = self.undivided.regions("load")
        return [patch for region in regions if (patch := self.patch_on(refined, region))]

    def patch_on(self, refined: Refined, region: Region) -> Patch | None:
        """For a region of the `undivided` problem. Every rank has all of its patch."""
        if not (undivided := self.part_of):
            return load_patch(refined, region)
        mesh, patch = undivided.mesh, load_patch(undivided.base, region)
        if patch and refined.rounds:
            # Only the cells around it need be split.
            cells = np.flatnonzero(any_in_row(np.isin(mesh.cells, patch.nodes)))
            near = Refined(Mesh(mesh.points, mesh.cells[cells]), undivided.base.prolongation, cells)
            near = reduce(Refined.bisected, refined.rounds, near)
            patch = load_patch(
                Body(near.mesh, near.prolongation, near.ancestors, design=mesh), region
            )
        return patch and replace(patch, part=refined.mesh)

    def mass_patches_on(self, refined: Refined) -> list[Patch]:
        regions = self.undivided.regions("mass")
        return [patch for region in regions if (patch := self.patch_on(refined, region))]

    @cached_property
    def mounts(self) -> list[Mount]:
        """Of each support."""
        if self.home is not self:
            return self.home.mounts
        pairs = zip(self.job.support, self.regions("support"), strict=True)
        return [mount_of(support, region, self.base) for support, region in pairs]

    def supports_on(self, refined: Refined, degree: int = 1) -> list[tuple[Mount, Indices]]:
        """Each support's mount, and its nodes among `mesh.nodes(degree)`."""
        nodes = (np.flatnonzero(nodes_in(x, refined, degree)) for x in self.regions("support"))
        return list(zip(self.mounts, nodes, strict=True))

    def held_on(self, refined: Refined, degree: int = 1) -> Mask:
        """The nodes that any support holds in any way."""
        held = np.zeros(len(refined.mesh.nodes(degree)), dtype=bool)
        for _, nodes in self.supports_on(refined, degree):
            held[nodes] = True
        return held

    def fixed_on(self, refined: Refined, degree: int = 1) -> Mask:
        """Which displacement values are prescribed outright, by node and axis."""
        fixed = np.zeros(refined.mesh.nodes(degree).shape, dtype=bool)
        for mount, nodes in self.supports_on(refined, degree):
            fixed[nodes[:, None], mount.axes] |= mount.kind == "fixed"
        if self.job.analysis.inertia_relief:
            fixed[anchors(self.patches_on(refined), refined.mesh)] = True
        return fixed

    def restraints_on(self, refined: Refined, degree: int = 1) -> Restraints:
        points = refined.mesh.nodes(degree)
        found = Restraints.of(points, self.fixed_on(refined, degree))
        for mount, nodes in self.supports_on(refined, degree) if not self.is_clamped else ():
            found += mount.restraints(nodes, points[nodes])
        return found

    @property
    def is_clamped(self) -> bool:
        """Whether `fixed_on` says all about the supports, and no mass is rigid."""
        is_rigid = any(each.rigid for each in self.job.mass)
        return not is_rigid and all(mount.kind == "fixed" for mount in self.mounts)

    @property
    def is_plain(self) -> bool:
        """Whether a stiffness matrix with fixed values, and the forces, say all about a solve."""
        return self.is_clamped and not (self.job.imposes_motion or self.job.analysis.inertia_relief)

    @cached_property
    def patches(self) -> list[Patch]:
        return self.patches_on(self.base)

    @cached_property
    def carried_patches(self) -> list[Patch]:
        """Of the loads and then the masses. Material must join them to the supports."""
        return self.patches + self.mass_patches_on(self.base)

    @cached_property
    def kept_patches(self) -> list[Patch]:
        """Those under which material always stays."""
        supports = zip(self.job.support, self.undivided.regions("support"), strict=True)
        patches = [self.patch_on(self.base, region) for x, region in supports if x.keeps_material]
        return self.carried_patches + [patch for patch in patches if patch]

    @cached_property
    def loaded_nodes(self) -> Indices:
        """Those of the `kept_patches`, and all that a pin or a rigid mass takes in."""
        nodes = [np.zeros(0, dtype=int), *(patch.nodes for patch in self.kept_patches)]
        is_kept = [x.keeps_material for x in self.job.support] + [x.rigid for x in self.job.mass]
        for region in compress(self.regions("support") + self.regions("mass"), is_kept):
            nodes.append(np.flatnonzero(nodes_in(region, self.base)))
        return np.unique(np.concatenate(nodes))

    @cached_property
    def distance_to_loads(self) -> Floats:
        """From each node to the nearest loaded one or its image. Beyond the next, infinite."""
        points, reach = self.mesh.points, 1.999 * self.mesh.sizes
        loaded = search_tree(points[self.with_images(self.loaded_nodes)])
        distances = loaded.query(points, distance_upper_bound=reach.max())[0]
        return np.where(distances < reach, distances, np.inf)

    @cached_property
    def min_thickness(self) -> Floats:
        """The least thickness at each node."""
        return least_thickness(self.job.design, self.mesh)

    @cached_property
    def typical_thickness(self) -> float:
        return float(np.median(self.undivided.min_thickness))

    @cached_property
    def thickness_in_cells(self) -> float:
        return float(np.median(self.min_thickness / self.mesh.sizes))

    @property
    def thickness_resolution(self) -> float:
        """From 0 at 1.5 cells, where a mesh cannot shape a member's section, to 1 at 2.5."""
        return float(np.clip(self.thickness_in_cells - 1.5, 0, 1))

    @cached_property
    def supported_nodes(self) -> Indices:
        return np.flatnonzero(self.held_on(self.base) | self.fixed_on(self.base).any(axis=1))

    @cached_property
    def turns(self) -> list[Image]:
        """Those of a cyclic symmetry, without the identity."""
        cyclic = self.job.design.cyclic
        return cyclic.rotations((self.whole or self).mesh.bounds) if cyclic else []

    @cached_property
    def mirroring(self) -> sparse.csr_array:
        """The `undivided` problem's `symmetriser`."""
        return symmetriser(self.mesh, axes_of(self.job.design.symmetry or ""), self.turns)

    @cached_property
    def symmetriser(self) -> sparse.csr_array | Operator:
        """Averages nodal values with their mirror images."""
        if self.part_of and (self.job.design.symmetry or self.turns):
            return on_part(self.part_of.mirroring, self.mesh)
        return self.mirroring

    @cached_property
    def _outlines(self) -> dict[str, list[Outline | None]]:
        if self.whole and self.zone is not None:
            return self.whole._outlines
        return {
            name: [
                Outline.of(each, side, self.mesh, bool(self.turns)) for each in self.regions(name)
            ]
            for name, side in _SIDES.items()
        }

    @cached_property
    def outlines(self) -> list[Outline]:
        """Of the frozen regions that keep their exact shape, and of their mirror images."""
        found = [each for outlines in self._outlines.values() for each in outlines if each]
        found += [each.turned(turn) for turn in self.turns for each in found]
        for axis in axes_of(self.job.design.symmetry or ""):
            found += [each.mirrored(axis, (self.whole or self).mesh.bounds) for each in found]
        return found

    def beyond_outlines(self, name: str, points: Floats) -> Floats:
        """The signed distance from the nearest exact "solid" or "void"."""
        distances = [each.distances(points) for each in self.outlines if each.side == _SIDES[name]]
        return np.min([np.full(len(points), np.inf), *distances], axis=0)

    def beyond_frozen(self, points: Floats) -> Floats:
        return np.minimum(*(self.beyond_outlines(name, points) for name in _SIDES))

    def covered_nodes(self, name: str) -> Mask:
        """Of the other solids or voids, which take whole cells."""
        if (key := ("covered", name)) not in self.memo:
            pairs = zip(self.regions(name), self._outlines[name], strict=True)
            self.memo[key] = covering_nodes([r for r, exact in pairs if not exact], self.mesh)
        return self.with_images(self.memo[key])

    @cached_property
    def solid_nodes(self) -> Mask:
        return self._frozen_nodes("solid")

    @cached_property
    def void_nodes(self) -> Mask:
        return self._frozen_nodes("void")

    def _frozen_nodes(self, name: str) -> Mask:
        is_inside = self.beyond_outlines(name, self.mesh.points) <= self.mesh.tolerance
        return is_inside | self.covered_nodes(name)

    def whole_shape(self, level_set: Floats) -> Shape:
        """The same shape on all of the job's own mesh."""
        if self.part_of:
            return self.part_of.whole_shape(self.mesh.halo.whole(level_set))
        shape = Shape(self.mesh, level_set)
        if not self.whole:
            return shape
        mesh = self.whole.mesh
        if self.zone is None:
            return Shape(mesh, resample(shape, mesh.points))
        values = np.full(len(mesh.points), level_set.max(), dtype=level_set.dtype)
        values[self.zone] = level_set
        return Shape(mesh, values)

    def with_images(self, nodes: Mask | Indices) -> Mask:
        """The nodes that their owners name, and those that a symmetric design ties to them."""
        mask = np.zeros(len(self.mesh.points), dtype=bool)
        mask[nodes] = True
        mask = self.mesh.halo.refresh(mask)
        if (images := 2 ** len(self.job.design.symmetry or "") * (1 + len(self.turns))) == 1:
            return mask
        return mask | (self.symmetriser @ mask > 0.5 / images)

    def from_whole(self, values: Floats) -> Floats:
        """This problem's share of values by node of the job's own mesh, unless it is coarser."""
        return self.mesh.halo.share(values if self.zone is None else values[..., self.zone])


def once_per_problem(function: Callable[[Problem], T]) -> Callable[[Problem], T]:
    @wraps(function, updated=())
    def remembered(problem: Problem) -> T:
        if function not in problem.memo:
            problem.memo[function] = function(problem)
        found: T = problem.memo[function]
        return found

    return remembered


def once_by_node(function: Callable[[Problem], Floats]) -> Callable[[Problem], Floats]:
    """For what the job fixes at each node. A rank takes its share of the undivided problem's."""
    undivided = once_per_problem(function)

    @once_per_problem
    @wraps(function, updated=())
    def shared(problem: Problem) -> Floats:
        return problem.mesh.halo.share(undivided(problem.undivided))

    return shared
