"""Reads and checks what a job names of the user's own code.

A distribution is imported here, since no load is known without it. A functional or a risk measure
is only looked for, and `runner/own_code.py` imports it.
"""

import math
from collections.abc import Iterator

import numpy as np

from hpcshape.errors import InputError
from hpcshape.geometry.contact import place_of
from hpcshape.geometry.patches import load_patch
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import covering_nodes
from hpcshape.job.document import Document, flatten, with_value
from hpcshape.job.files import Files
from hpcshape.job.messages import Mistake
from hpcshape.job.own_code import users_errors
from hpcshape.job.placement import Layout, placement_mistakes, region_of, regions_of
from hpcshape.job.quantiles import figures_of, tabulated
from hpcshape.job.references import IN_MEMORY, file_of, is_reference
from hpcshape.job.schema import Job


def with_distributions(document: Document, files: Files) -> tuple[Document, list[Mistake]]:
    """Each of the user's gets its table in `files`, and its mean, deviation and range."""
    values, mistakes = flatten(document), []
    for key, reference in values.items():
        if not (key.endswith(".distribution") and is_reference(reference)):
            continue
        quantity = key.removesuffix(".distribution")
        try:
            if reference not in files.contents:
                source = files.code.named(reference)
                with users_errors(reference):
                    files.contents[reference] = tabulated(source)
        except InputError as error:
            mistakes.append(Mistake(key, str(error)))
            continue
        for name, value in figures_of(files.contents[reference]).items():
            stated = values.get(f"{quantity}.{name}", value)
            if not (isinstance(stated, float | int) and math.isclose(stated, value)):
                advice = f"follows from the distribution, which has {value:.6g}; leave it out"
                mistakes.append(Mistake(f"{quantity}.{name}", advice))
            document = with_value(document, f"{quantity}.{name}", value)
    return document, mistakes


def own_mistakes(job: Job, files: Files) -> list[Mistake]:
    """A stored job has passed once, and neither needs its files nor has a design to change."""
    mistakes = list(_case_mistakes(job))
    if files.code.is_allowed:
        mistakes += [*_file_mistakes(job, files), *_surface_mistakes(job, files)]
    return mistakes


def _file_mistakes(job: Job, files: Files) -> Iterator[Mistake]:
    for key, reference in job.references().items():
        if (path := file_of(reference)) != IN_MEMORY:
            try:
                with users_errors(reference):
                    compile(files.code.text(path), path, "exec", dont_inherit=True)
            except InputError as error:
                yield Mistake(key, str(error).removeprefix(f"{reference}: "))


def _case_mistakes(job: Job) -> Iterator[Mistake]:
    for key, stated in job.functionals().items():
        if stated.case is not None and stated.case not in job.cases():
            known = ", ".join(f'"{each}"' for each in job.cases())
            yield Mistake(f"{key}.case", f'no load has the case "{stated.case}"; there is {known}')


def _surface_mistakes(job: Job, files: Files) -> Iterator[Mistake]:
    """A functional's surface is cut as a load's is, and must not be free to vanish."""
    places = {key: each for key, each in job.functionals().items() if each.has_place}
    if not places:
        return
    mesh = files.mesh(job.domain)
    base = Refined.replay(mesh)
    solids = [x for each in job.solid for x in regions_of("solid", each, job.domain, mesh, files)]
    stays = covering_nodes(solids, mesh)
    for load in job.load:
        if patch := load_patch(base, region_of("load", load, job.domain, mesh, files)):
            stays[patch.nodes] = True
    for key, place in places.items():
        where, layout = f"{key}.{place.place_key}", Layout({"solid": place}, {}, set(), None, None)
        if wrong := list(placement_mistakes(layout, job.domain, mesh, files)):
            yield Mistake(where, wrong[0].message)
            continue
        patch = load_patch(base, region_of("load", place, job.domain, mesh, files))
        if not patch or not patch.area_normals.any(axis=1).all():
            yield Mistake(where, "must be a piece of the domain's boundary, to integrate over")
        elif not stays[patch.nodes].all():
            point = mesh.points[patch.nodes[np.argmin(stays[patch.nodes])]]
            advice = "put a [[solid]] there that reaches a cell beyond the surface"
            at = place_of(point)
            yield Mistake(where, f"the design could take the material away at {at}; {advice}")
