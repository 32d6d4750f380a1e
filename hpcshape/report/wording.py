"""Jobs, summaries and scores in plain words."""

from typing import Any

from hpcshape.analysis.problem import Problem
from hpcshape.report.progress import clock_time

_ENDINGS = {
    "converged": "Converged after",
    "max_iterations": "Reached optimizer.max_iterations after",
    "interrupted": "Not finished, after",
}


def verdict(summary: dict[str, Any]) -> list[str]:
    lines = [
        f"{_ENDINGS[summary['status']]} {summary['iterations']} iterations "
        f"and {clock_time(summary['seconds'])}, at volume {summary['volume']:.4f}."
    ]
    if part := summary.get("part"):
        lines += [
            *_part_lines(part, summary),
            "The optimiser's own model, on the domain's mesh:",
        ]
    if summary["compliance"] is not None and summary["final_samples"] == 1:
        lines.append(f"Compliance {summary['compliance']:.6g}.")
    elif summary["compliance"] is not None:
        low, high = summary["compliance_interval"]
        lines.append(
            f"Mean compliance {summary['compliance']:.6g} on {summary['final_samples']:,} "
            f"fresh samples; 95% interval {low:.6g} to {high:.6g}."
        )
    if summary["risk"] != "mean" and summary["objective"] is not None:
        lines.append(f"Its {summary['risk']}, which was minimised, is {summary['objective']:.6g}.")
    if summary["mesh_error"] is not None:
        lines.append(
            f"The mesh makes it look about {summary['mesh_error']:.2%} too stiff, and the ersatz "
            f"material in the void gives {summary['ersatz_share']:.2%} of its stiffness."
        )
    return lines


def _part_lines(part: dict[str, Any], summary: dict[str, Any]) -> list[str]:
    if part["compliance"] is None:
        stiffness = "The part does not carry its loads, so it has no compliance."
    elif summary["final_samples"] == 1:
        stiffness = f"The part has a compliance of {part['compliance']:.6g}."
    else:
        stiffness = (
            f"The part has a mean compliance of {part['compliance']:.6g}; "
            f"95% interval {_between(part['compliance_interval'])}."
        )
    peaks = [
        f"peak {name} {part[f'peak_{name}']:.4g}"
        for name in ("stress", "displacement")
        if part[f"peak_{name}"] is not None
    ]
    pieces = "one piece" if part["pieces"] == 1 else f"{part['pieces']} pieces"
    mass = "" if part["mass"] is None else f", with a mass of {part['mass']:.4g}"
    return [
        stiffness,
        *([f"Under the mean load: {', '.join(peaks)}."] if peaks else []),
        f"It is in {pieces}{mass}, and {part['thinnest']:.3g} thick at its thinnest.",
    ]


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
    return [f"Note: {note.removesuffix('.')}." for note in dict.fromkeys(notes)]


def comparison(designs: list[dict[str, Any]]) -> str:
    """The figures of `hpcshape evaluate`, with a column for each design."""
    columns = [
        {
            f"{each['samples']:,} fresh samples": each["name"],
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
        row
        for row in zip(columns[0], *(each.values() for each in columns), strict=True)
        if any(row[1:])
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _part_rows(part: dict[str, Any]) -> dict[str, str]:
    def shown(key: str, digits: int = 4) -> str:
        return "" if part[key] is None else f"{part[key]:.{digits}g}"

    return {
        "the part's mean compliance": shown("compliance", 6) or "none",
        "  its 95% interval": _between(part["compliance_interval"]),
        "  peak stress, mean load": shown("peak_stress"),
        "  peak displacement, mean load": shown("peak_displacement"),
        "  thinnest": shown("thinnest", 3),
        "  pieces": str(part["pieces"]),
        "  mass": shown("mass"),
    }


def _between(interval: list[float] | None) -> str:
    return f"{interval[0]:.6g} to {interval[1]:.6g}" if interval else ""
