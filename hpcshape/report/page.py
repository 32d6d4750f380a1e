"""The report of a run."""

from hpcshape.job.document import as_toml_file
from hpcshape.physics.problem import Problem
from hpcshape.report import charts
from hpcshape.report.answers import answers
from hpcshape.report.checks import case_table, convergence_table, not_checked
from hpcshape.report.limits import limit_table
from hpcshape.report.load_states import LoadState, load_states
from hpcshape.report.manufacture import breach_picture, rule_table
from hpcshape.report.mesh_picture import mesh_picture
from hpcshape.report.modes import mode_picture, reaction_table
from hpcshape.report.picture import as_png, design_png
from hpcshape.report.probability_words import driver_table
from hpcshape.report.rendering import embedded, render
from hpcshape.report.result_picture import state_pngs
from hpcshape.report.sizing_words import tightest_sentences
from hpcshape.report.stress_words import error_sentences, joint_zone_words, stress_meaning
from hpcshape.report.view_data import iteration_frames, part_view
from hpcshape.report.wording import (
    frequency_sentences,
    headline,
    model_lines,
    objective_lines,
    part_compliance,
)
from hpcshape.store.exports import svg_frame
from hpcshape.store.result import Result
from hpcshape.store.summary import Figures, limits_of, part_of


def run_page(problem: Problem, result: Result) -> str:
    states, is_plane = load_states(problem, result), problem.mesh.dimension == 2
    part, limits = part_of(result.summary), limits_of(result.summary)
    figures = {
        "Histories": charts.histories(result.history),
        "The model's compliance on fresh samples": charts.distribution(result),
        "The mesh": mesh_picture(problem, result),
        "Time by phase": charts.phases(result),
    }
    # A lone frame repeats the picture above it, unless it is the only solid that can be turned.
    has_frames = result.frames or not (is_plane or states)
    return render(
        "run.html",
        title=problem.job.name,
        answers=answers(problem, result),
        warnings=result.summary["warnings"],
        limits=limit_table(limits),
        tightest=[tightest_sentences(each) for each in limits],
        drivers=driver_table(limits),
        has_sizing=any(each.get("sizing") for each in limits),
        is_plane=is_plane,
        view=states and part_view(problem, result, states),
        stills=_stills(problem, result, states),
        design=None if states else embedded(design_png(problem, result.shape, "")),
        is_random=not problem.is_certain,
        stress_meaning=stress_meaning(part),
        joint_zone=joint_zone_words(part),
        has_body_force=bool(problem.job.body_force),
        cases=case_table(part),
        reactions=reaction_table(part),
        modes=(shapes := mode_picture(result.part, part)) and embedded(as_png(shapes)),
        frequencies=frequency_sentences(part),
        units=problem.job.units,
        rules=rule_table(part),
        breaches=(drawn := breach_picture(result.part)) and embedded(as_png(drawn)),
        meshes=convergence_table(part),
        stress_error=error_sentences(part),
        not_checked=not_checked(problem, part),
        headline=headline(result.summary),
        details=_compliances(result.summary),
        frames=iteration_frames(result) if has_frames else [],
        bounds=problem.mesh.bounds.tolist(),
        view_box=svg_frame(result.shape.mesh.bounds) if is_plane else None,
        figures={title: embedded(as_png(each)) for title, each in figures.items() if each},
        job=as_toml_file(result.job),
        versions=result.versions | result.layout,
    )


def _stills(problem: Problem, result: Result, states: list[LoadState]) -> dict[str, str]:
    """By the words for its load, a picture for each load under which a limit is tightest."""
    shown = [each for each in states if each.limits] or states[:1]
    pictures = state_pngs(problem, result, shown) if shown else []
    return {state.words: embedded(png) for state, png in zip(shown, pictures, strict=True)}


def _compliances(summary: Figures) -> list[str]:
    """The part's and the model's. The answers have the rest of the part's figures."""
    model = model_lines(summary)
    if not part_of(summary):
        return model
    return [
        *objective_lines(summary),
        part_compliance(summary),
        " ".join(["The optimiser's model of it:", *model]),
    ]
