"""The contents of the files that a job names. Checkpoints and results carry a copy."""

from dataclasses import dataclass, field
from typing import Any

from hpcshape.arrays import Floats
from hpcshape.geometry.mesh import Mesh, box_mesh, box_nodes
from hpcshape.job.domain import Domain
from hpcshape.job.domain_file import read_domain_file
from hpcshape.job.memory import check_mesh_size
from hpcshape.job.memory_limit import Limits
from hpcshape.job.own_code import OwnCode
from hpcshape.job.schema import Job

Contents = dict[str, dict[str, Floats]]


@dataclass(frozen=True)
class Files:
    """Reads each file once, and not at all if it was given its contents."""

    contents: Contents = field(default_factory=dict)
    limits: Limits = ()
    notes: list[str] = field(default_factory=list)
    """What the user should know about how the files were read."""
    columns: dict[str, list[str]] = field(default_factory=dict)
    """By load table, lines that say what became of each of its columns."""
    code: OwnCode = field(default_factory=OwnCode)

    def mesh(self, domain: Domain) -> Mesh:
        if domain.size and domain.cells:
            self._check_size(box_nodes(domain.cells), len(domain.cells))
            return box_mesh(domain.size, domain.cells)
        arrays = self._mesh_arrays(domain)
        self._check_size(*arrays["points"].shape)
        return Mesh(arrays["points"], arrays["cells"].astype(int))

    def groups(self, domain: Domain) -> dict[str, Floats]:
        """The simplices of each group of the domain's file, by `CORNERS:NAME`."""
        return {key: value for key, value in self._mesh_arrays(domain).items() if ":" in key}

    def used_by(self, job: Job) -> Contents:
        """The contents by the keys that name them, so that files may move.

        Of the user's code they are what it has computed, once it has been imported.
        """
        entries = job.paths() | _mesh_entry(job.domain)
        entries |= {key: each for key, each in job.references().items() if each in self.contents}
        return {key: self.contents[entry] for key, entry in entries.items()}

    @classmethod
    def stored_with(cls, values: dict[str, Any], contents: Contents) -> "Files":
        """`values` holds the value of each key of the job."""
        keys = {f"domain.{name}": name for name in Domain.model_fields}
        domain = {name: values[key] for key, name in keys.items() if key in values}
        entries = values | _mesh_entry(Domain.model_construct(**domain))
        by_entry = {entries[key]: arrays for key, arrays in contents.items() if key in entries}
        return cls(by_entry, code=OwnCode(is_allowed=False))

    def _check_size(self, nodes: int, dimension: int) -> None:
        check_mesh_size(nodes * dimension, dimension, self.limits)

    def _mesh_arrays(self, domain: Domain) -> dict[str, Floats]:
        entry = _mesh_entry(domain)["domain.mesh"]
        if entry not in self.contents:
            self.contents[entry] = read_domain_file(domain, self.limits, self.notes)
        return self.contents[entry]


def _mesh_entry(domain: Domain) -> dict[str, str]:
    """Where `Files.contents` has the mesh. One file gives other meshes with other settings."""
    entry = f"{domain.mesh}, {domain.cell_size}, {domain.merge_nodes}"
    entry += f", {domain.scale}" * bool(domain.scale)
    return {"domain.mesh": entry} if domain.mesh else {}
