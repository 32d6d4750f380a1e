"""Starts Firedrake and PETSc. The other modules take them from here."""

import gc
import os
import sys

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
    from firedrake.assemble import get_assembler
    from petsc4py import PETSc
    from pyop2 import op2
finally:
    sys.argv = _arguments
    gc.freeze()
    if _collects:
        gc.enable()
compile_on_each_rank()

__all__ = ["PETSc", "fd", "get_assembler", "op2"]
