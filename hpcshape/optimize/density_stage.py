"""The first stage: a density method finds the layout that the level set then refines."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.design.density_map import Densities, Filtered
from hpcshape.design.frozen import least_material
from hpcshape.job.schema import SOFT_VOID, Job
from hpcshape.optimize.mma import mma_step
from hpcshape.optimize.program import Linearisation, Program
from hpcshape.optimize.sample_size import relaxed_size
from hpcshape.optimize.starts import crisp_level_set, void_density, with_level_set
from hpcshape.optimize.state import DensityState, State, with_row
from hpcshape.physics.model import Model
from hpcshape.physics.problem import Problem
from hpcshape.sampling.response import estimates, respond_to_fractions
from hpcshape.sampling.terms import LIMITS, OBJECTIVE, VOLUME, terms_of
from hpcshape.uncertainty.importance import ORDINARY
from hpcshape.uncertainty.risk import risk
from hpcshape.uncertainty.samples import Stream
from hpcshape.uncertainty.verdict import quantile

_MOVE_LIMIT = 0.2
"""The usual one of density methods."""
_WIDENING, _NARROWING = 1.2, 0.7
"""Svanberg's factors on the asymptotes: while a variable keeps its direction, and when it turns."""
_LAST_WEB = {2: -4.5, 3: -3}
"""The power of ten of the void's stiffness. In 3D a softer void leaves sheets as thin as lace."""
_CALIBRATION_INTERVAL = 5
_MOST_GREY = 3.5, 10.0
"""A bar of the least thickness is about this many times as soft in the model as it is: where the
mesh does not resolve that thickness, and where it does."""
_MOST_SOFTENING, _MOST_RECOVERY = 0.06, 0.2
"""Of the compliance and of a violated limit, in one step. The approximations hold no farther."""
_STIFFNESS = 0.15
"""See `Program`. A peak says little about most members, so a layout needs more of it."""
_EXPONENTS = 6, 12
_MEAN_EXPONENT = 4
"""Of the power mean from which a peak is estimated."""
_FAINT, _NEAREST = 0.01, 0.02
"""The density that a void one moves as, and the least factor on the distance to the asymptotes."""


@dataclass(frozen=True)
class Continuation:
    """The problem starts convex; then grey is penalised, and last of all projected away."""

    penalisation: float
    sharpness: float
    web: float
    """The stiffness of the void."""
    exponent: int
    """Of the norm that stands for a peak. A low one cares for every member."""

    @classmethod
    def at(cls, job: Job, dimension: int, iteration: int) -> "Continuation":
        progress = (iteration + 1) / job.optimizer.relaxed_iterations
        return cls(
            float(np.interp(progress, [0.1, 0.6], [1, 3])),
            2 ** float(np.interp(progress, [0.6, 1], [0, 3])),
            10 ** float(np.interp(progress, [0.1, 0.6], [-3, _LAST_WEB[dimension]])),
            _EXPONENTS[progress >= 0.6],
        )


def relax(model: Model, state: State) -> State:
    """One iteration. Collective."""
    problem, team, job, own = model.problem, model.team, model.problem.job, state.density
    assert own
    done, size = state.relaxed_iteration, relaxed_size(problem, state.sample_size, team.groups)
    draws = problem.sampler.fresh(Stream.RELAXED, done, size)
    phase = Continuation.at(job, problem.mesh.dimension, done)
    terms = terms_of(problem, size, phase.exponent, True, phase.penalisation)
    filtered = Filtered.of(problem, state.design)
    eroded, nominal, dilated = (filtered.projected(phase.sharpness, side) for side in (-1, 0, 1))
    stiffness = _penalised(problem, phase, eroded, nominal)
    responses = respond_to_fractions(model, terms, stiffness.values, draws, dilated.values)
    risks = np.array([risk(t.measure, r.values) for t, r in zip(terms, responses, strict=True)])
    if job.limit and (done % _CALIBRATION_INTERVAL == 0 or own.exponent != phase.exponent):
        own = replace(
            _calibrated(own, model, phase, nominal, draws, risks), exponent=phase.exponent
        )
    volume, utilisations = problem.mesh.share_of(nominal.values), own.calibration * risks[LIMITS]

    def improved(own: DensityState) -> tuple[Floats, DensityState]:
        slopes = [stiffness.slopes] * (len(terms) - 1) + [dilated.slopes]
        pairs = zip(responses, slopes, strict=True)
        gradients = np.array([filtered.pull_back(each.gradient.mean * s) for each, s in pairs])
        gradients[VOLUME] *= volume / risks[VOLUME]
        functions = _functions(problem, np.r_[risks[:VOLUME], volume], gradients, utilisations, own)
        return _moved(problem, phase, state.design, own, functions)

    design, own = team.on_lead(partial(improved, own))
    moved = replace(state, design=design, density=own)
    if done + 1 == job.optimizer.relaxed_iterations:
        moved = with_level_set(moved, team.on_lead(partial(crisp_level_set, problem, design)))
    row = {"compliance": responses[OBJECTIVE].estimates.mean(), "volume": volume, "samples": size}
    row |= {"objective": Program(job).reported(risks)} if job.objective.is_own else {}
    row |= {"utilisation": utilisations.max()} if job.limit else {}
    row["seconds"] = team.clock.lap()["seconds"]
    history = with_row(state.relaxed_history, row)
    return replace(moved, relaxed_history=history, seconds=state.seconds + row["seconds"])


def _penalised(
    problem: Problem, phase: Continuation, densities: Densities, nominal: Densities
) -> Densities:
    """SIMP: each cell acts with the share rho^p of the material's stiffness."""
    mesh, ersatz, power = problem.mesh, problem.job.material.ersatz, phase.penalisation
    values = (densities.values**power).clip(min=max(phase.web - ersatz, 1e-300))
    if mesh.dimension == 3 and ersatz <= SOFT_VOID:
        # Most of a solid's domain is soon void, and the solves then leave that out.
        values[mesh.to_cells @ (mesh.around_nodes(nominal.values) > void_density(problem)) == 0] = 0
    return Densities(values, power * densities.values ** (power - 1) * densities.slopes)


def _calibrated(
    own: DensityState,
    model: Model,
    phase: Continuation,
    nominal: Densities,
    draws: Floats,
    risks: Floats,
) -> DensityState:
    """Erosion and penalisation make the model too soft. The plain densities say by how much."""
    terms = terms_of(model.problem, len(draws), _MEAN_EXPONENT, is_grey=True)
    found: dict[int, Floats] = {}
    for penalisation, is_flattered in ((1.0, False), (phase.penalisation, True)):
        shares = _penalised(
            model.problem, replace(phase, penalisation=penalisation), nominal, nominal
        )
        chosen = [
            i
            for i, x in enumerate(terms[:VOLUME])
            if x.functional.is_flattered_by_grey == is_flattered
        ]
        if chosen:
            rows = estimates(model, [terms[i] for i in chosen], shares.values, draws)
            found |= dict(zip(chosen, rows, strict=True))
    limits = enumerate(model.problem.job.limit, 1)
    levels = [quantile(found[i], min(x.probability, ORDINARY)) / x.allowed for i, x in limits]
    return replace(
        own,
        calibration=levels / risks[LIMITS],
        plain_compliance=risk(terms[OBJECTIVE].measure, found[OBJECTIVE]),
    )


def _functions(
    problem: Problem, risks: Floats, gradients: Floats, utilisations: Floats, own: DensityState
) -> Linearisation:
    """Where the volume is free, one more constraint keeps members from fading away."""
    job, most_grey = problem.job, np.interp(problem.thickness_resolution, (0, 1), _MOST_GREY)
    found = Program(job, stiffness=_STIFFNESS).linearised(risks, gradients, utilisations)
    found = replace(found, constraints=found.constraints.clip(max=_MOST_RECOVERY))
    if not job.fixed_volume:
        greyness = np.log(risks[OBJECTIVE] / own.plain_compliance / most_grey)
        found = Linearisation(
            np.r_[found.constraints, np.clip(greyness, -_MOST_SOFTENING, _MOST_RECOVERY)],
            np.r_[found.is_equality, False],
            np.vstack([found.gradients, gradients[OBJECTIVE] / risks[OBJECTIVE]]),
        )
    return found


def _moved(
    problem: Problem,
    phase: Continuation,
    design: Floats,
    own: DensityState,
    functions: Linearisation,
) -> tuple[Floats, DensityState]:
    """Asymptotes at twice a density's distance give the step of the optimality criteria method."""
    low, high = (design - _MOVE_LIMIT).clip(min=0), (design + _MOVE_LIMIT).clip(max=1)
    for nodes, density in ((problem.void_nodes, 0), (least_material(problem).level_set < 0, 1)):
        low[nodes] = high[nodes] = density
    last = np.ones(len(design)) if own.asymptotes is None else own.asymptotes
    distances = 2 * np.abs(last) * (design + _FAINT)
    # A frozen variable takes its value at once, however near its asymptotes are.
    start = design.clip(low, high)
    guess = np.resize(own.multipliers, len(functions.constraints))
    halo, move, ours = problem.mesh.halo, np.zeros(len(design)), problem.mesh.halo.own_nodes
    move[ours], multipliers = mma_step(
        replace(functions, gradients=functions.gradients[:, ours]),
        distances[ours],
        (low - start)[ours],
        (high - start)[ours],
        guess,
        halo,
    )
    move = halo.refresh(move)
    signs = np.where(move > 0, 1.0, -1.0)
    factors = np.abs(last) * np.where(signs * last > 0, _WIDENING, _NARROWING)
    # With the projection, a limit's norm curves far more than the approximation knows.
    has_norms = problem.job.limit or problem.job.has_modes
    curvature = phase.sharpness**0.5 * phase.exponent / _MEAN_EXPONENT if has_norms else 1
    asymptotes = signs * factors.clip(_NEAREST, 1 / curvature)
    return start + move, replace(own, asymptotes=asymptotes, multipliers=multipliers)
