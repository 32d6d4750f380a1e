"""The limits on this process's memory: cgroups, SLURM's allocation, ulimit and the machine."""

import os
import re
import resource
import socket
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path

from hpcshape.errors import InputError

VARIABLE = "HPCSHAPE_MEMORY"
OVERRIDE = (
    f"To state the memory of each rank yourself, set {VARIABLE}, as in {VARIABLE}=4G; "
    f"{VARIABLE}=unlimited turns this check off"
)
MEBIBYTE = 2**20
_PROCESS = Path("/proc/self")
_RESERVED = {"-v": (resource.RLIMIT_AS, 0.8e9), "-d": (resource.RLIMIT_DATA, 0.15e9)}
"""By the flag of `ulimit`, the bytes that it counts of a run's libraries, and no page holds."""


@dataclass(frozen=True)
class MemoryLimit:
    """The bytes that some ranks may use together."""

    size: float
    source: str
    """What sets it, in the words of a message."""
    ranks: Sequence[int] = (0,)
    host: str = ""
    is_per_rank: bool = False
    """Whether it grows with the ranks that share it."""
    is_per_process: bool = False
    """Whether each rank has it to itself, and can lend none of it."""


Limits = Sequence[MemoryLimit]


def local_limits() -> list[MemoryLimit]:
    """Those of this process, as if it were the only rank. What the user states replaces all."""
    host = socket.gethostname()
    if (stated := stated_memory()) is not None:
        return [MemoryLimit(stated, VARIABLE, host=host, is_per_rank=True)]
    machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = [MemoryLimit(machine, "the machine"), *_slurm_limits(), *_cgroup_limits()]
    limits += _process_limits()
    return [replace(each, host=host) for each in limits]


def shared_limits(of_each_rank: Sequence[Limits]) -> list[MemoryLimit]:
    """Joins the `local_limits` of all ranks. Those on one host with the same source are one."""
    sharers: dict[tuple[str, str], dict[int, MemoryLimit]] = {}
    for rank, limits in enumerate(of_each_rank):
        for limit in limits:
            sharers.setdefault((limit.host, limit.source), {})[rank] = limit
    joined: list[MemoryLimit] = []
    for by_rank in sharers.values():
        first, sizes = next(iter(by_rank.values())), [each.size for each in by_rank.values()]
        if first.is_per_process:
            joined += [replace(each, ranks=(rank,)) for rank, each in by_rank.items()]
            continue
        size = sum(sizes) if first.is_per_rank else max(sizes)
        joined.append(replace(first, size=size, ranks=tuple(by_rank)))
    return joined


def on_one_node(limits: Limits, ranks: int) -> list[MemoryLimit]:
    """As `shared_limits`, for ranks that all have these local ones."""
    # The first rank needs the most, so its own limit stands for those of the others.
    return [
        each
        if each.is_per_process
        else replace(each, size=each.size * (ranks if each.is_per_rank else 1), ranks=range(ranks))
        for each in limits
    ]


def limits_per_task(size: float | None, tasks: int) -> list[MemoryLimit]:
    """Of a batch job that asks for `size` bytes for each task, if it does, before it has nodes."""
    if not size:
        return []
    asked = [MemoryLimit(size, "--mem-per-cpu", is_per_rank=True)]
    return on_one_node(asked if stated_memory() is None else local_limits(), tasks)


def stated_memory() -> float | None:
    """The bytes for each rank, if the user has stated them."""
    text = os.environ.get(VARIABLE, "").strip()
    if not text:
        return None
    if size := inf if text.lower() == "unlimited" else parse_size(text):
        return size
    raise InputError(f"{VARIABLE} is {text!r}; use a size such as 4G or 1500M, or `unlimited`")


def parse_size(text: str) -> float | None:
    """Bytes. As in SLURM, the units are powers of 1024, and a plain number counts in M."""
    match = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]{1,9})?) ?(?:([KMGT])I?B?)?", text.strip().upper())
    return float(match[1]) * 1024 ** (1 + "KMGT".index(match[2] or "M")) if match else None


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{0 if size >= 99.95e9 else 1 if size >= 0.995e9 else 2}f} GB"


def _process_limits() -> Iterator[MemoryLimit]:
    """Grid Engine's h_vmem and PBS's pvmem are enforced so."""
    for flag, (kind, reserved) in _RESERVED.items():
        if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            source = f"ulimit {flag}, less {gigabytes(reserved)} that the libraries reserve,"
            yield MemoryLimit(max(size - reserved, 0), source, is_per_process=True)


def _slurm_limits() -> Iterator[MemoryLimit]:
    """Some sites enforce these by sampling the job's processes, so no cgroup shows them."""
    texts = (
        os.environ.get(f"SLURM_{x}", "") for x in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    per_node, per_cpu, cpus = (int(text) if text.isdecimal() else 0 for text in texts)
    # 0 stands for all of the node. If both are set, one is inherited from another job.
    if size := max(per_node, per_cpu * cpus):
        yield MemoryLimit(size * MEBIBYTE, f"SLURM's --mem{'' if size == per_node else '-per-cpu'}")


def _cgroup_limits() -> Iterator[MemoryLimit]:
    """A cgroup's limit binds all below it, and a scheduler sets it above the task's own."""
    for top, own, name in _memory_cgroups():
        for folder in (own, *own.parents):
            # Version 2 writes "max" for no limit, and version 1 a number above any machine's.
            with suppress(OSError, ValueError):
                yield MemoryLimit(int((top / folder / name).read_text()), f"cgroup {top / folder}")


def _memory_cgroups() -> Iterator[tuple[Path, Path, str]]:
    """Where a hierarchy is mounted, this process's cgroup within that, and the limit's file."""
    try:
        memberships, mounts = (
            os.fsdecode((_PROCESS / name).read_bytes()) for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return
    # The formats are those of cgroups(7) and proc(5). Version 2 lists no controllers.
    paths = {
        controller: Path(path)
        for controllers, path in re.findall(r"^\d+:([^:\n]*):(.*)$", memberships, re.MULTILINE)
        for controller in controllers.split(",")
    }
    mount = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for root, top, kind, options in re.findall(mount, mounts, re.MULTILINE):
        controller = "" if kind == "cgroup2" else "memory"
        if controller in paths and controller in ("", *options.split(",")):
            # A container mounts only its own part of the hierarchy.
            path = paths[controller]
            is_inside = path.is_relative_to(root) and ".." not in path.parts
            own = path.relative_to(root) if is_inside else Path()
            yield Path(top), own, "memory.limit_in_bytes" if controller else "memory.max"
