"""Jobs with real supports and masses: their mistakes, their places, and whole runs."""

import re

import h5py
import numpy as np
import pytest
from commands import ENVIRONMENT, JOBS, assert_same_run, run, summary_of
from parts import LENGTH, UNITS, bar, line, round_place, section, solid
from pytest import approx

import hpcshape as api
from hpcshape.cli.main import main
from hpcshape.job.document import as_toml_file
from hpcshape.part.modes import natural_frequencies
from hpcshape.physics.problem import Problem
from hpcshape.report.inventory import place_lines
from hpcshape.runner.evaluation import evaluate, open_candidates

STRICT = ENVIRONMENT | {"PYOP2_SPMD_STRICT": "1"}
CLAMP, TIP = [section(0)], [section(LENGTH) | {"force": 60.0, "angle": -90.0}]
SHAKEN, PIN = [{"g": 1, "angle": -90}], round_place(0, 2) | {"kind": "pin"}
BOX = section(LENGTH) | {"mass": 1}
MISTAKES = [
    (
        {"units": None, "acceleration": SHAKEN},
        r'units: acceleration.0 turns mass .*\n.*units]\n.*"mm"',
    ),
    ({"units": None, "limit": [{"frequency": 5}]}, "units: limit.0 turns mass into force"),
    ({"units": UNITS | {"force": "mN"}}, "units.force: must be 'N', 'kN'"),
    ({"units": {"length": "mm"}}, "units.force: is missing"),
    ({"material": {"density": None}, "acceleration": SHAKEN}, "material.density: is missing"),
    (
        {"material": {"density": {"mean": 1, "std": 1, "distribution": "normal"}}},
        "could fall below",
    ),
    ({"support": [PIN]}, r"can rotate about \[0, 5\]"),
    ({"support": [PIN, round_place(90, 2) | {"along": [1, 0]}]}, r"can rotate about \[0, 5\]"),
    (
        {"support": [round_place(x, 2) | {"along": [3, 4]} for x in (0, 90)]},
        r"slide along \[0.8, -0.6",
    ),
    ({"support": [section(0) | {"kind": "roller"}]}, "can slide along y"),
    ({"support": [section(0) | {"stiffness": [0, 5]}]}, "can slide along x"),
    ({"support": [*CLAMP, line(LENGTH, 0) | {"kind": "roller"}]}, "support.1.box: .* no normal"),
    ({"support": [*CLAMP, PIN]}, "support.1.circle: shares the node at .* with support.0"),
    ({"support": [PIN | {"fix": "x"}]}, "support.0: a pin has its own directions"),
    ({"support": [section(0) | {"stiffness": [1]}]}, "support.0.stiffness: needs 2 entries"),
    ({"support": [section(0) | {"stiffness": [1, -1]}]}, "support.0.stiffness.1: must not be neg"),
    ({"support": [*CLAMP, PIN | {"along": [0, 0]}]}, "support.1.along: has no length"),
    ({"support": [*CLAMP, section(90) | {"fix": "x", "displacement": [0, 1]}]}, "moves along y"),
    ({"support": []}, "add a ..support.., or set analysis.inertia_relief"),
    ({"analysis": {"inertia_relief": True}}, "is for a part with no supports"),
    ({"mass": [BOX]}, "mass: a mass alone loads nothing"),
    ({"mass": [BOX | {"mass": 0}], "acceleration": SHAKEN}, "mass.0.mass: must be above 0"),
    ({"mass": [BOX | {"inertia": [1, 2, 3]}], "acceleration": SHAKEN}, "mass.0.inertia: give one"),
    ({"mass": [BOX | line(90, 5) | {"at": [0, 0]}], "acceleration": SHAKEN}, "too narrow"),
    ({"acceleration": [{"g": 1}]}, "acceleration.0: an acceleration needs either an angle"),
    ({"temperature": [{"change": 1}], "material": {"expansion": None}}, "material.expansion: is m"),
    ({"temperature": [{"change": 1}], "material": {"plane": "strain"}}, 'set plane = "stress"'),
    ({"temperature": [{"change": {"mean": 1, "std": 1, "correlation_length": 1}}]}, "one number"),
    ({"limit": [{"frequency": 5} | section(90)]}, "limit.0: the frequency is that of the whole"),
    ({"limit": [{"stress": 5, "direction": [1, 0]}]}, "limit.0: direction picks a component"),
    ({"load": [TIP[0] | {"scale": 2}]}, "load.0: scale needs a table"),
    ({"solid": [{"around": {"tag": 1, "distance": 2}}]}, "solid.0.around: a tag names a group"),
]


@pytest.mark.parametrize(("changes", "message"), MISTAKES)
def test_a_mistake_names_its_key_and_its_fix(changes, message):
    with pytest.raises(api.InputError, match=message):
        bar(**{"support": CLAMP, "load": TIP} | changes)


def test_a_solids_mechanism_is_named_by_its_axis():
    load = [section(LENGTH, 3) | {"force": 1, "direction": [0, 1, 0]}]
    with pytest.raises(api.InputError, match=r"axis along \[0, 0, 1\] through \[0, 5, 3\]"):
        bar(3, support=[round_place(0, 3) | {"kind": "pin"}], load=load)
    with pytest.raises(api.InputError, match="a pin needs an axis"):
        bar(3, support=[section(0, 3) | {"kind": "pin"}], load=load)


def lever(*changes):
    return Problem.load(JOBS / "lever.toml", ["domain.cell_size=3", *changes])


def test_the_levers_places_are_those_of_its_drawing():
    problem = lever()
    rings = [(*each.region.ends[0], each.region.radius) for each in problem.outlines]
    assert np.array(sorted(rings, key=sum)) == approx(
        np.array([[0, 0, 13], [0, 80, 8], [120, 0, 8]]), abs=1e-6
    )
    told = "\n".join(place_lines(problem))
    assert "support.0 is a pin that turns about [0, 0]" in told
    assert "support.1 is a link that holds [120, 0] along [0, 1]" in told
    assert "Mean force [2000, 0]" in told
    assert "keeps the buckling factor over 3" in told
    edge = lever("solid=[{around={tag=[1,2],distance=7}}]")
    x, y = edge.mesh.points.T
    gaps = np.minimum(y + 20, 135 - x)
    assert edge.solid_nodes[gaps < 6.5].all()
    assert not edge.solid_nodes[gaps > 11].any()


def test_a_scale_brings_a_file_and_a_table_into_the_jobs_units(tmp_path):
    (tmp_path / "loads.csv").write_text("fx,fy\n1,0\n3,2\n")
    with pytest.raises(api.InputError, match=r"units.length: .* set domain.scale = 0.001 "):
        lever("units.length='m'")
    problem = lever(
        "units.length='m'",
        "domain.scale=0.001",
        "domain.cell_size=0.003",
        "design={}",
        "solid=[]",
        f"load=[{{tag=[2,3],table='{tmp_path / 'loads.csv'}',scale=1.5}}]",
    )
    assert problem.mesh.points == approx(lever().mesh.points / 1000)
    told = "\n".join(place_lines(problem))
    assert "a length of 0.27," in told
    assert "Mean force [3, 1.5]" in told


BRACKET = {
    "units": UNITS,
    "domain": {"size": [120.0, 60.0], "cells": [24, 12]},
    "material": {
        "young": 7e4,
        "density": 2.7e-6,
        "expansion": 2e-5,
        "plane": "stress",
        "thickness": 2,
    },
    "objective": {"minimize": "mass"},
    "support": [
        {"circle": {"center": [10, 10], "radius": 6}, "kind": "pin"},
        {"box": [[0, 45], [0, 60]], "stiffness": [1e5, 1e3]},
    ],
    "mass": [{"box": [[120, 20], [120, 35]], "mass": {"mean": 2, "std": 0.1}, "at": [130, 30]}],
    "acceleration": [{"g": 20, "angle": -90}],
    "temperature": [{"change": {"mean": 10, "std": 2}}],
    "limit": [{"frequency": 170, "probability": 0.9}, {"buckling": 20, "probability": 0.9}],
    "sampling": {"size": 64, "max_size": 64, "final_size": 1024},
    "optimizer": {"relaxed_iterations": 20, "max_iterations": 6},
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bracket")
    (folder / "job.toml").write_text(as_toml_file(BRACKET))
    return folder, run(folder / "run", folder / "job.toml")


def test_limits_from_below_hold_with_their_probability(finished):
    folder, output = finished
    part = summary_of(folder / "run")["part"]
    ringing, buckling = part["limits"]
    assert ringing["verdict"] == buckling["verdict"] == "holds"
    assert 1 <= min(ringing["value"] / 170, buckling["value"] / 20) < 1.03
    # The mass is 1.064 times its mean at its 90% quantile, and is nearly all that rings.
    assert ringing["value"] == approx(part["frequencies"][0] / 1.064**0.5, rel=0.005)
    assert re.search(r"limit.0 holds: frequency [\d.]+ at .* over the required 170", output)
    assert part["mass"] == approx(part["volume"] * 120 * 60 * 2 * 2.7e-6)
    weight = sum(each["force"][1] for each in part["reactions"])
    assert weight == approx(20 * 9.80665 * (2 + part["mass"]), rel=1e-4)
    with h5py.File(folder / "run/result.h5") as file:
        samples = {key: file[f"samples/{key}"][()] for key in ("weights", "outputs/limit.0")}
    assert samples["weights"] @ (samples["outputs/limit.0"] < 170) < 0.1


def test_a_shared_mesh_gives_the_same_run_and_a_restart_the_same_bits(finished, tmp_path):
    folder = finished[0]
    run(tmp_path / "shared", folder / "job.toml", "--ranks-per-sample", 2, ranks=2, env=STRICT)
    assert_same_run(folder / "run", tmp_path / "shared", 1e-4)
    for snapshot in api.iterate_job(api.load_job(folder / "job.toml"), tmp_path / "again"):
        if snapshot.iteration == 3:
            break
    run(tmp_path / "again", folder / "job.toml")
    assert_same_run(folder / "run", tmp_path / "again")


def test_the_report_and_the_exports_are_the_plates(finished, capsys, tmp_path):
    folder = str(finished[0] / "run")
    assert main(["report", folder]) == 0
    page = (finished[0] / "run/report.html").read_text()
    for words in ('id="modes"', "What the supports carry", "As a plate 2 thick", "at least 170"):
        assert words in page
    assert "Buckling out of the plane." in page
    assert main(["export", folder, "--to", str(tmp_path / "a.stl"), "--thickness", "3"]) == 2
    assert "material.thickness = 2" in capsys.readouterr().err
    assert main(["export", folder, "--to", str(tmp_path / "a.stl")]) == 0
    facets = np.frombuffer((tmp_path / "a.stl").read_bytes()[84:], dtype="(4,3)<f4,<u2")["f0"]
    assert facets[:, 1:, 2].max() == 2


def test_the_exported_part_is_scored_with_its_pin_its_spring_and_its_mass(finished, team, tmp_path):
    folder, path = finished[0] / "run", tmp_path / "part.dxf"
    assert main(["export", str(folder), "--to", str(path)]) == 0
    (found,) = evaluate(open_candidates([finished[0] / "job.toml"], [], [path]), team)
    told = summary_of(folder)["part"]
    for key in ("mass", "compliance"):
        assert found["part"][key] == approx(told[key], rel=0.02), key
    assert found["part"]["frequencies"][0] == approx(told["frequencies"][0], rel=0.01)


def test_the_highest_frequency_beats_a_plate_of_the_same_mass(team, tmp_path):
    job = BRACKET | {"objective": {"maximize": "frequency"}, "design": {"volume": 0.4}, "limit": []}
    job |= {"acceleration": [], "temperature": [], "support": [{"box": [[0, 0], [0, 60]]}]}
    result = api.run_job(api.build_job(job), tmp_path)
    thinner = job | {"material": job["material"] | {"thickness": 0.4 * 2}}
    even = natural_frequencies(solid(api.build_job(thinner)._problem, team)).values[0]
    assert result.part["frequencies"][0] > 1.05 * even
    assert result.summary["objective"] == approx(result.part["frequencies"][0], rel=0.002)
    assert result.part["cases"][0]["name"] == "own weight"


FREE = BRACKET | {
    "support": [],
    "acceleration": [],
    "temperature": [],
    "analysis": {"inertia_relief": True},
    "load": [{"box": [[0, y], [0, y + 10]], "force": 300, "angle": y} for y in (0, 50)],
    "limit": [{"displacement": 0.05, "direction": [0, 1]}, {"frequency": 500}],
    "sampling": {"size": 2, "max_size": 2, "final_size": 4},
    "optimizer": {"relaxed_iterations": 6, "max_iterations": 2},
    "mesh": {"adapt": True, "tolerance": 0.1},
    "objective": {},
    "design": {"volume": 0.6},
}
SOLID = FREE | {
    "domain": {"size": [120.0, 60.0, 20.0], "cells": [10, 5, 2]},
    "material": {"young": 7e4, "density": 2.7e-6},
    "support": [
        {"cylinder": {"ends": [[12, 12, 0], [12, 12, 20]], "radius": 13}, "kind": "pin"},
        {"sphere": {"center": [0, 60, 10], "radius": 13}, "along": [1, 1, 0]},
    ],
    "mass": [{"box": [[120, 24, 0], [120, 36, 20]], "mass": 2, "at": [130, 30, 10], "rigid": True}],
    "analysis": {},
    "load": [],
    "limit": [],
    "objective": {"maximize": "frequency"},
    "mesh": {},
}


@pytest.mark.parametrize("job", [FREE, SOLID], ids=["free and adaptive", "solid on ties"])
def test_ranks_that_share_a_mesh_agree(tmp_path, job):
    (tmp_path / "job.toml").write_text(as_toml_file(job))
    api.run_job(api.load_job(tmp_path / "job.toml"), tmp_path / "one")
    run(tmp_path / "two", tmp_path / "job.toml", "--ranks-per-sample", 2, ranks=2, env=STRICT)
    assert_same_run(tmp_path / "one", tmp_path / "two", 1e-4)
