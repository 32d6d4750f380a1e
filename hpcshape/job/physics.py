"""Checks that a job describes a structure that can be solved.

They work on the raw document, so that a wrong key in one place hides nothing in another.
"""

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.geometry.mesh import Mesh
from hpcshape.geometry.patches import load_patch
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.symmetry import mirror
from hpcshape.job.document import Document, flatten
from hpcshape.job.domain import Domain
from hpcshape.job.domain_file import length_unit
from hpcshape.job.files import Files
from hpcshape.job.limits import goal_mistakes
from hpcshape.job.load_checks import patch_mistakes, shape_mistakes
from hpcshape.job.load_table import rows_of
from hpcshape.job.loads import Force, Load
from hpcshape.job.messages import Mistake
from hpcshape.job.placement import Layout, placement_mistakes, region_of
from hpcshape.job.places import Place, Solid
from hpcshape.job.schema import Design
from hpcshape.job.settings import Analysis, Objective
from hpcshape.job.supports import Support
from hpcshape.job.units import Units
from hpcshape.job.values import Random, axes_of

Model = TypeVar("Model", bound=BaseModel)


def physics_mistakes(document: Document, files: Files) -> list[Mistake]:
    mistakes = []
    analysis = _salvage(Analysis, document.get("analysis", {}))
    if not document.get("support") and analysis and not analysis.inertia_relief:
        advice = "nothing holds the structure; add a [[support]], or set analysis.inertia_relief"
        mistakes.append(Mistake("support", advice))
    if not is_loaded(document):
        advice = "nothing loads the structure; add a [[load]] or a [[body_force]]"
        mistakes.append(Mistake("load", advice))
    goal = "minimize", "maximize", "risk"
    if objective := _salvage(Objective, document.get("objective", {}), *goal):
        mistakes += goal_mistakes(document, objective)
    if not (domain := _salvage(Domain, document.get("domain"))):
        return mistakes
    try:
        mesh = files.mesh(domain)
    except InputError as error:
        return [*mistakes, Mistake("domain.mesh" if domain.mesh else "domain.cells", str(error))]
    design = _salvage(Design, document.get("design"), "volume", "symmetry", "min_thickness")
    layout = Layout(
        {
            key: place
            for name in ("support", "load", "mass", "solid", "void", "limit")
            for key, entry in _entries(document, name).items()
            if (place := _salvage(Solid if name == "solid" else Place, entry))
        },
        {key: _support(entry, mesh) for key, entry in _entries(document, "support").items()},
        {key for key, entry in _entries(document, "load").items() if "pressure" in entry},
        design.volume if design and objective and not objective.is_volume else None,
        design.min_thickness if design else None,
        frozenset(key for key, each in _entries(document, "mass").items() if each.get("rigid")),
    )
    return [
        *mistakes,
        *_dimension_mistakes(document, mesh),
        *_force_mistakes(document, domain, mesh, files),
        *placement_mistakes(layout, domain, mesh, files),
        *(_symmetry_mistakes(design, mesh) if design else ()),
    ]


def is_loaded(document: Document) -> bool:
    names = "load", "body_force", "acceleration", "temperature"
    return any(document.get(name) for name in names) or any(
        "displacement" in each for each in _entries(document, "support").values()
    )


def _support(entry: Document, mesh: Mesh) -> Support | None:
    """None if other checks find fault with it."""
    support = _salvage(Support, entry)
    vectors = (support.along, support.stiffness) if support else ()
    return None if any(each and len(each) != mesh.dimension for each in vectors) else support


def _salvage(model: type[Model], table: Any, *keys: str) -> Model | None:
    """The model from the given keys of the table, or from all that it knows, if they are valid."""
    if not isinstance(table, dict):
        return None
    try:
        return model.model_validate({k: table[k] for k in keys or model.model_fields if k in table})
    except ValidationError:
        return None


def _entries(document: Document, name: str) -> dict[str, Document]:
    entries = document.get(name, [])
    listed = enumerate(entries if isinstance(entries, list) else [None])
    return {f"{name}.{i}": entry if isinstance(entry, dict) else {} for i, entry in listed}


def _dimension_mistakes(document: Document, mesh: Mesh) -> Iterator[Mistake]:
    dimension = mesh.dimension
    for key, value in flatten(document).items():
        parts = key.split(".")
        if (
            parts[-1] == "correlation_length"
            and isinstance(value, list)
            and len(value) != dimension
        ):
            yield Mistake(key, f"give one length, or {dimension}: one for each axis")
        if (
            parts[-1] in ("direction", "along")
            and isinstance(value, list)
            and len(value) != dimension
        ):
            yield Mistake(key, f"needs {dimension} entries, one for each axis")
        if dimension == 3 and key == "material.thickness":
            yield Mistake(key, "is a plate's, and the domain is not plane; leave this key out")
        if parts[-1] in ("fix", "symmetry") and dimension == 2 and "z" in str(value).lower():
            yield Mistake(key, "the domain is plane, so it has no z; use x and y")
        if dimension == 3 and parts[2:] in (["angle"], ["angle", "mean"]) and parts[1].isdigit():
            yield Mistake(".".join(parts[:3]), "in 3D give direction = [x, y, z], and a spread")
        if dimension == 3 and key == "material.plane" and str(value).lower() == "stress":
            yield Mistake(key, "the domain is not plane; leave this key out")


def _force_mistakes(
    document: Document, domain: Domain, mesh: Mesh, files: Files
) -> Iterator[Mistake]:
    forces = {key: _salvage(Load, entry) for key, entry in _entries(document, "load").items()}
    bodies = {
        key: _salvage(Force, entry) for key, entry in _entries(document, "body_force").items()
    }
    idle, units = [], _salvage(Units, document.get("units"))
    unit = units.length if units else length_unit(domain)
    for key, force in {**forces, **bodies}.items():
        if not force:
            continue
        rows, sizes = None, force.sizes
        if isinstance(force, Load):
            try:
                rows = _drawn_rows(force, unit, mesh.dimension, files)
            except InputError as error:
                yield Mistake(f"{key}.table", str(error))
                continue
            sizes = sizes | force.moments
            yield from _resultant_mistakes(key, force, rows, domain, mesh, files)
        if all(map(_is_zero, sizes.values())) and (rows is None or not rows.any()):
            idle.append(f"{key}.{next(iter(sizes)) if rows is None else 'table'}")
    has_others = is_loaded({k: v for k, v in document.items() if k not in ("load", "body_force")})
    if idle and len(idle) == len(forces) + len(bodies) and not has_others:
        yield Mistake(idle[0], "every force is 0, so there is no load; give one a size")


def _is_zero(size: float | Random) -> bool:
    return size.limits == (0, 0) if isinstance(size, Random) else size == 0


def _drawn_rows(load: Load, unit: str, dimension: int, files: Files) -> Floats | None:
    if not load.table:
        return None
    rows, weights = rows_of(load, dimension, files, unit)
    return rows[weights > 0]


def _resultant_mistakes(
    key: str, load: Load, rows: Floats | None, domain: Domain, mesh: Mesh, files: Files
) -> Iterable[Mistake]:
    if mistakes := list(shape_mistakes(key, load, mesh.dimension)):
        return mistakes
    has_moments = load.moments or (rows is not None and rows.shape[1] > mesh.dimension)
    if not (has_moments or load.at or load.bearing):
        return []
    # Other checks report a wrong direction or place.
    if load.force is not None and len(load.central_direction) != mesh.dimension:
        return []
    if any(placement_mistakes(Layout({key: load}, {}, set(), None, None), domain, mesh, files)):
        return []
    patch = load_patch(Refined.replay(mesh), region_of(key, load, domain, mesh, files))
    return patch_mistakes(key, load, patch, rows) if patch else []


def _symmetry_mistakes(design: Design, mesh: Mesh) -> Iterator[Mistake]:
    for axis in np.intersect1d(axes_of(design.symmetry or ""), range(mesh.dimension)).astype(int):
        if mirror(mesh, axis)[1] > mesh.spacing / 2:
            middle = f"{'xyz'[axis]} = {mesh.bounds[:, axis].mean():g}"
            advice = f"the domain is not its own mirror image about {middle}; leave this key out"
            yield Mistake("design.symmetry", advice)
