"""What a shape is worth on a set of samples."""

from dataclasses import dataclass

from hpcshape.analysis.model import Model
from hpcshape.analysis.response import Response, respond_to_shape
from hpcshape.arrays import Floats
from hpcshape.geometry.level_set import Shape
from hpcshape.optimize.thickness_penalty import surcharge
from hpcshape.uncertainty.risk import risk

_DEFAULT_PENALTY = 1000.0
"""In units of the first objective."""


@dataclass(frozen=True)
class Appraisal:
    """A sample's merit is its compliance times `scale`, plus the volume penalty if there is one."""

    shape: Shape
    response: Response
    mesh_stamp: int
    risk: float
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
        return self.risk + self.volume_term

    @property
    def merits(self) -> Floats:
        return self.response.compliances * self.scale + self.volume_term


def appraise(
    model: Model, level_set: Floats, draws: Floats, penalty: float, is_penalised: bool
) -> Appraisal:
    """`penalty` is the one in force, or 0 before the first iteration.

    `is_penalised` says whether thin material is.
    """
    design, shape = model.problem.job.design, Shape(model.problem.mesh, level_set)
    response = respond_to_shape(model, shape, draws)
    value = risk(model.problem.job.objective, response.compliances)
    with model.team.clock.phase("transport"):
        extra, slopes = surcharge(model.problem, shape.fractions, is_penalised)
    if design.volume_control == "penalty" and not penalty:
        penalty = design.penalty or _DEFAULT_PENALTY * value
    excess = shape.volume - design.volume
    shared = value * slopes / design.volume + penalty * excess * shape.mesh.shares
    scale = 1 + extra / design.volume
    return Appraisal(
        shape, response, model.refined.stamp, value, scale, penalty, penalty * excess**2 / 2, shared
    )
