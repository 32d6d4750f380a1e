"""Imports a job's own code for a command that solves it, and tells whether that has changed.

Code counts by what it computes on made-up inputs. So a change in a constant or in another module
shows, and a run outlasts a new comment or the repair of a line that raised an error.
"""

from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from zlib import crc32

import numpy as np
from scipy.special import ndtri

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.job.files import Contents
from hpcshape.job.limits import Limit
from hpcshape.job.messages import Mistake, refusal
from hpcshape.job.own_code import users_errors
from hpcshape.job.quantiles import tabulated
from hpcshape.job.references import IN_MEMORY, file_of
from hpcshape.job.schema import Job
from hpcshape.job.settings import Objective
from hpcshape.physics.problem import Problem

_TEXT = "text"
_TOLERANCE = 1e-9
"""Another machine's libraries may round otherwise."""


def import_code(problem: Problem) -> None:
    """Lets the problem run its code, tries that, and keeps what it computes among its files."""
    files, mistakes = problem.files, []
    files.code.is_allowed = True
    for key, reference in problem.job.references().items():
        if key.endswith(".distribution") or not _has_ufl():
            continue
        try:
            found = _of_risk(problem) if key == "objective.risk" else _of_functional(problem, key)
        except InputError as error:
            mistakes.append(Mistake(key, str(error)))
            continue
        if (path := file_of(reference)) != IN_MEMORY:
            found[_TEXT] = np.array([float(crc32(files.code.text(path).encode(errors="replace")))])
        files.contents[reference] = found
    if mistakes:
        # A mistake in a file that several keys name is told once.
        raise refusal("the job's code", list({x.message: x for x in mistakes[::-1]}.values())[::-1])


def with_scales(problem: Problem) -> Job:
    """Its job, with the default `scale` of each functional that has none."""
    job = problem.job
    if not (job.functionals() and _has_ufl()):
        return job
    from hpcshape.runner.probing import default_scale

    def filled(key: str, table: Objective | Limit) -> Objective | Limit:
        if not table.functional or table.scale:
            return table
        # Unlike a copy, this does not count it among the keys that the user has stated.
        values = dict(table) | {"scale": default_scale(problem, key)}
        return type(table).model_construct(table.model_fields_set, **values)

    limits = [filled(f"limit.{index}", limit) for index, limit in enumerate(job.limit)]
    return job.model_copy(update={"objective": filled("objective", job.objective), "limit": limits})


def changed_code(problem: Problem, stored: Contents) -> list[str]:
    """The keys whose code computes something else than it did. `import_code` comes first."""
    return [key for key, now in _computed(problem) if not _agree(now, stored.get(key, {}))]


def edited_files(problem: Problem, stored: Contents) -> list[str]:
    """Those whose text has changed, whatever it computes."""
    references, now = problem.job.references(), problem.files.used_by(problem.job)
    texts = {key: [each.get(key, {}).get(_TEXT) for each in (now, stored)] for key in references}
    edited = [key for key, (new, old) in texts.items() if new and old and new != old]
    return list(dict.fromkeys(file_of(references[key]) for key in edited))


def _has_ufl() -> bool:
    """A Python that only submits may lack Firedrake. The run itself then tries the code."""
    return find_spec("finat") is not None


def _computed(problem: Problem) -> Iterator[tuple[str, dict[str, Floats]]]:
    """A restored run has its distributions' tables, so their files are asked anew."""
    files = problem.files
    for key, reference in problem.job.references().items():
        if key.endswith(".distribution") and file_of(reference) != IN_MEMORY:
            source = files.code.named(reference)
            with users_errors(reference):
                table = tabulated(source)
            yield key, table
        elif reference in files.contents:
            yield key, files.contents[reference]


def _agree(now: dict[str, Floats], then: dict[str, Floats]) -> bool:
    """Where either has no value, such as for an error, they cannot disagree."""
    names = now.keys() - {_TEXT}
    if names != then.keys() - {_TEXT} or any(now[x].shape != then[x].shape for x in names):
        return False
    for name in names:
        both = np.array([now[name], then[name]])
        both = np.where(np.isfinite(both).all(axis=0), both, 0)
        sizes = np.abs(both).max(axis=(0, -1))[..., None]
        if (np.abs(both[0] - both[1]) > _TOLERANCE * sizes).any():
            return False
    return True


def _of_functional(problem: Problem, key: str) -> dict[str, Floats]:
    from hpcshape.runner.probing import probed  # UFL's elements are slow to load.

    return probed(problem, key.rpartition(".")[0])


def _of_risk(problem: Problem) -> dict[str, Floats]:
    """The values' size is not known yet, so it tries several, and lets some fail."""
    reference = problem.job.objective.risk
    function, found = problem.files.code.named(reference), np.full((9, 2, 1), np.nan)
    if not callable(function):
        raise InputError("must be a function from an array of values to a number")
    shape = np.exp(ndtri((np.arange(1024) + 0.5) / 1024) / 2)
    for place in np.ndindex(found.shape[:2]):
        size = (-1) ** place[1] * 1e3 ** (place[0] - 4)
        with suppress(Exception), np.errstate(all="ignore"):
            found[place] = function(size * shape)
    return {"risks": found}
