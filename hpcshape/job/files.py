"""The contents of the files that a job names. Checkpoints and results carry a copy."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.geometry.mesh import Mesh, box_mesh, box_nodes
from hpcshape.geometry.regions import BoxRegion, GroupRegion, Region
from hpcshape.job.load_table import WEIGHT, plain_name, read_load_table
from hpcshape.job.memory import Room
from hpcshape.job.mesh_file import read_mesh_file
from hpcshape.job.messages import did_you_mean
from hpcshape.job.schema import Domain, Job, Load, Place

Contents = dict[str, dict[str, Floats]]


@dataclass(frozen=True)
class Files:
    """Reads each file once, and not at all if it was given its contents."""

    contents: Contents = field(default_factory=dict)
    room: Room | None = None

    def mesh(self, domain: Domain) -> Mesh:
        if domain.size and domain.cells:
            self._check_room(box_nodes(domain.cells), len(domain.cells))
            return box_mesh(domain.size, domain.cells)
        arrays = self._mesh_arrays(domain)
        self._check_room(*arrays["points"].shape)
        return Mesh(arrays["points"], arrays["cells"].astype(int))

    def region(self, domain: Domain, place: Place, corners: int) -> Region:
        """Groups of different dimension may share a tag. `corners` says which kind is wanted."""
        if place.box:
            return BoxRegion.between(place.box)
        if not domain.mesh:
            raise InputError(
                "a tag names a group of a mesh file, and this domain is a box; use box"
            )
        arrays, tag = self._mesh_arrays(domain), place.tag or ""
        names = {key: key.partition(":")[2] for key in arrays if ":" in key}
        keys = [key for key, name in names.items() if name == tag]
        keys = keys or [key for key, name in names.items() if name.lower() == tag.strip().lower()]
        if not keys:
            known = sorted(set(names.values()), key=lambda name: (name.isdecimal(), name))
            listed = (
                f"its groups are {', '.join(known[:100])}" if known else "it has none, so use box"
            )
            raise InputError(
                f"{domain.mesh} has no group {tag!r}; {listed}{did_you_mean(tag, known)}"
            )
        return GroupRegion(arrays[min(keys, key=lambda key: abs(int(key[0]) - corners))])

    def table(self, load: Load, dimension: int) -> tuple[Floats, Floats]:
        """The load's force in each row of its table, and the rows' weights."""
        columns = [plain_name(name) for name in load.columns or ["fx", "fy", "fz"][:dimension]]
        known = self.contents.get(str(load.table), {})
        if not set(columns) <= set(known):
            known = read_load_table(Path(str(load.table)), [*(set(known) - {WEIGHT}), *columns])
            self.contents[str(load.table)] = known
        return np.column_stack([known[name] for name in columns]), known[WEIGHT]

    def used_by(self, job: Job) -> Contents:
        """The contents by the keys that name them, so that files may move."""
        return {key: self.contents[path] for key, path in job.paths().items()}

    @classmethod
    def stored_with(cls, paths: dict[str, str], contents: Contents) -> "Files":
        """`paths` holds the value of each key of the job."""
        return cls({paths[key]: arrays for key, arrays in contents.items()})

    def _check_room(self, nodes: int, dimension: int) -> None:
        if self.room:
            self.room.check(nodes * dimension, dimension)

    def _mesh_arrays(self, domain: Domain) -> dict[str, Floats]:
        path = str(domain.mesh)
        if path not in self.contents:
            self.contents[path] = read_mesh_file(Path(path))
        return self.contents[path]
