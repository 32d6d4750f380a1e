"""What a user should know before trusting a run's figures."""

from hpcshape.analysis.problem import Problem
from hpcshape.geometry.level_set import Shape
from hpcshape.geometry.regions import is_point
from hpcshape.optimize.admissible import unsupported_loads
from hpcshape.optimize.state import State

_VOLUME_MISS = 0.002
_LARGE_SHARE = 0.1


def job_warnings(problem: Problem) -> list[str]:
    return [
        f"{name}.{index} acts at a point, where the compliance grows without limit as the mesh is "
        "refined; spread it over a patch"
        for name in ("load", "support")
        for index, region in enumerate(problem.regions(name))
        if problem.job.mesh.adapt and is_point(region)
    ]


def mesh_warnings(state: State) -> list[str]:
    if not state.adaptation or not state.adaptation.limit:
        return []
    return [f"refinement ended at mesh.{state.adaptation.limit}, before it met mesh.tolerance"]


def final_warnings(problem: Problem, state: State, shape: Shape) -> list[str]:
    warnings = [
        f"load.{index} does not reach a support through material; "
        "raise design.volume or use a finer mesh"
        for index in unsupported_loads(problem, shape.level_set)
    ]
    target = problem.job.design.volume
    if abs(shape.volume - target) > _VOLUME_MISS:
        warnings.append(f"the volume is {shape.volume:.4f}, and design.volume asks for {target:g}")
    if state.accuracy and state.accuracy.mesh_error > _LARGE_SHARE:
        warnings.append("the mesh is too coarse for this design; refine it, or set mesh.adapt")
    if state.accuracy and state.accuracy.ersatz_share > _LARGE_SHARE:
        warnings.append("the design leans on the ersatz material; lower material.ersatz")
    return warnings + job_warnings(problem) + mesh_warnings(state)
