"""What each process costs, judged on the exported STL; and what designing for an offset buys."""

import json
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import trimesh
from common import ENVIRONMENT, JOBS, ROOT, evaluate, parser_for, run, table
from scipy.special import ndtri

sys.path.append(str(ROOT / "tests"))
import workshop

PLATE = ["domain.cells=[80,40]", "design.volume=0.4"]
CASES = {
    "free": ("casting", "{}"),
    "two_dies": ("casting", "{draw={direction=[0,1,0]}}"),
    "two_dies_upright": ("casting", "{draw={direction=[0,0,1]}}"),
    "one_die": ("casting", "{draw={direction=[0,1,0],dies=1}}"),
    "milled": ("casting", "{mill={directions=[[0,0,1],[0,0,-1],[-1,0,0]]}}"),
    "printed": ("casting", "{overhang={direction=[0,0,1]}}"),
    "printed_on_its_side": ("casting", "{overhang={direction=[0,1,0]}}"),
    "plate_free": ("cantilever", "{}"),
    "plate_two_dies": ("cantilever", "{draw={direction=[1,0]}}"),
    "plate_milled": ("cantilever", "{mill={directions=[[0,1],[0,-1],[-1,0]]}}"),
    "plate_printed": ("cantilever", "{overhang={direction=[0,1]}}"),
    "plate_rounded": ("cantilever", "{min_radius=0.1}"),
}
PROFILE = [
    "domain={size=[2,0.25,1],cells=[48,4,24]}",
    "design.volume=0.35",
    "support.0.box=[[0,0,0],[0,0.25,1]]",
    "load.0.box=[[2,0,0.4],[2,0.125,0.6]]",
    "manufacture={extrude=[0,1,0]}",
]
WHEEL = [
    "domain={size=[1,1],cells=[60,60]}",
    "design={volume=0.25,cyclic={count=4}}",
    "support=[{circle={center=[0.5,0.5],radius=0.1}}]",
    "load=[{box=[[0.47,1],[0.53,1]],force=1,angle=-30}]",
]
PICTURED = "extruded", "two_dies", "milled", "printed", "plate_printed", "plate_rounded", "cyclic"
LIFT = 1e-3
"""Of the rays' starts above the surface. It is a seventieth of a solid's cell."""
OFFSET, PROBABILITY = 0.4, 0.99
"""As in tolerance.toml."""


def main() -> None:
    parser = parser_for("manufacture", __doc__)
    parser.add_argument("studies", nargs="*", default=["processes", "offset", "pictures"])
    options = parser.parse_args()
    for name in options.studies:
        {"processes": processes, "offset": offset, "pictures": pictures}[name](options.out)


def hpcshape(*arguments: object) -> bytes:
    command = [sys.executable, "-m", "hpcshape", *map(str, arguments)]
    return subprocess.check_output(command, env=ENVIRONMENT)


def exported(folder: Path) -> trimesh.Trimesh:
    hpcshape("export", folder, "--to", folder / "part.stl")
    return workshop.read_stl(folder / "part.stl")


def processes(out: Path) -> None:
    rows, free = [], 1.0
    for name, (job, rules) in CASES.items():
        is_plate = job == "cantilever"
        settings = [f"manufacture={rules}", *PLATE * is_plate]
        part = run(JOBS / f"{job}.toml", out / name, settings)["part"]
        free = part["compliance"] if rules == "{}" else free
        shares = [f"{each['share']:.2%}" for each in part.get("manufacture", {}).values()]
        found = judged(exported(out / name), tomllib.loads(f"rules={rules}")["rules"], is_plate)
        cost = f"{part['compliance'] / free - 1:+.1%}" if part["compliance"] else "a load is loose"
        rows.append([name, cost, f"{part['volume']:.3f}", "".join(shares), found])
    run(JOBS / "casting.toml", out / "extruded", PROFILE)
    print(judged(exported(out / "extruded"), {"extrude": [0, 1, 0]}, is_plate=False))
    print(table(["Part", "Compliance", "Volume", "Share in the summary", "On the STL"], rows))


def judged(stl: trimesh.Trimesh, rules: dict, is_plate: bool) -> str:
    def in_space(direction: list[float]) -> np.ndarray:
        return np.pad(np.array(direction, dtype=float), (0, 3 - len(direction)))

    faces = workshop.sides_of_plate(stl) if is_plate else None
    if "extrude" in rules:
        areas = workshop.section_areas(stl, in_space(rules["extrude"]))
        return f"The extruded part's sections' areas differ by {np.ptp(areas) / areas.mean():.0e}"
    if "overhang" in rules:
        up = in_space(rules["overhang"]["direction"])
        share, tips = workshop.overhanging(stl, up, 40, faces), workshop.starts_in_mid_air(stl, up)
        return f"{share:.2%} overhangs, {len(tips)} points in mid-air"
    if draw := rules.get("draw"):
        ways = np.outer([1, -1][: draw.get("dies", 2)], in_space(draw["direction"]))
    elif "mill" in rules:
        ways = np.array([in_space(each) for each in rules["mill"]["directions"]])
    else:
        return ""
    return f"{workshop.out_of_reach(stl, ways, LIFT, faces):.2%} out of reach"


def pictures(out: Path) -> None:
    """Those of the manual, from the runs of `processes`."""
    from hpcshape.physics.problem import Problem
    from hpcshape.report.picture import design_png
    from hpcshape.store.result import read_result

    run(JOBS / "cantilever.toml", out / "cyclic", WHEEL)
    for name in PICTURED:
        result = read_result(out / name)
        problem = Problem.restore(result.job, result.files, out / name)
        shape = replace(result.shape, mesh=problem.mesh)
        (out / f"{name}.png").write_bytes(design_png(problem, shape, ""))


def offset(out: Path) -> None:
    job, rows = JOBS / "tolerance.toml", []
    for name, settings in {"for_the_offset": [], "as_drawn": ["manufacture={}"]}.items():
        part = run(job, out / name, settings)["part"]
        if settings:
            (scored,) = evaluate([out / name], f"manufacture.offset={{mean=0,std={OFFSET}}}")
            part = scored["part"]
        (limit,) = part["limits"]
        figures = f"{part['volume']:.3f}", f"{limit['reached']:.2%}", limit["verdict"]
        rows.append([name, *figures, f"{limit['value']:.4f}", f"{cut_small(job, out / name):.4f}"])
    print(table(["Design", "Volume", "Holds with", "Verdict", "At 99%", "Cut that small"], rows))


def cut_small(job: Path, folder: Path) -> float:
    """The displacement of the outline that a polygon library moves in by the offset's quantile."""
    import manifold3d  # Loaded before SciPy, it would bring the system's older C++ library.

    stl = exported(folder)
    solid = manifold3d.Manifold(manifold3d.Mesh(stl.vertices.astype("f4"), stl.faces.astype("u4")))
    section, (low, high) = solid.slice(stl.bounds[:, 2].mean()), stl.bounds[:, 0]
    # With its mirror images beyond both ends, the held and the loaded face stay where they are.
    for end in (low, high):
        section += section.translate((-end, 0)).mirror((1, 0)).translate((end, 0))
    section = section.offset(-OFFSET * ndtri(PROBABILITY), manifold3d.JoinType.Round)
    section ^= manifold3d.CrossSection.square((high - low, 1e3)).translate((low, -500))
    small = section.simplify(1e-3).extrude(1.0).to_mesh()
    trimesh.Trimesh(small.vert_properties, small.tri_verts).export(folder / "small.stl")
    text = hpcshape(
        "evaluate", job, "--part", folder / "small.stl", "--set=manufacture={}", "--json"
    )
    return json.loads(text)[0]["part"]["limits"][0]["value"]


if __name__ == "__main__":
    main()
