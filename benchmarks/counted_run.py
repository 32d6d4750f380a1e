"""`counted_run.py FILE ARGUMENTS...` is `hpcshape run`, and writes what each rank counted to FILE.

The counts are those of the level-set iterations. The run ends with them, unless the arguments have
--to-the-end.
"""

import json
import pickle
import re
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from hpcshape.cli.main import main
from hpcshape.fem import multigrid
from hpcshape.fem.libraries import PETSc
from hpcshape.fem.star_forest import StarForestHalo
from hpcshape.optimize import loop, record, subdomain
from hpcshape.parallel.team import Stopped
from hpcshape.runner import drive

counts: Counter[str] = Counter()


def memory(key: str) -> int:
    return 1024 * int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def watch(owner: Any, name: str, note: Callable[[tuple[Any, ...], float], dict[str, Any]]) -> None:
    """Adds what `note` makes of each call's arguments and seconds to the counts."""
    function = getattr(owner, name)

    def watched(*arguments: Any) -> Any:
        start = time.perf_counter()
        result = function(*arguments)
        if counts["is_counting"]:
            counts.update(note(arguments, time.perf_counter() - start))
        return result

    setattr(owner, name, watched)


def counted_search(problem: Any, team: Any, state: Any, search: Any = loop._searched) -> Any:
    stage = PETSc.Log.Stage("level set")
    for each in search(problem, team, state):
        if not counts["is_counting"] and each.stage == "level set":
            stage.push()
            counts.update(is_counting=1, seconds=-time.perf_counter())
        yield each
    stage.pop()
    counts.update(is_counting=-1, seconds=time.perf_counter())
    counts["peak of the search"] = memory("VmHWM") - counts["libraries"]
    sent = PETSc.Log.Event("iteration").getPerfInfo(stage.id)
    counts.update(messages=sent["numMessages"], bytes=sent["messageLength"])
    counts.update(sums=sent["numReductions"])
    if "--to-the-end" not in sys.argv:
        raise Stopped


def counted_iteration(models: Any, state: Any, iterate: Any = loop.iterate) -> Any:
    counts.update(iterations=1, cells=len(models.problem.mesh.cells))
    with PETSc.Log.Event("iteration"):
        return iterate(models, state)


def coarsest_solve(arguments: tuple[Any, ...], seconds: float) -> dict[str, float]:
    """Every rank gathers the residual, and solves all of that level."""
    return {"serial seconds": seconds, "sums": 1, "bytes": arguments[1].nbytes}


if __name__ == "__main__":
    counts["libraries"] = memory("VmRSS")
    PETSc.Log.begin()
    loop._searched, loop.iterate = counted_search, counted_iteration
    if "--to-the-end" not in sys.argv:
        drive.deliver = lambda *_: None
    watch(multigrid.Multigrid, "solve", lambda given, _: {"solves": 1, "steps": given[0]._ksp.its})
    watch(multigrid._Coarsest, "__call__", coarsest_solve)
    for name in ("_reduced", "gather", "whole", "on_first"):
        watch(
            StarForestHalo, name, lambda given, _: {"sums": 1, "bytes": len(pickle.dumps(given[1]))}
        )
    for owner, name in (
        (multigrid._Coarsest, "__init__"),
        (loop, "problem_on"),
        (subdomain, "_wanted_nodes"),
        (record, "with_frame"),
        (drive, "save_checkpoint"),
    ):
        watch(owner, name, lambda _, seconds: {"serial seconds": seconds})
    main(["run", *(each for each in sys.argv[2:] if each != "--to-the-end")])
    counts["peak"] = memory("VmHWM") - counts["libraries"]
    if everyone := MPI.COMM_WORLD.gather(counts):
        Path(sys.argv[1]).write_text(json.dumps(everyone))
