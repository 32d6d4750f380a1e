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


def comparison(designs: list[dict[str, Any]]) -> str:
    """The figures of `hpcshape evaluate`, with a column for each design."""

    def between(interval: list[float] | None) -> str:
        return f"{interval[0]:.6g} to {interval[1]:.6g}" if interval else ""

    columns = [
        {
            f"{each['samples']:,} fresh samples": each["name"],
            "volume": f"{each['volume']:.4f}",
            "mean compliance": f"{each['mean']:.6g}",
            "  95% interval": between(each["interval"]),
            "  less the first's": between(each["difference_interval"]),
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
