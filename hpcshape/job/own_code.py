"""Imports the user's Python files, and turns what goes wrong in them into a message."""

import linecache
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any
from zlib import crc32

from hpcshape.errors import InputError, RunError
from hpcshape.job.document import MAX_BYTES
from hpcshape.job.messages import did_you_mean
from hpcshape.job.references import IN_MEMORY, file_of, name_of
from hpcshape.job.text import read_text

_START_MPI = ("firedrake", "petsc4py", "mpi4py")
"""One rank reads a job, and would wait in these imports for the others. A sweep has no MPI."""
_importing: list[str] = []


@dataclass
class OwnCode:
    """Each file is read once. The ranks get that text, so all run the same code to the end."""

    is_allowed: bool = True
    """A job that comes out of a stored run imports nothing, until a command solves it."""
    objects: dict[str, Any] = field(default_factory=dict)
    """By reference, those that were handed over in memory."""
    texts: dict[str, str] = field(default_factory=dict)
    _modules: dict[str, ModuleType] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_modules": {}}

    def text(self, path: str) -> str:
        if path not in self.texts:
            self.texts[path] = read_text(Path(path), MAX_BYTES)
        return self.texts[path]

    def named(self, reference: str) -> Any:
        """What the reference names. That runs its file, the first time."""
        path, name = file_of(reference), name_of(reference)
        if reference in self.objects:
            return self.objects[reference]
        if path == IN_MEMORY:
            raise InputError(
                f"{name} was handed over by a script or a notebook; go on from there, "
                f'or put it in a file and name it as in "model.py:{name}"'
            )
        if not self.is_allowed:
            raise InputError(f"{reference} is imported only by a command that solves the job")
        if path not in self._modules:
            self._modules[path] = _imported(path, self.text(path))
        defined = vars(self._modules[path])
        if name not in defined:
            known = [each for each in defined if not each.startswith("_")]
            hint = did_you_mean(name, known) or "; define it at the top level of that file"
            raise InputError(f"{path} has no {name}{hint}")
        return defined[name]


def refuse_within_import() -> None:
    if _importing:
        raise InputError(
            f"{_importing[-1]} reads or runs a job while it is imported; "
            'put those lines under `if __name__ == "__main__":`'
        )


@contextmanager
def users_errors(reference: str, kind: type[RunError] = InputError) -> Iterator[None]:
    """Any exception becomes one with the last line of the user's own that led to it."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise kind(_explained(error, reference)) from error


def _explained(error: BaseException, reference: str) -> str:
    path, what = file_of(reference), f"{type(error).__name__}: {error}".removesuffix(": ")
    if isinstance(error, RunError):
        what = str(error)
    if isinstance(error, ModuleNotFoundError) and str(error.name).split(".")[0] in _START_MPI:
        what = "a job's file must not start MPI, as this import does; take UFL from `import ufl`"
    if isinstance(error, SyntaxError) and error.filename == path:
        return _at_line(path, error.lineno, error.text, f"SyntaxError: {error.msg}")
    package = str(Path(__file__).parents[1])
    frames = traceback.extract_tb(error.__traceback__)
    called = [each for each in frames[1:] if not each.filename.startswith(package)]
    own = [each for each in frames if each.filename == path]
    # What a script has handed over lies in the first file that was called, if that is no library.
    if not own and called and "site-packages" not in called[0].filename:
        own = [each for each in called if each.filename == called[0].filename]
    if not own:
        return f"{reference.removeprefix(IN_MEMORY + ':')}: {what}"
    return _at_line(own[-1].filename, own[-1].lineno, own[-1].line, what)


def _at_line(path: str, number: int | None, line: str | None, what: str) -> str:
    return f"{path}, line {number}: {what}\n    {(line or '').strip()[:200]}".rstrip()


def _imported(path: str, text: str) -> ModuleType:
    """Not by `importlib`, which would read the file anew on each rank, or an outdated .pyc."""
    module = ModuleType(f"_hpcshape_job_{crc32(path.encode(errors='replace')):08x}")
    module.__file__, sys.modules[module.__name__] = path, module
    linecache.cache[path] = len(text), None, text.splitlines(keepends=True), path
    if (folder := str(Path(path).parent)) not in sys.path:
        sys.path.append(folder)  # For the modules beside it.
    barred: dict[str, Any] = {name: None for name in _START_MPI if name not in sys.modules}
    sys.modules.update(barred)
    _importing.append(path)
    try:
        with users_errors(f"{path}:"):
            exec(compile(text, path, "exec", dont_inherit=True), vars(module))
    finally:
        _importing.pop()
        for name in barred:
            del sys.modules[name]
    return module
