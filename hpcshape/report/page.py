"""The HTML report: one file that needs no network."""

from base64 import b64encode
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from hpcshape.analysis.problem import Problem
from hpcshape.geometry.body import body_of, skin
from hpcshape.geometry.level_set import Shape
from hpcshape.job.document import as_toml_file
from hpcshape.optimize.state import length_of
from hpcshape.report import charts
from hpcshape.report.picture import as_png, design_png, sheet_png
from hpcshape.report.wording import verdict
from hpcshape.store.exports import svg_frame, svg_path
from hpcshape.store.result import Result

_SOLID_FRAMES = 6


def run_page(problem: Problem, result: Result) -> str:
    shape, has_history = result.shape, length_of(result.history) > 0
    mesh = result.adapted_mesh or shape.mesh
    figures = {
        f"The mesh of the solves: {mesh.unknowns:,} unknowns": charts.wireframe(mesh),
        "Histories": has_history and charts.histories(result.history),
        "The compliance on fresh samples": len(result.scores) > 1 and charts.distribution(result),
        "Time by phase": has_history and charts.phases(result),
    }
    return _render(
        "run.html",
        title=problem.job.name,
        design=_embedded(design_png(problem, shape, "")),
        verdict=verdict(result.summary),
        warnings=result.summary["warnings"],
        frames=_frames(result),
        view_box=svg_frame(shape.mesh.bounds) if shape.mesh.dimension == 2 else None,
        figures={title: _embedded(as_png(each)) for title, each in figures.items() if each},
        job=as_toml_file(result.job),
        versions=result.versions | result.layout,
    )


def campaign_page(title: str, rows: list[dict[str, Any]], results: dict[str, Result]) -> str:
    finished = sum(row["compliance"] is not None for row in rows)
    sheet = _embedded(sheet_png(results.items(), len(results))) if results else None
    return _render("campaign.html", title=title, rows=rows, finished=finished, sheet=sheet)


def _frames(result: Result) -> list[dict[str, str]]:
    mesh = result.shape.mesh
    stride = 1 if mesh.dimension == 2 else len(result.frames) // _SOLID_FRAMES + 1
    # A stored value was rounded down, so its half step is added back.
    shapes = {
        f"iteration {number + 1}": Shape(mesh, steps + 0.5)
        for number, steps in list(result.frames.items())[::stride]
    }
    return [
        {"label": label, **_drawing(shape)}
        for label, shape in (shapes | {"latest design": result.shape}).items()
    ]


def _drawing(shape: Shape) -> dict[str, str]:
    body, bounds = body_of(shape).mesh, shape.mesh.bounds
    if body.dimension == 2:
        return {"path": svg_path(body, bounds, digits=6)}
    used, triangles = np.unique(skin(body), return_inverse=True)
    unit = (body.points[used] - bounds.mean(axis=0)) / np.linalg.norm(np.ptp(bounds, axis=0))
    return {
        "points": b64encode((unit * 65000).round().astype("<i2").tobytes()).decode(),
        "triangles": b64encode(triangles.astype("<u4").tobytes()).decode(),
    }


def _embedded(png: bytes) -> str:
    return "data:image/png;base64," + b64encode(png).decode()


def _render(template: str, **values: Any) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template(template).render(**values)
