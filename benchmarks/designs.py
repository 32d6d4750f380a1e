"""Optimises the examples, and shows what designing for uncertainty buys."""

import json
import subprocess
import sys

from common import ENVIRONMENT, JOBS, parser_for, run, table

EXAMPLES = ("leg", "cantilever", "mast", "mbb", "l_shape", "bracket", "mast_cvar")


def main() -> None:
    out, rows = parser_for("designs", __doc__).parse_args().out, []
    for name in EXAMPLES:
        summary = run(JOBS / f"{name}.toml", out / name)
        figures = f"{summary['compliance']:.5g}", f"{summary['mesh_error']:.1%}"
        rows.append(
            [name, summary["status"], summary["pieces"], *figures, round(summary["seconds"])]
        )
    print(table(["Job", "Status", "Pieces", "Compliance", "Mesh error", "Seconds"], rows))

    run(JOBS / "leg.toml", out / "leg_certain", ["load.0.angle.std=0"])
    run(JOBS / "mast_cvar.toml", out / "mast_mean", ["objective.risk=mean"])
    legs = [out / "leg_certain", out / "leg"]
    means = [
        [f"{each['mean']:.0f}" for each in evaluate(legs, f"load.0.angle.std={std}")]
        for std in (0, 30)
    ]
    print(table(["Designed for", "Under 0°", "Under 30°"], zip(("0°", "30°"), *means, strict=True)))
    masts = evaluate([out / "mast_cvar", out / "mast_mean"])
    figures = ([each["name"], f"{each['mean']:.4g}", f"{each['cvar']:.4g}"] for each in masts)
    print(table(["Design", "Mean", "CVaR"], figures))


def evaluate(folders: list, *settings: str) -> list[dict]:
    command = [sys.executable, "-m", "hpcshape", "evaluate", *folders, "--json"]
    command += [f"--set={setting}" for setting in settings]
    return json.loads(subprocess.check_output(command, env=ENVIRONMENT))


if __name__ == "__main__":
    main()
