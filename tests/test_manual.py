"""Keeps the manual true. test_packages.py and test_manual_commands.py run its commands."""

import re
import tomllib

import numpy as np
import pytest
from commands import ROOT
from manual import PAGES, blocks_in
from problems import leg, model_of
from pydantic_core import PydanticUndefined

import hpcshape
from hpcshape.cluster.sweep_file import Cluster, SweepFile
from hpcshape.functionals.base import Setting
from hpcshape.geometry.regions import BoxRegion
from hpcshape.job.document import as_toml
from hpcshape.job.messages import tables_in
from hpcshape.job.schema import Job
from hpcshape.job.values import Random
from hpcshape.part.model import part_model
from hpcshape.sampling.response import respond_to_fractions
from hpcshape.sampling.terms import Term


def documented(page):
    """Each key's stated default, by the heading that it stands under."""
    sections = {}
    for part in re.split(r"^#+ ", (ROOT / "docs" / page).read_text(), flags=re.MULTILINE):
        rows = re.findall(r"^\| `(\w+)` \|([^|]*)\|", part, re.MULTILINE)
        for name in re.findall(r"\w+", part.partition("\n")[0]):
            sections[name] = {key: default.strip() for key, default in rows}
    return sections


TABLES = [
    *(
        ("job-file.md", name, model)
        for name, field in Job.model_fields.items()
        for model in tables_in(field.annotation)
    ),
    ("job-file.md", "Random", Random),
    ("clusters.md", "cluster", Cluster),
]


@pytest.mark.parametrize(("page", "name", "model"), TABLES, ids=[name for _, name, _ in TABLES])
def test_the_reference_has_every_key_with_its_default(page, name, model):
    stated = documented(page)[name]
    assert stated.keys() == model.model_fields.keys()
    for key, field in model.model_fields.items():
        if field.default not in (None, PydanticUndefined):
            assert stated[key] == f"`{as_toml(field.default)}`", key


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^):#]+)[#)]", page.read_text()):
        assert (page.parent / target).exists(), target


def anchors_in(page):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_headings_find_them(page):
    for target, anchor in re.findall(r"\]\(([^):#]*)#([^)]+)\)", page.read_text()):
        assert anchor in anchors_in(page.parent / target if target else page), (target, anchor)


@pytest.mark.parametrize("name", ["README.md", "docs/tutorial.md"])
def test_the_first_pages_have_only_listings_that_a_test_runs(name):
    """Those tests take each line of the `sh` blocks, and the one `toml` block."""
    openings = re.findall(r"^ *```(.*)", (ROOT / name).read_text(), re.MULTILINE)[::2]
    assert [each for each in openings if each != "sh"] == ["toml"]


def test_the_readmes_job_runs(tmp_path):
    (job,) = blocks_in(ROOT / "README.md", "toml")
    (tmp_path / "job.toml").write_text(job)
    small = {
        "domain.cells": [12, 24],
        "optimizer": {"relaxed_iterations": 12, "max_iterations": 2},
        "sampling.final_size": 4,
    }
    result = hpcshape.run_job(hpcshape.load_job(tmp_path / "job.toml", small), tmp_path / "run")
    assert result.part["volume"] == pytest.approx(0.3, rel=0.01)
    assert result.part["compliance"] > 0


def test_the_jobs_and_the_sweep_in_the_manual_are_valid():
    (job,) = blocks_in(ROOT / "README.md", "toml")
    assert hpcshape.build_job(tomllib.loads(job)).to_dict()["design"]["volume"] == 0.3
    (sweep,) = blocks_in(ROOT / "docs/clusters.md", "toml")
    assert SweepFile.model_validate(tomllib.loads(sweep)).cluster.scheduler == "slurm"


def test_the_page_on_examples_lists_them_all():
    names = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs/examples.md").read_text(), re.MULTILINE)
    assert set(re.findall(r"\w+", " ".join(names))) == {x.stem for x in ROOT.glob("jobs/*.toml")}


def test_the_python_page_runs_and_lists_all_that_is_public(tmp_path, monkeypatch):
    page = ROOT / "docs/python.md"
    assert set(re.findall(r"^\| `(\w+)", page.read_text(), re.MULTILINE)) == set(hpcshape.__all__)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks_in(page, "python")), names)
    assert names["result"].summary["status"] == "converged"


def test_the_page_on_the_users_own_code_runs_and_shows_the_examples(tmp_path, monkeypatch):
    page = ROOT / "docs/own.md"
    functional, *script = blocks_in(page, "python")
    assert functional in (ROOT / "jobs/gripper.py").read_text()
    shipped = "".join(each.read_text() for each in ROOT.glob("jobs/*.toml"))
    assert all(each in shipped for each in blocks_in(page, "toml"))
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(script), names)
    assert names["orders"] == pytest.approx({"objective": 2}, abs=0.05)
    sags = names["result"].samples["outputs"]["objective"]
    assert names["result"].summary["objective"] == pytest.approx(names["upper_spread"](sags))


def test_the_limit_that_the_architecture_page_adds_has_its_value_and_derivative(team):
    names = {}
    exec("\n".join(blocks_in(ROOT / "docs/architecture.md", "python")), names)
    problem = leg(
        "load=[{box=[[0,0],[1,0]],moment=1}]", "support=[{box=[[0,2],[1,2]]}]", "material.poisson=0"
    )
    rotation = names["Rotation"](Setting(problem, BoxRegion.between([[0.4, 0.9], [0.6, 1]])))
    part, draws = part_model(problem, team, -np.ones(len(problem.mesh.points))), np.zeros((1, 0))
    # A beam under a moment M turns by M x / (E I).
    assert part.values([rotation.of_part], part.samples(draws))[0] == pytest.approx(
        1.1 * 12, rel=0.01
    )
    model, direction = model_of(problem, team), np.cos(problem.mesh.centroids @ [4, -7])
    terms = [Term(rotation, problem.job.objective)]
    below, here, above = (
        respond_to_fractions(model, terms, 0.5 + step * direction, draws)[0]
        for step in (-1e-5, 0, 1e-5)
    )
    assert (above.values - below.values) / 2e-5 == pytest.approx(
        here.gradient.mean @ direction, rel=1e-4
    )
