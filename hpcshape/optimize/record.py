"""The history's row and the frame of a level-set iteration."""

from dataclasses import replace

from hpcshape.job.sample_sizes import has_cheap_samples, solved_count
from hpcshape.optimize.frames import in_steps, is_framed, with_frame
from hpcshape.optimize.line_search import Verdict
from hpcshape.optimize.program import Program
from hpcshape.optimize.state import State, with_row
from hpcshape.physics.model import Model


def recorded(
    model: Model,
    program: Program,
    state: State,
    verdict: Verdict,
    ratios: tuple[float, float],
    meshes: list[int],
) -> State:
    """`state` has this iteration's mesh and step, and the history before it.

    `meshes` are the unknowns of each mesh that it solved on, and last of the one that it kept.
    """
    job, analysis, size = program.job, verdict.analysis, state.sample_size
    assert state.search
    index = state.history["computational_index"][-1] if state.history else 0.0
    count = size if has_cheap_samples(job) else solved_count(job, size)
    is_mean = job.objective.risk == "mean" and not job.objective.is_signed
    row = {
        "objective": program.reported(analysis.risks),
        "compliance": analysis.risks[0] if is_mean else analysis.responses[0].estimates.mean(),
        "change": verdict.change,
        "volume": analysis.shape.volume,
        "samples": size,
        "rho_it": ratios[0],
        "rho_ot": ratios[1],
        "step_length": state.search.step.length,
        "travel": state.search.step.travel,
        "dofs": meshes[-1],
        "computational_index": index + count * sum(each**1.5 for each in meshes),
    }
    if state.limits:
        row["utilisation"] = state.limits.utilisations.max()
    if mesh := state.adaptation:
        combined = mesh.compliance_error + job.mesh.deformation_weight * mesh.deformation_error
        row |= {
            "error_estimate": combined,
            "compliance_error": mesh.compliance_error,
            "deformation_error": mesh.deformation_error,
        }
    row |= model.team.clock.lap()
    frames = state.frames
    if is_framed(state.iteration) and model.team.leads:
        steps = model.problem.mesh.halo.on_first(in_steps(analysis.shape))
        if steps is not None:
            whole = model.problem.undivided.whole_shape(steps).level_set
            frames = with_frame(frames, state.iteration, whole)
    return replace(
        state,
        history=with_row(state.history, row),
        frames=frames,
        seconds=state.seconds + row["seconds"],
    )
