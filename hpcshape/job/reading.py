"""From a job file and its `--set` settings to a checked job with every default filled in."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hpcshape.geometry.regions import is_point
from hpcshape.job.document import Document, flatten, parse_setting, read_document, with_value
from hpcshape.job.messages import refusal, schema_mistakes
from hpcshape.job.physics import physics_mistakes
from hpcshape.job.schema import STARTS, Job, Sampling, is_random


def load_job(path: Path, settings: Sequence[str] = ()) -> Job:
    document = {"name": path.stem} | _anchor_paths(read_document(path), path.parent)
    return build_job(document, str(path), map(parse_setting, settings))


def build_job(document: Document, source: str, changes: Iterable[tuple[str, Any]] = ()) -> Job:
    """Raises one `InputError` for all that is wrong. Changed paths count from the current folder."""
    for key, value in changes:
        document = with_value(document, key, value)
    document = _anchor_paths(document, Path.cwd())
    mistakes = physics_mistakes(document)
    try:
        job = Job.model_validate(document)
    except ValidationError as error:
        raise refusal(source, schema_mistakes(error, Job) + mistakes) from None
    if mistakes:
        raise refusal(source, mistakes)
    return job.model_copy(update={"sampling": _with_sizes(job)})


def as_document(job: Job) -> Document:
    return job.model_dump(exclude_none=True)


def differing_keys(first: Job, second: Job) -> list[str]:
    one, other = flatten(as_document(first)), flatten(as_document(second))
    return [key for key in one | other if one.get(key) != other.get(key)]


def has_cheap_samples(job: Job) -> bool:
    """Whether a few solves serve any number of samples."""
    spread_out = [*job.body_force, *(load for load in job.load if not is_point(load.box))]
    return job.material.only_scales and not any(force.varies_in_space for force in spread_out)


def default_sizes(job: Job) -> tuple[int, int, int]:
    """The first, the largest and the final number of samples."""
    if not any(map(is_random, job.quantities().values())):
        return 1, 1, 1
    return (1024, 4096, 65536) if has_cheap_samples(job) else (16, 64, 512)


def _with_sizes(job: Job) -> Sampling:
    given = job.sampling
    size, max_size, final_size = (max(each, 2) for each in default_sizes(job))
    size = given.size or min(size, given.max_size or size)
    return given.model_copy(
        update={
            "size": size,
            "max_size": given.max_size or max(max_size, size),
            "final_size": given.final_size or final_size,
        }
    )


def _anchor_paths(document: Document, folder: Path) -> Document:
    initial = flatten(document).get("design.initial")
    if isinstance(initial, str) and initial.strip() and initial.strip().lower() not in STARTS:
        return with_value(document, "design.initial", str(folder.absolute() / initial))
    return document
