"""Starts Firedrake and PETSc. The other modules take them from here."""

import ctypes
import gc
import os
import sys
from typing import Any

from hpcshape.fem.kernel_cache import choose_cache_folder, compile_on_each_rank

_OPTIONS = (
    *("-no_signal_handler", "-options_left", "no"),
    # These would sum in another order if vectors happen to lie evenly spaced in memory.
    *("-vec_mdot_use_gemv", "no", "-vec_maxpy_use_gemv", "no"),
)

choose_cache_folder()
# Firedrake would hand our command line to PETSc, and PETSc would take over the signals.
_arguments, sys.argv = sys.argv, [sys.argv[0], *_OPTIONS]
os.environ.setdefault("OMP_NUM_THREADS", "1")
# The libraries' objects stay for good. Looking through them for garbage would take a third of the
# import, and a sixth of a second each time that a mesh is dropped.
_collects = gc.isenabled()
gc.disable()
try:
    import firedrake as fd
    import numpy as np
    from firedrake.assemble import get_assembler
    from petsc4py import PETSc
    from pyop2 import op2
finally:
    sys.argv = _arguments
    gc.freeze()
    if _collects:
        gc.enable()
compile_on_each_rank()

__all__ = ["PETSC_INTEGER", "PETSc", "call_petsc", "fd", "get_assembler", "op2", "petsc_matrix"]

PETSC_INTEGER = np.ctypeslib.as_ctypes_type(PETSc.IntType)
_LIBRARY = ctypes.CDLL(PETSc.__file__)


def petsc_matrix(rows: Any, columns: int, comm: Any, block: int = 1) -> Any:
    """From this rank's `rows`, in SciPy's CSR form. It owns so many of the `columns`."""
    layout = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    sizes = (rows.shape[0], None), (columns, None)
    return PETSc.Mat().createAIJ(sizes, bsize=block, csr=layout, comm=comm)


def call_petsc(name: str, *arguments: Any) -> None:
    """Calls one of PETSc's functions that petsc4py lacks. It takes petsc4py's objects too."""
    plain = (ctypes.c_void_p(x.handle) if isinstance(x, PETSc.Object) else x for x in arguments)
    if error := getattr(_LIBRARY, name)(*plain):
        raise PETSc.Error(error)
