"""Joins a solid's nodes into aggregates, which move as rigid bodies, or share a scalar's value.

An aggregate is a connected piece of one rank's nodes within a box of a few cells.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask
from hpcshape.fem.block_rows import BlockRows
from hpcshape.geometry.rigid import twists
from hpcshape.geometry.surface import components

MOTIONS = 6
"""Of an aggregate: three translations, and three turns that are each times its size."""
_BOX = {1: 3, 3: 3, MOTIONS: 2}
"""In nodes, by their unknowns. Of sides from 2 to 4 these solved a cantilever soonest."""
_WEAK = 1e-3
"""A link under this share of its nodes' own stiffness runs through the void, and joins nothing."""
_FLAT, _NOTHING = 1e-6, 1e-8
"""Of an aggregate's Gram matrix: a determinant that is suspect, and an eigenvalue that is zero."""


@dataclass(frozen=True)
class Nodes:
    """Those of one level of multigrid, on this rank."""

    points: Floats
    sizes: Floats
    """About the distance to their neighbours."""
    freedom: Floats
    """The projection onto the unknowns that move anything, by node and two unknowns."""

    @classmethod
    def of(cls, points: Floats, sizes: Floats, free: Mask) -> "Nodes":
        return cls(points, sizes, free[:, None] * np.eye(free.shape[1]))


@dataclass(frozen=True)
class Aggregation:
    aggregates: Indices
    """Each node's."""
    blocks: Floats
    """How each node moves with it, by node, unknown and motion."""
    coarse: Nodes

    @classmethod
    def of(cls, rows: BlockRows, nodes: Nodes) -> "Aggregation":
        """Collective."""
        aggregates, sizes = _pieces_of_boxes(rows, nodes)
        count, shape = len(aggregates), (len(sizes), len(aggregates))
        sums = sparse.csc_array((np.ones(count), aggregates, np.arange(count + 1)), shape)
        centres = sums @ nodes.points / sums.sum(axis=1)[:, None]
        if rows.size == 1:
            return cls(aggregates, nodes.freedom, Nodes.of(centres, sizes, sizes[:, None] > 0))
        arms = (nodes.points - centres[aggregates]) / sizes[aggregates, None]
        blocks = twists(arms, np.zeros(3)).transpose(1, 2, 0)
        if rows.size == MOTIONS:
            turns = (nodes.sizes / sizes[aggregates])[:, None, None] * np.eye(MOTIONS)[3:]
            blocks = np.concatenate([blocks, turns], axis=1)
        blocks = nodes.freedom @ blocks
        grams = sums @ (blocks.swapaxes(1, 2) @ blocks).reshape(count, MOTIONS**2)
        freedom = _ranges(grams.reshape(-1, MOTIONS, MOTIONS))
        return cls(aggregates, blocks, Nodes(centres, sizes, freedom))


def _pieces_of_boxes(rows: BlockRows, nodes: Nodes) -> tuple[Indices, Floats]:
    """Each node's, and each piece's side. On a graded mesh the sides differ by powers of two."""
    typical = np.exp(rows.comm.allreduce(np.log(nodes.sizes).sum()) / rows.starts[-1])
    sides = _BOX[rows.size] * typical * 2 ** np.round(np.log2(nodes.sizes / typical))
    # A grid's node on the border of two boxes goes to the same one in any unit of length.
    boxes = np.c_[np.floor(nodes.points / sides[:, None] + 0.01), sides]
    links = np.flatnonzero(rows.row_of_blocks < rows.inner.indices)
    for places in boxes.T:
        links = links[places[rows.row_of_blocks[links]] == places[rows.inner.indices[links]]]
    ends, blocks = (rows.row_of_blocks[links], rows.inner.indices[links]), rows.inner.data[links]
    own = np.trace(rows.diagonal, axis1=1, axis2=2)
    is_strong = np.einsum("kab,kab->k", blocks, blocks) > _WEAK**2 * own[ends[0]] * own[ends[1]]
    pieces = components(np.column_stack(ends)[is_strong], len(sides))
    sizes = np.zeros(pieces.max(initial=-1) + 1)
    sizes[pieces] = sides
    return pieces, sizes


def _ranges(grams: Floats) -> Floats:
    """The projection onto each one's. Nodes that are held, or in a row, lack some motions."""
    projections = np.tile(np.eye(MOTIONS), (len(grams), 1, 1))
    is_flat = np.linalg.det(grams) < _FLAT * np.einsum("kaa->ka", grams).prod(axis=1) + _NOTHING
    values, motions = np.linalg.eigh(grams[is_flat])
    projections[is_flat] = motions * (values > _NOTHING)[:, None] @ motions.swapaxes(1, 2)
    return projections
