"""Jobs, summaries and scores in plain words."""

from typing import Any

from hpcshape.errors import Caution
from hpcshape.physics.problem import Problem
from hpcshape.report.figures import place_words
from hpcshape.report.limits import limit_cells, limit_sentence
from hpcshape.report.probability_words import joint_limit_sentences, share_words
from hpcshape.report.progress import clock_time
from hpcshape.report.rule_words import rule_sentences
from hpcshape.report.sizing_words import tightest_sentences
from hpcshape.report.stress_words import (
    convergence_sentences,
    corner_sentences,
    error_sentences,
    joint_sentences,
)
from hpcshape.store.summary import (
    has_own_objective,
    limits_of,
    minimises_volume,
    part_of,
    verdict_of,
)

_ENDINGS = {
    "converged": "Converged after",
    "max_iterations": "Reached optimizer.max_iterations after",
    "stalled": "Stopped gaining, short of an optimum, after",
    "cut_short": "Ended by --finish after",
    "infeasible": "Infeasible after",
    "interrupted": "Not finished, after",
}


def verdict(summary: dict[str, Any]) -> list[str]:
    lines, part = [headline(summary)], part_of(summary)
    for index, limit in enumerate(limits_of(summary)):
        lines += [limit_sentence(index, limit), *(f"  {x}" for x in tightest_sentences(limit))]
    lines += joint_limit_sentences(summary) + joint_sentences(part) + corner_sentences(part)
    lines += convergence_sentences(part) + error_sentences(part) + rule_sentences(part)
    return [*lines, *_governing_lines(summary), *details(summary)]


def _governing_lines(summary: dict[str, Any]) -> list[str]:
    if not (cause := summary.get("governed_by")) or summary["status"] == "infeasible":
        return []
    words = {
        "thickness": "the least thickness, so the limits have room to spare",
        "frozen regions": "the frozen regions, so the limits have room to spare",
    }
    is_final = summary["status"] in ("converged", "stalled") or cause not in words
    return [f"Its mass is governed by {words.get(cause, cause)}."] if is_final else []


def ending(summary: dict[str, Any]) -> str:
    return (
        f"{_ENDINGS[summary['status']]} {summary['iterations']} iterations "
        f"and {clock_time(summary['seconds'])}"
    )


def headline(summary: dict[str, Any]) -> str:
    """How the run ended. Where it has limits, also what the part weighs and whether it holds."""
    part, limits = part_of(summary), limits_of(summary)
    if not limits:
        return f"{ending(summary)}, at volume {summary['volume']:.4f}."
    size = f"fills {part['volume']:.2%} of the domain"
    if part["mass"] is not None:
        size = f"has a mass of {part['mass']:.4g}, {size},"
    verdicts = [verdict_of(each) for each in limits]
    missed, unproven = verdicts.count("fails"), verdicts.count("unproven")
    verb = "misses" if missed else "is not proven to meet" if unproven else "meets"
    some = f"{missed or unproven} of " * bool(missed or unproven)
    outcome = f"{verb} its limit" if len(limits) == 1 else f"{verb} {some}its {len(limits)} limits"
    return f"{ending(summary)}. The part {size} and {outcome}."


def key_figures(summary: dict[str, Any]) -> dict[str, str]:
    """The few that head a picture or a page, by their names."""
    part = part_of(summary)
    layouts = {
        "mass": ".4g",
        "volume": ".2%",
        "objective": ".5g",
        **({} if minimises_volume(summary) else {"compliance": ".5g"}),
        "peak_stress": ".4g",
        "buckling_factor": ".3g",
    }
    return {
        key.replace("_", " ").capitalize(): format(part[key], layout)
        for key, layout in layouts.items()
        if part.get(key) is not None
    }


def run_in_brief(summary: dict[str, Any]) -> str:
    """One line for a run of a campaign."""
    part = part_of(summary)
    layouts = {"mass": ".4g", "volume": ".2%", "objective": ".5g", "compliance": ".5g"}
    figures = [f"{key} {part[key]:{how}}" for key, how in layouts.items() if part.get(key)]
    return ", ".join([str(summary.get("status")), *figures])


def details(summary: dict[str, Any]) -> list[str]:
    if not (part := summary.get("part")):
        return model_lines(summary)
    return [
        *objective_lines(summary),
        part_compliance(summary),
        *_part_lines(part),
        "The optimiser's own model, on the domain's mesh:",
        *model_lines(summary),
    ]


def objective_lines(summary: dict[str, Any]) -> list[str]:
    """The part's figure for the frequency, or for an objective of the user's own."""
    if not has_own_objective(summary):
        return []
    part, goal = summary["part"], "maximised" if summary["maximize"] else "minimised"
    name, measure = (
        each.rpartition(":")[2]
        for each in (summary["maximize"] or summary["minimize"], summary["risk"])
    )
    figure = f"part's {name}, which was {goal}, is {part['objective']:.6g}"
    if summary["final_samples"] == 1 and summary["risk"] == "mean":
        return [f"The {figure}."]
    interval = f"; 95% interval {_between(each)}" if (each := part["objective_interval"]) else ""
    return [f"The {measure} of the {figure}{interval}."]


def model_lines(summary: dict[str, Any]) -> list[str]:
    lines = []
    if summary["compliance"] is not None and summary["final_samples"] == 1:
        lines.append(f"Compliance {summary['compliance']:.6g}.")
    elif summary["compliance"] is not None:
        low, high = summary["compliance_interval"]
        lines.append(
            f"Mean compliance {summary['compliance']:.6g} on {summary['final_samples']:,} "
            f"fresh samples; 95% interval {low:.6g} to {high:.6g}."
        )
    has_risk = summary["risk"] != "mean" and not minimises_volume(summary)
    has_risk &= not has_own_objective(summary)
    if has_risk and summary["objective"] is not None:
        lines.append(f"Its {summary['risk']}, which was minimised, is {summary['objective']:.6g}.")
    if summary["mesh_error"] is not None:
        lines.append(
            f"The mesh makes it look about {summary['mesh_error']:.2%} too stiff, and the ersatz "
            f"material in the void gives {summary['ersatz_share']:.2%} of its stiffness."
        )
    return lines


def part_compliance(summary: dict[str, Any]) -> str:
    part = summary["part"]
    if part["compliance"] is None:
        return "The part does not carry its loads, so it has no compliance."
    if summary["final_samples"] == 1:
        return f"The part has a compliance of {part['compliance']:.6g}."
    return (
        f"The part has a mean compliance of {part['compliance']:.6g}; "
        f"95% interval {_between(part['compliance_interval'])}."
    )


def _part_lines(part: dict[str, Any]) -> list[str]:
    peaks = [
        f"peak {name} {part[f'peak_{name}']:.4g}"
        for name in ("stress", "displacement")
        if part[f"peak_{name}"] is not None
    ]
    pieces = "one piece" if part["pieces"] == 1 else f"{part['pieces']} pieces"
    mass = "" if part["mass"] is None else f", with a mass of {part['mass']:.4g}"
    return [
        *([f"Under the mean load: {', '.join(peaks)}."] if peaks else []),
        *_stress_lines(part),
        *frequency_sentences(part),
        f"It is in {pieces}{mass}, and {part['thinnest']:.3g} thick at its thinnest.",
    ]


def frequency_sentences(part: dict[str, Any]) -> list[str]:
    listed = ", ".join(f"{each:.4g}" for each in part.get("frequencies") or ())
    return [f"Its lowest natural frequencies are {listed} Hz."] * bool(listed)


def _stress_lines(part: dict[str, Any]) -> list[str]:
    lines, place = [], part.get("peak_stress_at")
    if place:
        lines.append(f"The peak stress is at {place_words(place)}.")
    if (factor := part.get("buckling_factor")) is not None:
        how = " in its plane" if place and len(place) == 2 else ""
        lines.append(f"The part buckles{how} at {factor:.3g} times the mean load.")
        lines += ["Buckling out of its plane is not checked."] * bool(how)
    elif part["peak_displacement"] == 0:
        lines.append("The mean load is 0, so it shows no stress, and buckling is not checked.")
    return lines


def description(problem: Problem) -> list[str]:
    lines = [
        f"{problem.job.name}: {problem.mesh.unknowns:,} unknowns; "
        f"random variables: {problem.sampler.width}"
    ]
    for key, each in problem.inputs.items():
        if field := each.expansion:
            lines.append(
                f"{key}: {len(field.eigenvalues)} terms keep {field.energy:.1%} of its variance"
            )
    return lines


def note_lines(notes: list[str]) -> list[str]:
    """How the job's files were read."""
    return [
        f"{'Warning' if isinstance(note, Caution) else 'Note'}: {note.removesuffix('.')}."
        for note in dict.fromkeys(notes)
    ]


def comparison(designs: list[dict[str, Any]]) -> str:
    """The figures of `hpcshape evaluate`, with a column for each design."""
    columns = [
        {
            f"{each['samples']:,} fresh samples": each["name"],
            **_limit_rows(each["part"]),
            **_part_rows(each["part"]),
            "volume": f"{each['volume']:.4f}",
            "the model's mean compliance": f"{each['mean']:.6g}",
            "  95% interval": _between(each["interval"]),
            "  less the first's": _between(each["difference_interval"]),
            "deviation": f"{each['std']:.6g}",
            **{f"{q}% quantile": f"{value:.6g}" for q, value in each["quantiles"].items()},
            f"CVaR at {each['cvar_level']:g}": f"{each['cvar']:.6g}",
            "mesh error": f"{each['mesh_error']:.2%}",
            "ersatz share": f"{each['ersatz_share']:.2%}",
            f"peak displacement in {each['peak_samples']}": f"{each['peak_displacement']:.4g}",
            f"peak von Mises stress in {each['peak_samples']}": f"{each['peak_stress']:.4g}",
        }
        for each in designs
    ]
    rows = [
        # A title may repeat for each limit. What follows its tab only tells them apart.
        (title.partition("\t")[0], *(each.get(title, "") for each in columns))
        for title in columns[0]
        if any(each.get(title) for each in columns)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _limit_rows(part: dict[str, Any]) -> dict[str, str]:
    """They lead the table, with the mass. A job without limits has none."""
    if not part.get("limits"):
        return {}
    rows = {
        "the part's mass": "" if part["mass"] is None else f"{part['mass']:.4g}",
        "the part's volume": f"{part['volume']:.4f}",
    }
    for index, limit in enumerate(part["limits"]):
        cells = limit_cells(index, limit)
        bound = "at most " * cells["Allowed"][0].isdigit() + cells["Allowed"]
        rows[f"limit.{index}: {limit['quantity']} {bound}"] = cells["Verdict"]
        titles = {
            "Value": f"value at {cells['Probability']}" if cells["Probability"] else "value",
            "Margin": "margin",
            "Reached": "probability reached",
            "95% interval": "its 95% interval",
        }
        rows |= {f"  {title}\t{index}": cells[key] for key, title in titles.items()}
        if worst := limit.get("worst"):
            rows[f"  worst row\t{index}"] = f"{worst['row']}, with {worst['value']:.5g}"
    if len(part["limits"]) > 1 and (joint := part.get("all_limits")):
        asked = max(each["probability"] for each in part["limits"])
        rows["all limits at once"] = share_words(joint["reached"], asked)
    return rows


def _part_rows(part: dict[str, Any]) -> dict[str, str]:
    def shown(key: str, digits: int = 4) -> str:
        return "" if part.get(key) is None else f"{part[key]:.{digits}g}"

    return {
        "the part's objective": shown("objective", 6),
        "the part's mean compliance": shown("compliance", 6) or "none",
        "  its 95% interval": _between(part["compliance_interval"]),
        "  peak stress, mean load": shown("peak_stress"),
        "  peak displacement, mean load": shown("peak_displacement"),
        "  buckling factor, mean load": shown("buckling_factor", 3),
        "  lowest frequency": "".join(f"{x:.4g}" for x in (part.get("frequencies") or [])[:1]),
        "  thinnest": shown("thinnest", 3),
        "  pieces": str(part["pieces"]),
        "  mass": "" if part.get("limits") else shown("mass"),
    }


def _between(interval: list[float] | None) -> str:
    return f"{interval[0]:.6g} to {interval[1]:.6g}" if interval else ""
