"""A job bound to the mesh that carries its design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcshape.arrays import Indices
from hpcshape.geometry.mesh import Mesh, box_mesh
from hpcshape.geometry.regions import Patch, load_patch
from hpcshape.job.physics import fixed_values
from hpcshape.job.schema import Job
from hpcshape.uncertainty.quantities import Input, random_inputs
from hpcshape.uncertainty.samples import Sampler


@dataclass(frozen=True, eq=False)
class Problem:
    job: Job
    mesh: Mesh

    @classmethod
    def of(cls, job: Job) -> "Problem":
        return cls(job, box_mesh(job.domain.size, job.domain.cells))

    @cached_property
    def inputs(self) -> dict[str, Input]:
        return random_inputs(self.job, self.mesh.bounds)

    @cached_property
    def sampler(self) -> Sampler:
        width = max(each.columns.stop for each in self.inputs.values())
        return Sampler(self.job.sampling.seed, width, self.job.sampling.method)

    @property
    def is_certain(self) -> bool:
        return self.sampler.width == 0

    def patches_on(self, mesh: Mesh) -> list[Patch]:
        """Where each load acts. The job's checks have made sure that each acts somewhere."""
        return [patch for load in self.job.load if (patch := load_patch(mesh, load.box))]

    @cached_property
    def loaded_nodes(self) -> Indices:
        """The nodes that must stay in material."""
        nodes = [patch.nodes for patch in self.patches_on(self.mesh)]
        return np.unique(np.concatenate([np.zeros(0, dtype=int), *nodes]))

    @cached_property
    def supported_nodes(self) -> Indices:
        return np.flatnonzero(fixed_values(self.job.support, self.mesh).any(axis=1))
