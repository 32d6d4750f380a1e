"""The HTML report: one file that needs no network."""

from base64 import b64encode
from pathlib import Path
from typing import Any

import jinja2

from hpcshape.job.document import as_toml_file
from hpcshape.physics.problem import Problem
from hpcshape.report import charts
from hpcshape.report.answers import answers, load_words
from hpcshape.report.limits import limit_cells, limit_table, without_empty_columns
from hpcshape.report.mesh_picture import mesh_picture
from hpcshape.report.picture import as_png
from hpcshape.report.reliability import reliability_charts
from hpcshape.report.result_picture import result_png
from hpcshape.report.sheet import sheet_png
from hpcshape.report.stress_picture import StressField
from hpcshape.report.view_data import iteration_frames, part_view
from hpcshape.report.wording import headline, key_figures, model_lines, part_compliance
from hpcshape.store.campaign import Member
from hpcshape.store.exports import svg_frame
from hpcshape.store.result import Result
from hpcshape.store.summary import Figures, limits_of, minimises_volume, part_of


def run_page(problem: Problem, result: Result) -> str:
    field, is_plane = StressField.of(result), problem.mesh.dimension == 2
    figures = {
        "Histories": charts.histories(result.history),
        "The model's compliance on fresh samples": charts.distribution(result),
        "The mesh": mesh_picture(problem, result),
        "Time by phase": charts.phases(result),
    }
    # A lone frame repeats the picture above it, unless it is the only solid that can be turned.
    has_frames = result.frames or not (is_plane or field)
    return _render(
        "run.html",
        title=problem.job.name,
        answers=answers(problem, result),
        warnings=result.summary["warnings"],
        is_plane=is_plane,
        view=field and part_view(problem, result, field),
        load_words=load_words(problem),
        has_body_force=bool(problem.job.body_force),
        design=_embedded(result_png(problem, result, with_text=False)),
        limits=limit_table(limits_of(result.summary)),
        headline=headline(result.summary),
        details=_compliances(result.summary),
        frames=iteration_frames(result) if has_frames else [],
        bounds=problem.mesh.bounds.tolist(),
        view_box=svg_frame(result.shape.mesh.bounds) if is_plane else None,
        figures={title: _embedded(as_png(each)) for title, each in figures.items() if each},
        job=as_toml_file(result.job),
        versions=result.versions | result.layout,
    )


def campaign_page(title: str, rows: list[Figures], runs: list[tuple[Member, Result]]) -> str:
    """`runs` are those that have a design."""
    designs = [(member.label, result) for member, result in runs]
    summaries = [(member, result.summary) for member, result in runs]
    figures = reliability_charts(summaries)
    return _render(
        "campaign.html",
        title=title,
        rows=rows,
        finished=sum(row["compliance"] is not None for row in rows),
        is_lightest=any(minimises_volume(summary) for _, summary in summaries),
        figures={name: _embedded(as_png(each)) for name, each in figures.items()},
        limits=_campaign_limits(summaries),
        sheet=_embedded(sheet_png(designs, len(designs))) if designs else None,
    )


def _compliances(summary: Figures) -> list[str]:
    """The part's and the model's. The answers have the rest of the part's figures."""
    model = model_lines(summary)
    if not part_of(summary):
        return model
    return [part_compliance(summary), " ".join(["The optimiser's model of it:", *model])]


def _campaign_limits(runs: list[tuple[Member, Figures]]) -> list[dict[str, str]]:
    """A row for each limit of each run. The first of a run's rows has its own figures too."""
    rows = []
    for member, summary in runs:
        figures = key_figures(summary)
        own = {"Run": member.label or member.name}
        own |= {"Mass": figures.get("Mass", ""), "Volume": figures.get("Volume", "")}
        own["Buckling"] = figures.get("Buckling factor", "")
        for index, limit in enumerate(limits_of(summary)):
            # The table of all runs has the interval. Here it would push the verdict off the page.
            cells = limit_cells(index, limit) | {"95% interval": ""}
            rows.append((dict.fromkeys(own, "") if index else own) | cells)
    return without_empty_columns(rows)


def _embedded(png: bytes) -> str:
    return "data:image/png;base64," + b64encode(png).decode()


def _render(template: str, **values: Any) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template(template).render(**values)
