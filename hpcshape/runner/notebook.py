"""What a notebook shows of a job, of a run that is going, and of a result."""

import sys
from html import escape
from time import monotonic
from typing import Any

from hpcshape.optimize.shapes import best_shape
from hpcshape.optimize.state import Stage, State
from hpcshape.physics.problem import Problem
from hpcshape.report.progress import progress_line
from hpcshape.report.wording import description, verdict
from hpcshape.runner.saved import SavedRun
from hpcshape.runner.warnings import job_warnings

_LINE_SECONDS, _PICTURE_SECONDS = 0.5, 3.0
_DRAWING_SHARE = 0.05
"""Of a run's time, at most."""


def job_html(problem: Problem) -> str:
    """What `hpcshape check` tells and draws."""
    from hpcshape.report.check_picture import check_png  # Matplotlib is slow to load.
    from hpcshape.report.inventory import distinct_groups, place_lines

    domain = problem.job.domain
    groups = distinct_groups(problem.files.groups(domain) if domain.mesh else {})
    lines = [*description(problem), *place_lines(problem), *_warned(job_warnings(problem))]
    return _html(lines, check_png(problem.mesh, groups, problem), "The supports and the loads")


def result_html(saved: SavedRun) -> str:
    """What a run prints at its end, and its picture."""
    from hpcshape.report.result_picture import result_png

    summary = saved.result.summary
    lines = [*verdict(summary), *_warned(summary["warnings"])]
    return _html(lines, result_png(saved.problem, saved.result), "The design")


class LiveProgress:
    """One output of a notebook's cell, with the run's last line and a recent design."""

    def __init__(self, display: Any) -> None:
        self._display = display
        self._handle: Any = None
        self._picture, self._line_due, self._picture_due = b"", 0.0, 0.0

    @classmethod
    def in_notebook(cls) -> "LiveProgress | None":
        """A script and a terminal stay quiet. IPython is never imported for this."""
        ipython = sys.modules.get("IPython")
        if not getattr(ipython and ipython.get_ipython(), "kernel", None):
            return None
        return cls(sys.modules["IPython.display"].display)

    def show(self, problem: Problem, state: State) -> None:
        if state.stage == Stage.FINISHED:
            self._put("finished", b"")  # The result shows itself.
            return
        if (start := monotonic()) < self._line_due:
            return
        if start >= self._picture_due:
            from hpcshape.report.picture import design_png

            self._picture = design_png(problem, best_shape(problem, state), "")
            pause = (monotonic() - start) / _DRAWING_SHARE
            self._picture_due = monotonic() + max(pause, _PICTURE_SECONDS)
        self._put(progress_line(problem.job, state), self._picture)
        self._line_due = monotonic() + _LINE_SECONDS

    def _put(self, line: str, picture: bytes) -> None:
        bundle = {"text/plain": line, "text/html": _html([line], picture, "The design so far")}
        if self._handle:
            self._handle.update(bundle, raw=True)
        else:
            self._handle = self._display(bundle, raw=True, display_id=True)


def _warned(warnings: list[str]) -> list[str]:
    return [f"Warning: {each}" for each in warnings]


def _html(lines: list[str], picture: bytes, title: str) -> str:
    from hpcshape.report.rendering import embedded

    text = escape("\n".join(lines))
    image = f'<img src="{embedded(picture)}" alt="{title}" style="max-height:32em;width:auto">'
    return f'<pre style="white-space:pre-wrap">{text}</pre>{image * bool(picture)}'
