"""`design.png`: the part and its stress, under its name and over a table of its limits."""

from dataclasses import replace
from itertools import product
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hpcshape.arrays import Floats, Mask
from hpcshape.geometry.mesh import Mesh
from hpcshape.physics.problem import Problem
from hpcshape.report.limits import limit_table
from hpcshape.report.load_states import LoadState, load_states
from hpcshape.report.picture import LOAD, MATERIAL, VIEW, as_png, design_png
from hpcshape.report.sizing_words import tightest_sentences
from hpcshape.report.stress_picture import StressField, draw_scale, draw_stress, free_facets
from hpcshape.report.stress_words import joint_peaks, joint_sentences, stress_meaning
from hpcshape.report.wording import key_figures
from hpcshape.store.result import Result
from hpcshape.store.summary import Figures, limits_of, part_of

_FROM_BEHIND = VIEW * [[-1], [1], [-1]]
"""From the opposite corner, which shows what `VIEW` turns away."""
_MET, _QUIET = "#1d7a46", "#5b6875"
_LINE, _LETTER, _SCALE = 0.26, 0.078, 1.3
"""In inches: a line of text, a letter, and the room for the colour bar."""


def result_png(problem: Problem, result: Result) -> bytes:
    """Under the load that sizes the tightest limit. It is plain where no stress is known."""
    if not (states := load_states(problem, result)):
        return design_png(problem, result.shape, problem.job.name)
    field = StressField.of(result, _with_all_misses(states, result.summary))
    rows = limit_table(limits_of(result.summary))
    figure = _figure(problem, field, free_facets(problem, result, field.mesh), sum(_widths(rows)))
    _heading(figure, problem.job.name, result.summary, field.state)
    _table(figure, rows)
    caption = fill(_caption(field, result.summary), int(figure.get_figwidth() / (0.8 * _LETTER)))
    depth = _LINE * (len(rows) + bool(rows)) + 0.14 * caption.count("\n") + 0.4
    _write(figure, 0, -depth, caption, _QUIET, 8)
    return as_png(figure)


def state_pngs(problem: Problem, result: Result, states: list[LoadState]) -> list[bytes]:
    """With no text around them."""
    fields = [StressField.of(result, each) for each in states]
    is_free = free_facets(problem, result, fields[0].mesh)
    return [as_png(_figure(problem, each, is_free)) for each in fields]


def _with_all_misses(states: list[LoadState], summary: Figures) -> LoadState:
    """The first, with a ring also for each limit that is missed under another load."""
    misses = [
        replace(spot, label=f"limit {spot.limit} missed under another load", value=None)
        for state in states[1:]
        for spot in state.spots
        if spot.limit is not None and not limits_of(summary)[spot.limit]["met"]
    ]
    return replace(states[0], spots=states[0].spots + misses)


def _caption(field: StressField, summary: Figures) -> str:
    part, limits = part_of(summary), limits_of(summary)
    sentences = [f"The colours show each point's stress under {field.state.words}."]
    for index in field.state.limits[:1]:
        sentences += tightest_sentences(limits[index], f"Limit {index}")
    sentences += [stress_meaning(part), *joint_sentences(part)]
    sentences += ["That zone is hatched."] * bool(joint_peaks(part) and field.in_joint.any())
    sentences += ["A cross is a sharp corner, left out."] * bool(len(field.singular_corners))
    return " ".join(sentences)


def _figure(problem: Problem, field: StressField, is_free: Mask | None, least: float = 0) -> Figure:
    frames = [np.eye(2)] if field.mesh.dimension == 2 else [VIEW, _FROM_BEHIND]
    figure, panels, bar = _layout(problem.mesh, frames, least)
    draw_stress(panels, frames, problem, field, is_free)
    draw_scale(bar, field)
    for axes, words in zip(panels, ["From the front", "From the opposite corner"], strict=False):
        if len(panels) > 1:
            axes.set_title(words, y=0, va="top", fontsize=9, color=_QUIET)
    return figure


def _layout(domain: Mesh, frames: list[Floats], least: float) -> tuple[Figure, list[Axes], Axes]:
    """A panel for each view and one for the colour bar, in a figure `least` inches wide or more."""
    if domain.dimension == 2:
        extents = np.ptp(domain.bounds, axis=0)
    else:
        extents = np.abs(frames[0][:2]) @ np.ptp(domain.bounds, axis=0)
    # Two views of a wide part go one over the other.
    columns = 1 if extents[0] > 1.3 * extents[1] else len(frames)
    rows = len(frames) // columns
    panel = np.maximum((7 if columns == 1 else 4.6) * extents / extents.max(), 3)
    used = panel * [columns, rows] + [_SCALE, 0]
    size = np.maximum(used, [least, 0])
    figure, left = Figure(tuple(size)), (size[0] - used[0]) / 2

    def axes_at(corner: Floats, extent: Floats) -> Axes:
        return figure.add_axes(tuple(np.r_[(corner + np.array([left, 0])) / size, extent / size]))

    places = product(range(columns), reversed(range(rows)))
    panels = [axes_at(panel * place, panel) for place in places]
    bar = np.array([0.2, min(0.9 * size[1], 4.5)])
    return figure, panels, axes_at(np.array([used[0] - 0.85, (size[1] - bar[1]) / 2]), bar)


def _heading(figure: Figure, title: str, summary: Figures, state: LoadState) -> None:
    """Above the figure's own frame: the saved picture grows to hold all that is drawn."""
    y = figure.get_figheight() + 0.1
    if summary["status"] == "infeasible":
        _write(figure, 0, y, "INFEASIBLE: the part misses a limit", LOAD, 10, "bold")
        y += _LINE
    named = key_figures(summary)
    if "Peak stress" in named and not state.is_mean:
        named["Peak stress"] += " under the mean load"
    figures = "   ·   ".join(f"{name} {value}" for name, value in named.items())
    _write(figure, 0, y, figures, size=10)
    _write(figure, 0, y + 1.3 * _LINE, fill(title, 60, max_lines=3), size=14, weight="bold")


def _table(figure: Figure, rows: list[dict[str, str]]) -> None:
    if not rows:
        return
    widths = np.array(_widths(rows))
    starts = (np.cumsum(widths) - widths) * figure.get_figwidth() / widths.sum()
    for number, row in enumerate([{title: title for title in rows[0]}, *rows]):
        y = -0.05 - _LINE * (number + 1)
        for x, (title, text) in zip(starts, row.items(), strict=True):
            if number and title == "Verdict":
                _write(figure, x, y, text, _MET if text == "holds" else LOAD, weight="bold")
            else:
                _write(figure, x, y, text, MATERIAL if number else _QUIET)
        rule = Line2D([0, 1], [(y - 0.08) / figure.get_figheight()] * 2, color="#ccd3da", lw=0.7)
        figure.add_artist(rule)


def _widths(rows: list[dict[str, str]]) -> list[float]:
    columns = [[title, *(row[title] for row in rows)] for title in rows[0]] if rows else []
    return [_LETTER * (max(map(len, column)) + 2) for column in columns]


def _write(
    figure: Figure,
    x: float,
    y: float,
    text: str,
    colour: str = MATERIAL,
    size: float = 9.5,
    weight: str = "normal",
) -> None:
    """At a place in inches."""
    x, y = np.divide([x, y], figure.get_size_inches())
    figure.text(x, y, text, color=colour, fontsize=size, fontweight=weight, parse_math=False)
