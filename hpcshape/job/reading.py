"""From a job file and its `--set` settings to a checked job with every default filled in."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hpcshape.job.document import Document, flatten, parse_setting, read_document, with_value
from hpcshape.job.files import Files
from hpcshape.job.manufacture import manufacture_mistakes
from hpcshape.job.mechanics_checks import mechanics_mistakes, with_own_weight
from hpcshape.job.messages import refusal, schema_mistakes
from hpcshape.job.own_checks import own_mistakes, with_distributions
from hpcshape.job.own_code import refuse_within_import
from hpcshape.job.physics import physics_mistakes
from hpcshape.job.random_checks import random_mistakes
from hpcshape.job.references import IN_MEMORY, KEYS, file_of, is_reference, name_of
from hpcshape.job.sample_sizes import with_sizes
from hpcshape.job.schema import Job
from hpcshape.job.values import STARTS


def load_job(path: Path, settings: Sequence[str] = (), files: Files | None = None) -> Job:
    document = {"name": path.stem[:200]} | _anchor_paths(read_document(path), path.parent)
    return build_job(document, str(path), map(parse_setting, settings), files)


def build_job(
    document: Document,
    source: str,
    changes: Iterable[tuple[str, Any]] = (),
    files: Files | None = None,
) -> Job:
    """Raises one `InputError` for all that is wrong. The files that it reads go into `files`."""
    refuse_within_import()
    files = files or Files()
    for key, value in changes:
        document = with_value(document, key, value)
        # Who names a file on the command line means it to be imported.
        files.code.is_allowed |= any(map(is_reference, flatten(value).values()))
    document, mistakes = with_distributions(_anchor_paths(document, Path.cwd()), files)
    if mistakes:
        raise refusal(source, mistakes)
    document = with_own_weight(document, files)
    mistakes = physics_mistakes(document, files)
    try:
        job = Job.model_validate(document)
    except ValidationError as error:
        raise refusal(source, schema_mistakes(error, Job) + mistakes) from None
    mistakes = mistakes or manufacture_mistakes(
        job.manufacture, job.design.symmetry, job.design.cyclic, files.mesh(job.domain)
    )
    mistakes = mistakes or mechanics_mistakes(job, files)
    if mistakes := mistakes or random_mistakes(job, files) + own_mistakes(job, files):
        raise refusal(source, mistakes)
    return job.model_copy(update={"sampling": with_sizes(job)})


def as_document(job: Job) -> Document:
    return job.model_dump(exclude_none=True)


def differing_keys(first: Job, first_files: Files, second: Job, second_files: Files) -> list[str]:
    """A file counts by its contents, wherever it lies. Code is left to `runner/own_code.py`."""

    def values(job: Job, files: Files) -> dict[str, Any]:
        contents = {
            key: {name: array.tobytes() for name, array in arrays.items()}
            for key, arrays in files.used_by(job).items()
        }
        return flatten(as_document(job)) | contents | dict.fromkeys(job.references(), "code")

    one, other = values(first, first_files), values(second, second_files)
    if "domain.mesh" in one and "domain.mesh" in other:
        # A later release may find groups in a file that an earlier one passed over.
        shared = one["domain.mesh"].keys() & other["domain.mesh"].keys()
        for each in (one, other):
            each["domain.mesh"] = {name: each["domain.mesh"][name] for name in shared}
    return [key for key in one | other if one.get(key) != other.get(key)]


def _anchor_paths(document: Document, folder: Path) -> Document:
    for key, value in flatten(document).items():
        is_path = re.fullmatch(r"design\.initial|domain\.mesh|load\.\d+\.table", key)
        if is_path and isinstance(value, str) and value.strip().lower() not in (*STARTS, ""):
            document = with_value(document, key, _anchored(value, folder))
        elif key.rpartition(".")[2] in KEYS and is_reference(value) and file_of(value) != IN_MEMORY:
            reference = f"{_anchored(file_of(value), folder)}:{name_of(value)}"
            document = with_value(document, key, reference)
    return document


def _anchored(path: str, folder: Path) -> str:
    return os.path.normpath(folder.absolute() / os.path.expanduser(path))  # noqa: PTH111
