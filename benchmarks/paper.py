"""Runs the paper's studies in jobs/paper, and draws the counterparts of its tables and figures.

Writes tables.md, designs.png, meshes.png and histories.png. Repeat the command to go on after
an interruption.
"""

from pathlib import Path

from common import JOBS, parser_for, run, table
from matplotlib.figure import Figure

from hpcshape.report.picture import as_png, draw_shape
from hpcshape.store.result import Result, read_result

VARIANTS = {
    # The paper's hours, computational index and final objective.
    "coarse_full": (4.94, 44.7e9, 2.31),
    "coarse_adaptive": (1.18, 8.54e9, None),
    "fine_full": (45.6, 119e10, 0.31),
    "adaptive_full": (41.5, 12.5e10, 0.65),
    "fully_adaptive": (8.72, 2.42e10, 0.94),
}
DEVIATIONS = [f"kappa_{degrees}" for degrees in (0, 5, 10, 30)]
CURVES = ("objective", "samples", "step_length", "dofs", "compliance_error", "deformation_error")


def main() -> None:
    parser = parser_for("paper", __doc__)
    parser.add_argument("--ranks", type=int, default=1)
    studies = [*DEVIATIONS, *VARIANTS]
    parser.add_argument("--only", choices=studies, nargs="+", default=studies)
    options = parser.parse_args()
    results = {}
    for name in options.only:
        run(JOBS / "paper" / f"{name}.toml", options.out / name, ranks=options.ranks)
        results[name] = read_result(options.out / name)
    draw(results, options.out)
    print((options.out / "tables.md").read_text())


def draw(results: dict[str, Result], folder: Path) -> None:
    (folder / "tables.md").write_text(tables(results))
    (folder / "designs.png").write_bytes(as_png(designs(results)))
    (folder / "meshes.png").write_bytes(as_png(meshes(results)))
    (folder / "histories.png").write_bytes(as_png(histories(results)))


def tables(results: dict[str, Result]) -> str:
    rows = []
    for name, result in results.items():
        history, summary = result.history, result.summary
        hours, index, objective = VARIANTS.get(name, (None, None, None))
        penalty = history["objective"][-1] - history["compliance"][-1]
        ours = [
            f"{history['dofs'].max():,}",
            f"{history['samples'].mean():.1f}",
            f"{summary['volume']:.3f}",
            f"{summary['compliance'] + penalty:.3f}",
            f"{history['computational_index'][-1]:.2e}",
            f"{summary['seconds'] / 60:.1f}",
        ]
        rows.append([name, *ours, objective or "", f"{index:.2e}" if index else "", hours or ""])
    header = ["Study", "Most unknowns", "Mean samples", "Volume", "Objective", "Index", "Minutes"]
    return table([*header, "Paper: objective", "Paper: index", "Paper: hours"], rows)


def designs(results: dict[str, Result]) -> Figure:
    figure = Figure((1.7 * len(results), 3.6))
    for place, (name, result) in enumerate(results.items()):
        draw_shape(figure, result.shape, (1, len(results), place + 1)).set_title(name, fontsize=9)
    return figure


def meshes(results: dict[str, Result]) -> Figure:
    adapted = {name: each.adapted_mesh for name, each in results.items() if each.adapted_mesh}
    figure = Figure((5 * max(len(adapted), 1), 10))
    for place, (name, mesh) in enumerate(adapted.items()):
        axes = figure.add_subplot(1, len(adapted), place + 1, aspect="equal", title=name)
        axes.triplot(*mesh.points.T, mesh.cells, linewidth=0.2, color="black")
    return figure


def histories(results: dict[str, Result]) -> Figure:
    figure = Figure((13, 7), layout="constrained")
    for axes, curve in zip(figure.subplots(2, 3).flat, CURVES, strict=True):
        for colour, name in enumerate(VARIANTS):
            if name in results and curve in results[name].history:
                axes.semilogy(results[name].history[curve], f"C{colour}", label=name, linewidth=0.8)
        axes.set(xlabel="iteration", title=curve.replace("_", " "))
    figure.axes[0].legend()
    return figure


if __name__ == "__main__":
    main()
