"""Keeps the manual true. test_packages.py and test_manual_commands.py run its commands."""

import re
import tomllib

import pytest
from commands import ROOT
from manual import PAGES, blocks_in
from pydantic_core import PydanticUndefined

import hpcshape
from hpcshape.cluster.sweep_file import Cluster, SweepFile
from hpcshape.job.document import as_toml
from hpcshape.job.messages import tables_in
from hpcshape.job.schema import Job
from hpcshape.job.values import Random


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


def test_the_jobs_and_the_sweep_in_the_manual_are_valid():
    (job,) = blocks_in(ROOT / "README.md", "toml")
    assert hpcshape.build_job(tomllib.loads(job)).to_dict()["design"]["volume"] == 0.3
    (sweep,) = blocks_in(ROOT / "docs/clusters.md", "toml")
    assert SweepFile.model_validate(tomllib.loads(sweep)).cluster.scheduler == "slurm"


def test_the_python_page_runs_and_lists_all_that_is_public(tmp_path, monkeypatch):
    page = ROOT / "docs/python.md"
    assert set(re.findall(r"^\| `(\w+)", page.read_text(), re.MULTILINE)) == set(hpcshape.__all__)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks_in(page, "python")), names)
    assert names["result"].summary["status"] == "converged"
