"""What a shape is worth on a set of samples."""

from dataclasses import dataclass

from hpcshape.analysis.model import Model, Response
from hpcshape.arrays import Floats
from hpcshape.geometry.level_set import Shape
from hpcshape.optimize.resolution import surcharge

_DEFAULT_PENALTY = 1000.0
"""In units of the first compliance."""


@dataclass(frozen=True)
class Appraisal:
    """A sample's merit is its compliance times `scale`, plus the volume penalty if there is one."""

    shape: Shape
    response: Response
    mesh_stamp: int
    scale: float
    penalty: float
    volume_term: float
    shared: Floats
    """The part of the merit's derivative by the fractions that is the same for all samples."""

    @property
    def compliance(self) -> float:
        return float(self.response.compliances.mean())

    @property
    def objective(self) -> float:
        return self.compliance + self.volume_term

    @property
    def merits(self) -> Floats:
        return self.response.compliances * self.scale + self.volume_term


def appraise(model: Model, level_set: Floats, draws: Floats, penalty: float) -> Appraisal:
    """`penalty` is the one in force, or 0 before the first iteration."""
    design, shape = model.problem.job.design, Shape(model.problem.mesh, level_set)
    response = model.respond_to_shape(shape, draws)
    compliance = float(response.compliances.mean())
    with model.team.clock.phase("transport"):
        extra, slopes = surcharge(shape.mesh, shape.fractions)
    if design.volume_control == "penalty" and not penalty:
        penalty = design.penalty or _DEFAULT_PENALTY * compliance
    excess = shape.volume - design.volume
    shared = compliance * slopes / design.volume + penalty * excess * shape.mesh.shares
    scale = 1 + extra / design.volume
    return Appraisal(
        shape, response, model.refined.stamp, scale, penalty, penalty * excess**2 / 2, shared
    )
