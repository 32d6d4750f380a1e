"""The second stage: an iteration of the paper's Algorithm 1."""

from dataclasses import replace
from functools import partial

import numpy as np

from hpcshape.arrays import Indices
from hpcshape.optimize.adaptation import adapt
from hpcshape.optimize.analysis import Analysis
from hpcshape.optimize.descent import find_descent, sample_tests
from hpcshape.optimize.line_search import Verdict, line_search
from hpcshape.optimize.motion import move
from hpcshape.optimize.part_check import fallback, followed, for_the_model
from hpcshape.optimize.probation import with_rejected_cut
from hpcshape.optimize.program import Program
from hpcshape.optimize.record import recorded
from hpcshape.optimize.sample_size import filled, tested_size
from hpcshape.optimize.state import LevelSetState, State, Subdomain, undivided
from hpcshape.optimize.stopping import has_volume
from hpcshape.physics.model import Models
from hpcshape.physics.problem import Problem
from hpcshape.sampling.estimates import Goal
from hpcshape.sampling.terms import LIMITS, OBJECTIVE, VOLUME, Term, terms_of
from hpcshape.uncertainty.samples import shared_with_previous

_DEFAULT_PENALTY = 1000.0
"""In units of the first objective."""


def iterate(models: Models, state: State) -> State:
    """Collective."""
    problem, team, job, own = models.problem, models.team, models.problem.job, state.search
    assert own
    # 1. Draw the samples.
    size = filled(problem, state.sample_size, team.groups)
    draws = problem.sampler.overlapping(state.iteration, size)
    terms = terms_of(problem, size)
    # 2. Estimate the errors, and adapt the mesh.
    adaptation, meshes = adapt(
        models, state.adaptation, state.design, draws, _goal(problem, terms, own)
    )
    model = models.of(adaptation.rounds if adaptation else ())
    # 3. Solve the states and the adjoints.
    has_walls = state.iteration >= own.thickness_from
    analysed = partial(Analysis.of, model, terms, draws=draws, has_walls=has_walls)
    analysis = analysed(state.design)
    program = _program(problem, own, analysis)
    # 4. Accept or reject the last step, and bring the limits up to date.
    verdict = line_search(program, analysed, analysis, state, _shared(problem, state))
    analysis = verdict.analysis
    limits = followed(problem, team, state, analysis, verdict.ratios[LIMITS])
    # 5. Solve the deformation problems.
    functions = program.linearised(analysis.risks, analysis.gradients, for_the_model(limits))
    descent = find_descent(
        model, analysis, functions, own.iterate.estimates if own.iterate else None
    )
    # 6. Test the sample size.
    ratios = sample_tests(program, analysis, descent)
    # 7. Choose the step, and transport the level set.
    with team.clock.phase("transport"):
        design, own = team.on_lead(partial(move, problem, own, verdict, descent, state.iteration))
    # 8. Keep the best design, and go back to it if the part has broken unseen by the model.
    own = _with_best(problem, replace(own, penalty=program.penalty), verdict)
    own = with_rejected_cut(problem, own, state, verdict)
    moved = replace(state, sample_size=size, adaptation=adaptation, search=own, limits=limits)
    moved = recorded(model, program, moved, verdict, ratios, meshes or [model.mesh.unknowns])
    moved = replace(moved, design=design, sample_size=tested_size(job.sampling, size, ratios))
    if not state.probation and (earlier := fallback(state.limits, limits)) is not None:
        moved = undivided(replace(moved, search=replace(own, iterate=None)))
        return replace(moved, design=earlier, subdomain=Subdomain())
    return moved


def _with_best(problem: Problem, own: LevelSetState, verdict: Verdict) -> LevelSetState:
    """Only designs of the right volume and thickness compete. With limits, the checks choose."""
    job, shape = problem.job, verdict.analysis.shape
    if job.limit or not verdict.analysis.walls or not has_volume(job, shape.volume):
        return replace(own, best=None)
    if own.best is not None and (setback := own.setback + verdict.change) > 0:
        return replace(own, setback=setback)
    return replace(own, best=shape.level_set, setback=0.0)


def _program(problem: Problem, own: LevelSetState, first: Analysis) -> Program:
    design = problem.job.design
    if design.volume_control != "penalty":
        return Program(problem.job)
    default = _DEFAULT_PENALTY * float(first.risks[OBJECTIVE])
    return Program(problem.job, own.penalty or design.penalty or default)


def _goal(problem: Problem, terms: list[Term], own: LevelSetState) -> Goal:
    """The mesh serves the terms as the Lagrangian weighs them. The volume has no error."""
    count = len(problem.job.limit)
    limits = own.iterate.multipliers[:count] if own.iterate else np.ones(count)
    weights = np.r_[bool(problem.job.fixed_volume) or not limits.any(), limits]
    return list(zip(terms[:VOLUME], weights / weights.sum(), strict=True))


def _shared(problem: Problem, state: State) -> Indices:
    """The samples that the last iteration had too."""
    if problem.is_certain or not state.history:
        return np.zeros(1, dtype=int)
    return shared_with_previous(state.iteration, int(state.history["samples"][-1]))
