"""What reliability costs: a campaign's masses against the probabilities of a limit."""

from collections import defaultdict
from textwrap import shorten
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hpcshape.arrays import Floats
from hpcshape.job.document import as_toml
from hpcshape.report.figures import percent
from hpcshape.report.picture import LOAD, MATERIAL, SUPPORT
from hpcshape.store.campaign import Member
from hpcshape.store.summary import Figures, limits_of, minimises_volume, part_of

Run = tuple[Member, Figures]
"""With its summary."""

_COLOURS = SUPPORT, "#e08a1e", "#1d7a46", "#7d4fa8", "#8a5a3c", "#c2479b", "#5b6875", "#17a2b0"
_TICKS = *(1 - 10.0**-nines for nines in range(1, 10)), 0.5, 0.8, 0.95, 0.98, 0.995, 0.998
"""In the order in which they get room."""


def reliability_charts(runs: list[Run]) -> dict[str, Figure]:
    """By title: a chart for each limit whose probability differs among the finished runs."""
    by_limit: dict[tuple[int, str], list[Run]] = defaultdict(list)
    for run in runs:
        for index, limit in enumerate(limits_of(run[1])):
            if 0 < (limit["probability"] or 0) < 1:
                by_limit[index, limit["quantity"]].append(run)
    charts = {}
    for (index, quantity), chosen in by_limit.items():
        if len({_asked(run, index) for run in chosen}) > 1:
            key = _cost([summary for _, summary in chosen])
            title = f"{key.capitalize()} against the reliability of limit {index} ({quantity})"
            charts[title] = _chart(chosen, index, key)
    return charts


def _cost(summaries: list[Figures]) -> str:
    """The key of `part` to draw. At a given volume, reliability is paid for with stiffness."""
    if not any(map(minimises_volume, summaries)):
        return "compliance"
    return "mass" if all(part_of(each)["mass"] for each in summaries) else "volume"


def _chart(runs: list[Run], index: int, key: str) -> Figure:
    figure = Figure((9, 4.6), layout="constrained")
    axes = figure.add_subplot()
    legend = {
        "probability asked for": Line2D([], [], color=MATERIAL, marker="o"),
        "reached on fresh samples, with its 95% interval": Line2D(
            [], [], color=MATERIAL, marker="D", mfc="white", ms=5, lw=0.8
        ),
    }
    for number, (label, series) in enumerate(_series(runs, index).items()):
        colour, line = _COLOURS[number % len(_COLOURS)], []
        for _, summary in sorted(series, key=lambda run: _asked(run, index)):
            limit, cost = limits_of(summary)[index], part_of(summary)[key]
            if cost is None:
                continue
            if all(each["met"] for each in limits_of(summary)):
                line.append((limit["probability"], cost))
            else:
                cross = axes.plot(_nines(limit["probability"]), cost, "x", color=LOAD, ms=9, mew=2)
                legend["misses a limit"] = cross[0]
            if _draw_reached(axes, limit, cost, colour):
                legend["all samples held: the interval's lower end"] = Line2D(
                    [], [], color=MATERIAL, marker=">", mfc="white", ls=""
                )
        points: Floats = np.array(line).reshape(-1, 2)
        drawn = axes.plot(_nines(points[:, 0]), points[:, 1], "o-", color=colour)
        if label and number < len(_COLOURS):
            legend[shorten(label, 70)] = drawn[0]
    _label(axes, key, {_asked(run, index) for run in runs})
    box = figure.legend(
        legend.values(), legend, loc="outside lower center", ncols=2, frameon=False, fontsize=9
    )
    for text in box.get_texts():
        text.set_parse_math(False)
    return figure


def _draw_reached(axes: Axes, limit: Figures, cost: float, colour: str) -> bool:
    """Whether all samples held. Certainty lies off the scale, so only a bound is drawn then."""
    if (reached := limit["reached"]) is None:
        return False
    low, high = limit["reached_interval"] or (reached, reached)
    style: dict[str, Any] = {"color": colour, "mfc": "white", "zorder": 3}
    if reached < 1:
        axes.plot(_nines([low, high if high < 1 else reached]), [cost] * 2, "|-", lw=0.8, c=colour)
        axes.plot(_nines(reached), cost, "D", ms=5, **style)
    elif low < 1:
        axes.plot(_nines(low), cost, ">", **style)
    return bool(reached == 1 and low < 1)


def _series(runs: list[Run], index: int) -> dict[str, list[Run]]:
    """Runs share a line unless they differ in a setting that the probability does not fix."""

    def setting(run: Run, key: str) -> str:
        return f"{key} = {as_toml(run[0].changes[key])}" if key in run[0].changes else ""

    count = len({_asked(run, index) for run in runs})
    keys = [
        key
        for key in dict.fromkeys(key for member, _ in runs for key in member.changes)
        if key != "name" and len({(_asked(run, index), setting(run, key)) for run in runs}) > count
    ]
    series = defaultdict(list)
    for run in runs:
        series[", ".join(filter(None, (setting(run, key) for key in keys)))].append(run)
    return series


def _label(axes: Axes, key: str, asked: set[float]) -> None:
    low, high = axes.get_xlim()
    ticks: list[float] = []
    for tick in (*sorted(asked), *_TICKS):
        is_clear = all(abs(_nines(tick) - _nines(each)) > 0.08 * (high - low) for each in ticks)
        if is_clear and low <= _nines(tick) <= high:
            ticks.append(tick)
    axes.set_xticks(_nines(ticks), [percent(each) for each in ticks])
    axes.set_xlabel("Probability that the limit holds")
    axes.set_ylabel("Volume, as a share of the domain" if key == "volume" else key.capitalize())
    axes.grid(color="#e6eaee")
    axes.spines[["top", "right"]].set_visible(False)


def _asked(run: Run, index: int) -> float:
    return float(limits_of(run[1])[index]["probability"])


def _nines(probability: float | list[float] | Floats) -> Floats:
    """-log10(1 - p), so that 90%, 99% and 99.9% are evenly spaced."""
    return np.asarray(-np.log10(1 - np.asarray(probability)))
