"""Optimises a column against buckling on two grids, and Du and Olhoff's clamped beam."""

import math

from common import parser_for, run, table

COLUMN = """
units = { length = "mm", force = "N", mass = "kg" }
domain = { size = [60.0, 400.0], cells = [24, 160] }
material = { young = 70000.0, density = 2.7e-6, plane = "stress", thickness = 5.0 }
objective = { minimize = "mass" }
design = { min_thickness = 5.0 }
support = [{ box = [[0, 0], [60, 0]] }]
load = [{ box = [[25, 400], [35, 400]], force = 6000.0, angle = -90 }]
limit = [{ buckling = 3.0 }]
"""
BEAM = """
units = { length = "m", force = "N", mass = "kg" }
domain = { size = [8.0, 1.0], cells = [160, 20] }
material = { young = 1e7, poisson = 0.3, density = 1.0, plane = "stress" }
design = { volume = 0.5 }
objective = { maximize = "frequency" }
support = [{ box = [[0, 0], [0, 1]] }, { box = [[8, 0], [8, 1]] }]
"""
RUNS = {
    "column": (COLUMN, []),
    "finer_column": (COLUMN, ["domain.cells=[33,220]"]),
    "beam": (BEAM, []),
}


def main() -> None:
    out, rows = parser_for("modes", __doc__).parse_args().out, []
    out.mkdir(parents=True, exist_ok=True)
    for name, (job, settings) in RUNS.items():
        (out / f"{name}.toml").write_text(job)
        summary = run(out / f"{name}.toml", out / name, settings)
        part, factor = summary["part"], summary["part"]["buckling_factor"]
        figures = f"{factor:.4g}" if factor else "", f"{2 * math.pi * part['frequencies'][0]:.4g}"
        rows.append([name, summary["status"], f"{part['mass']:.4g}", *figures])
    print(table(["Job", "Status", "Mass", "Buckling factor", "Lowest frequency, rad/s"], rows))


if __name__ == "__main__":
    main()
