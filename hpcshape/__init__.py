"""Robust shape optimisation under uncertain loads and materials.

The names in `__all__` are public, and docs/python.md describes them. The modules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpcshape.errors import InputError, RunError

if TYPE_CHECKING:
    from hpcshape.api import (
        Job,
        Result,
        Snapshot,
        build_job,
        iterate_job,
        load_job,
        read_result,
        run_job,
        taylor_test,
    )

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Job",
    "Result",
    "RunError",
    "Snapshot",
    "build_job",
    "iterate_job",
    "load_job",
    "read_result",
    "run_job",
    "taylor_test",
]


def __getattr__(name: str) -> Any:
    # The commands must be able to limit the threads before NumPy loads.
    if name in __all__:
        return getattr(import_module("hpcshape.api"), name)
    raise AttributeError(f"module 'hpcshape' has no attribute {name!r}")
