"""The history's row for a level-set iteration."""

from hpcshape.job.schema import Job
from hpcshape.optimize.comparison import Trial
from hpcshape.optimize.descent import Descent
from hpcshape.optimize.state import State


def iteration_row(
    job: Job, state: State, trial: Trial, descent: Descent, meshes_tried: list[int], unknowns: int
) -> dict[str, float]:
    """`state` has this iteration's visit and mesh, and the history before it."""
    assert state.visit
    index = state.history["computational_index"][-1] if state.history else 0.0
    index += state.sample_size * sum(each**1.5 for each in meshes_tried or [unknowns])
    row = {
        "objective": trial.appraisal.objective,
        "compliance": trial.appraisal.compliance,
        "change": trial.change,
        "volume": trial.appraisal.shape.volume,
        "samples": state.sample_size,
        "rho_it": descent.ratios[0],
        "rho_ot": descent.ratios[1],
        "step_length": state.visit.step.length,
        "travel": state.visit.step.travel,
        "dofs": unknowns,
        "computational_index": index,
    }
    if mesh := state.adaptation:
        combined = mesh.compliance_error + job.mesh.deformation_weight * mesh.deformation_error
        row |= {
            "error_estimate": combined,
            "compliance_error": mesh.compliance_error,
            "deformation_error": mesh.deformation_error,
        }
    return row
