"""A run's summary in plain sentences."""

from typing import Any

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
