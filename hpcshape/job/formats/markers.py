"""Groups of elements from an integer on each."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from hpcshape.arrays import Indices
from hpcshape.job.formats.source import Block

MIDSIDE_NOTE = "has cells of higher order. Only their corners are used, so edges are straight."

_USUAL = re.compile(
    r"gmsh:physical|medit:ref|name_to_read|CellEntityIds"
    r"|(cell|facet|mesh)?[ _]?(marker|tag|region|material|subdomain)s?[ _]?(ids?)?|boundaries",
    re.IGNORECASE,
)
"""What programs and tutorials call their markers."""
_BOOKKEEPING = re.compile(r"vtk(Original|Ghost|Process)\w*|Global\w*Ids?|Pedigree\w*")
_MOST_VALUES = 10_000


def by_marker(block: Block, markers: Indices) -> Iterator[tuple[int, Block]]:
    """Each value, with the elements that have it."""
    order = np.argsort(markers, kind="stable")
    values, starts = np.unique(markers[order], return_index=True)
    for value, corners in zip(values, np.split(block.corners[order], starts[1:]), strict=False):
        yield int(value), Block(block.kind, corners)


def marker_groups(
    blocks: list[Block], arrays: dict[str, list[np.ndarray]], notes: list[str]
) -> dict[str, list[Block]]:
    """Groups from the arrays that have a value for each element of each block.

    A value alone names a group only if it is plain which array holds the markers. Where there
    are several arrays, each gives groups called NAME=VALUE.
    """
    markers = {name: parts for name, parts in arrays.items() if _are_markers(name, parts, blocks)}
    chosen = [name for name in markers if _USUAL.fullmatch(name)] or list(markers)
    if "gmsh:physical" in markers:
        chosen = ["gmsh:physical"]
    groups: dict[str, list[Block]] = defaultdict(list)
    for name, parts in markers.items():
        prefixes = [""] * (chosen == [name]) + [f"{name}="] * (len(markers) > 1)
        for block, values in zip(blocks, parts, strict=True):
            # For Gmsh, 0 means no group, and a sign only reverses a member.
            is_gmsh = name == "gmsh:physical"
            for value, part in by_marker(block, np.ravel(abs(values) if is_gmsh else values)):
                for prefix in prefixes if value or not is_gmsh else []:
                    groups[f"{prefix}{value}"].append(part)
    if both := [name for name in groups if f"-{name}" in groups]:
        notes.append(
            f"has the markers {both[0]} and -{both[0]}, which are two groups here. Gmsh gives a "
            "group's reversed members a minus sign; if it wrote this file, use its .msh format."
        )
    if len(markers) > 1:
        example = next((name for name in groups if "=" in name), "NAME=VALUE")
        notes.append(
            f"has several arrays of markers: {', '.join(markers)}. "
            + f"A number as a tag is a value of {chosen[0]}. " * (len(chosen) == 1)
            + f'To choose an array, write a tag such as "{example}".'
        )
    return dict(groups)


def _are_markers(name: str, parts: list[np.ndarray], blocks: list[Block]) -> bool:
    sizes = [len(block.corners) for block in blocks]
    if not parts or [np.size(part) for part in parts] != sizes or _BOOKKEEPING.fullmatch(name):
        return False
    values = np.concatenate([np.ravel(part) for part in parts])
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        return False
    if _USUAL.fullmatch(name):
        return bool((values == np.round(values)).all())
    # An array with a value of its own for each element numbers them, and marks nothing.
    most = min(_MOST_VALUES, max(len(values) - 1, 16))
    return values.dtype.kind != "f" and len(np.unique(values)) <= most
