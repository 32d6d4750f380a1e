"""The sample that sizes each limit, and each load case's own figures."""

import io
import re
from contextlib import redirect_stderr

import h5py
import numpy as np
import pytest
from calculix import nodal_stresses, squared_von_mises
from commands import (
    JOBS,
    ROOT,
    assert_same_run,
    call,
    group_of,
    run,
    settings,
    summary_of,
)
from problems import SECOND_CASE, WEIGHT, YOUNG_FIELD, leg

import hpcshape as api
from hpcshape.cli.main import main
from hpcshape.optimize.limit_samples import trial_samples
from hpcshape.optimize.loop import optimise
from hpcshape.optimize.shapes import best_shape, initial_state
from hpcshape.part.model import part_model
from hpcshape.physics.problem import Problem
from hpcshape.runner.export import export
from hpcshape.runner.reporting import write_reports
from hpcshape.sampling.terms import LIMITS, terms_of
from hpcshape.store.checkpoint import latest_checkpoint, save_checkpoint
from hpcshape.store.result import FORMAT_VERSION, read_result

AS_IT_STARTS = "design={volume=0.5,initial='holes'}", "optimizer.max_iterations=0"
LIMITED = (
    "limit=[{stress=1e5,probability=0.8},{displacement=1e6,probability=0.5},"
    "{displacement=1e6,box=[[1,1],[1,1.3]]},{compliance=1e8,probability=0.7}]"
)
SIDE = SECOND_CASE.replace("mean=5", "mean=52").replace("angle=180", "angle=180,at=[1,1.4]")
JOB = (
    *AS_IT_STARTS,
    *("domain.cells=[10,20]", "mesh.adapt=false", "sampling.final_size=64", LIMITED, SIDE, WEIGHT),
    "material={young={mean=2,std=0.5},plane='stress'}",
)


@pytest.fixture(scope="module")
def sized(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sized")
    api.run_job(api.Job(Problem.load(JOBS / "leg.toml", JOB)), folder)
    return folder


@pytest.fixture(scope="module")
def solved(need, sized):
    """The warnings of the export, the nodes, and by step the forces, displacements and stress."""
    need("ccx")
    deck = sized / "part.inp"
    with redirect_stderr(io.StringIO()) as printed:
        assert main(["export", str(sized), "--to", str(deck), "--sizing"]) == 0
    assert not re.search("ERROR|WARNING", call("ccx", "part", cwd=sized))
    text = deck.read_text()
    nodes = np.loadtxt(re.search(r"\*NODE, .*\n([^*]*)", text)[1].splitlines(), delimiter=",")[
        :, 1:
    ]
    tables = re.split(r"displacements.*", deck.with_suffix(".dat").read_text())[1:]
    moved = np.array([np.loadtxt(table.splitlines())[:, 1:3] for table in tables])
    forces = np.zeros_like(moved)
    for step, rows in zip(forces, re.findall(r"\*CLOAD.*\n([^*]*)", text), strict=True):
        numbers, axes, sizes = np.loadtxt(rows.splitlines(), delimiter=",").T
        step[numbers.astype(int) - 1, axes.astype(int) - 1] = sizes
    stresses = np.sqrt(squared_von_mises(nodal_stresses(deck)))
    return printed.getvalue(), nodes, forces, moved, stresses


def turning(arms, forces):
    return arms[..., 0] * forces[..., 1] - arms[..., 1] * forces[..., 0]


def test_calculix_finds_each_cases_figures(sized, solved):
    _, nodes, forces, moved, _ = solved
    part = summary_of(sized)["part"]
    assert [case["name"] for case in part["cases"]] == ["", "side"]
    for case, force, displacement in zip(part["cases"], forces, moved, strict=False):
        lengths = np.linalg.norm(displacement, axis=1)
        assert case["peak_displacement"] == pytest.approx(lengths.max(), rel=1e-3)
        assert case["peak_displacement_at"] == pytest.approx(nodes[lengths.argmax()])
        assert case["compliance"] == pytest.approx((force * displacement).sum(), rel=1e-3)
    lower, higher = sorted(part["cases"], key=lambda case: case["peak_stress"])
    assert lower["peak_stress"] < higher["peak_stress"] == pytest.approx(part["peak_stress"])
    assert higher["peak_stress_at"] == part["peak_stress_at"]


def test_calculix_finds_the_told_displacement_in_a_sizing_step(sized, solved):
    warnings, nodes, _, moved, _ = solved
    limits = summary_of(sized)["part"]["limits"]
    assert len(moved) == 2 + len(limits)
    for index in (1, 2):
        limit, stiffness = limits[index], limits[index]["sizing"]["stiffness"]
        assert f"limit.{index}: its sample is {stiffness:.6g} times as stiff" in warnings
        node = np.linalg.norm(nodes - limit["at"], axis=1).argmin()
        reach = np.linalg.norm(moved[2 + index, node]) / stiffness
        assert reach == pytest.approx(limit["value"], rel=1e-3)
    assert "limit.0" not in warnings and "limit.3: it is a sum over the cases" in warnings


def test_a_sizing_step_has_the_told_loads_and_the_stored_fields(sized, solved):
    _, nodes, forces, moved, stresses = solved
    part, limits = group_of(sized, "part"), summary_of(sized)["part"]["limits"]
    points = len(part["points"])
    assert {limit["sizing"]["case"] for limit in limits} == {"", "side"}
    for index, sizing in enumerate(limit["sizing"] for limit in limits):
        loads = [each for each in sizing["loads"] if each["case"] == sizing["case"]]
        force, moment, about = (
            np.array([x[k] for x in loads]) for k in ("force", "moment", "about")
        )
        step = 2 + index
        assert forces[step].sum(axis=0) == pytest.approx(force.sum(axis=0), abs=1e-6)
        told = moment.sum() + turning(about, force).sum()
        assert turning(nodes, forces[step]).sum() == pytest.approx(told, abs=1e-6)
        stored = part["sizing_displacement"][index] * sizing["stiffness"]
        np.testing.assert_allclose(moved[step, :points], stored, atol=1e-3 * np.abs(stored).max())
        # CalculiX weighs the cells around a node alike, and hpcshape by their volumes.
        ratios = stresses[step, :points] / part["sizing_stress"][index]
        assert np.median(ratios) == pytest.approx(1, abs=0.005)


def test_the_joint_zones_peak_under_the_sizing_load_is_told_and_reported(sized, solved):
    part, stress = group_of(sized, "part"), solved[-1][2]
    told = summary_of(sized)["part"]["limits"][0]["sizing"]["peak_stress_near_loads"]
    assert told == pytest.approx(stress[: len(part["points"])][part["in_joint"]].max(), rel=0.1)
    (page,) = write_reports(sized)
    assert f"{told:.4g} under the load that sizes limit 0" in page.read_text()


def test_a_result_of_each_format_is_kept_and_opens_whole():
    versions = set()
    for path in (ROOT / "tests/data").rglob("result.h5"):
        part = read_result(path).part
        with h5py.File(path) as file:
            versions.add(file.attrs["format_version"])
            for name, values in file.get("part", {}).items():
                np.testing.assert_array_equal(getattr(part, name), values)
    assert versions == set(range(1, FORMAT_VERSION + 1))


@pytest.mark.parametrize("ranks_per_sample", [1, 2])
def test_the_sizing_samples_do_not_depend_on_the_ranks(sized, tmp_path, ranks_per_sample):
    layout = "--ranks-per-sample", ranks_per_sample
    run(tmp_path, JOBS / "leg.toml", *settings(*JOB), *layout, ranks=2)
    assert_same_run(sized, tmp_path, 1e-8)
    one, other = group_of(sized, "part"), group_of(tmp_path, "part")
    for name in ("sizing_draws", "sizing_displacement", "sizing_stress"):
        np.testing.assert_allclose(other[name], one[name], atol=1e-7 * np.abs(one[name]).max())


def test_with_a_random_field_the_place_is_the_told_samples_also_after_a_restart(team, tmp_path):
    problem = leg(*AS_IT_STARTS, YOUNG_FIELD, LIMITED, SIDE, "sampling.final_size=12")
    *states, last = optimise(problem, team, initial_state(problem))
    found, level_set = last.verification, best_shape(problem, last).level_set
    model = part_model(problem, team, level_set, found.part.detail)
    figures = [term.functional.of_part for term in terms_of(problem)[LIMITS]]
    values, nodes = model.values(figures, model.whole_samples(trial_samples(problem, found).draws))
    for limit, row, places in zip(found.limits[:3], values, nodes, strict=False):
        assert row[limit["sizing"]["sample"]] == limit["value"]
        assert limit["at"] == model.part.mesh.nodes(2)[places[limit["sizing"]["sample"]]].tolist()
    assert found.limits[0]["value"] < values[0].max()
    assert found.limits[3]["at"] is found.limits[3]["sizing"]["stiffness"] is None
    reach = np.linalg.norm(found.part.sizing_displacement[1], axis=1).max()
    assert reach == pytest.approx(found.limits[1]["value"], rel=1e-3)

    assert 0 < len(states[-1].verification.scores) < 12
    for state in (states[-1], last):
        save_checkpoint(tmp_path, {}, {}, state)
        saved = latest_checkpoint(tmp_path).state
        *_, resumed = saved, *optimise(problem, team, saved)
        assert resumed.verification.figures() == found.figures()
        for name, field in vars(found.part).items():
            np.testing.assert_array_equal(getattr(resumed.verification.part, name), field)


def test_a_pulled_bar_has_the_stress_of_its_load_whatever_its_material(tmp_path):
    job = {
        "domain": {"size": [4, 1], "cells": [16, 4]},
        "material": {
            "young": {"mean": 9, "std": 3},
            "poisson": {"mean": 0.2, "std": 0.05, "distribution": "uniform"},
        },
        "support": [{"box": [[0, 0], [0, 1]], "fix": "x"}, {"box": [[0, 0], [0, 0]], "fix": "y"}],
        "load": [{"box": [[4, 0], [4, 1]], "force": {"mean": 10, "std": 2}, "angle": 0}],
        "solid": [{"box": [[0, 0], [4, 1]]}],
        "objective": {"minimize": "volume"},
        "limit": [{"stress": 100, "probability": 0.75}],
        "sampling": {"size": 2, "final_size": 8},
        "optimizer": {"relaxed_iterations": 1, "max_iterations": 0},
    }
    job["material"]["plane"] = "stress"
    (limit,) = api.run_job(api.build_job(job), tmp_path).part["limits"]
    (load,) = limit["sizing"]["loads"]
    assert load["force"] == pytest.approx([limit["value"], 0]) and load["moment"] == [0]
    np.testing.assert_allclose(group_of(tmp_path, "part")["sizing_stress"], limit["value"], 1e-6)


@pytest.mark.parametrize(
    ("source", "name", "words"),
    [
        ("version_2", "part.stl", "end .* in .inp"),
        ("version_2", "part.inp", "has no ..limit"),
        ("stages_3/finished", "part.inp", "did not keep those samples"),
        ("stages_3/scoring", "part.inp", "let it finish"),
    ],
)
def test_an_export_that_can_have_no_sizing_step_is_refused(tmp_path, source, name, words):
    with pytest.raises(api.InputError, match=words):
        export(ROOT / "tests/data" / source, tmp_path / name, 1.0, "mm", with_sizing=True)
    assert not (tmp_path / name).exists()
