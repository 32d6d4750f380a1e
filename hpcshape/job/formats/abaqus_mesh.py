"""The nodes and elements of all of an Abaqus file's instances, in one numbering."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.errors import InputError
from hpcshape.job.formats.abaqus_elements import SIDES, WHOLE, Elements
from hpcshape.job.formats.abaqus_parts import Scope
from hpcshape.job.formats.decks import Labels, joined
from hpcshape.job.formats.source import CORNERS, Block

FACES_EACH = WHOLE + 1
"""A face's code is its element's row times this, plus its side."""

_FACE_KINDS = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}


class Assembly:
    def __init__(self, scopes: list[Scope]) -> None:
        self.labels: list[dict[str, Labels]] = []
        """By scope, for "node" and "element"."""
        self.blocks: list[Elements] = []
        self._nodes: list[Indices] = []
        points, node_count, element_count = [], 0, 0
        for scope in scopes:
            own = np.concatenate([np.zeros((0, 3)), *(block.points for block in scope.nodes)])
            nodes = Labels(joined(block.labels for block in scope.nodes), node_count)
            elements = Labels(joined(block.labels for block in scope.elements), element_count)
            _check_repeats(scope, nodes, elements, own, node_count)
            self.labels.append({"node": nodes, "element": elements})
            self.blocks += scope.elements
            self._nodes += [_node_rows(block, nodes) for block in scope.elements]
            points.append(scope.placing.placed(own))
            node_count += len(own)
            element_count += sum(len(block.labels) for block in scope.elements)
        self.points = np.concatenate(points)
        self._starts = np.cumsum([0, *(len(block.labels) for block in self.blocks)])

    def by_block(self, elements: Indices) -> Iterator[tuple[int, Indices]]:
        """For sorted rows: the index of each block that has some, and those rows."""
        owners = np.searchsorted(self._starts, elements, side="right") - 1
        indices, firsts = np.unique(owners, return_index=True)
        return zip(indices.tolist(), np.split(elements, firsts[1:]), strict=False)

    def nodes_of(self, elements: Indices) -> Indices:
        return joined(self._rows(index, rows).ravel() for index, rows in self.by_block(elements))

    def all_elements(self) -> list[Block]:
        return self.elements(np.arange(self._starts[-1]))

    def higher_order(self) -> list[Block]:
        """The elements that have more nodes than corners, with all of them."""
        return [
            Block(block.kind, nodes)
            for block, nodes in zip(self.blocks, self._nodes, strict=True)
            if block.kind and len(nodes) and nodes.shape[1] > CORNERS[block.kind]
        ]

    def elements(self, rows: Indices) -> list[Block]:
        return [
            Block(kind, self._rows(index, chosen)[:, : CORNERS[kind]])
            for index, chosen in self.by_block(rows)
            if (kind := self.blocks[index].kind)
        ]

    def faces(self, codes: Indices) -> list[Block]:
        elements, sides = np.divmod(codes, FACES_EACH)
        blocks = self.elements(elements[sides == WHOLE])
        for side in range(WHOLE):
            for block in self.elements(elements[sides == side]):
                corners = SIDES[block.kind][side]
                blocks.append(Block(_FACE_KINDS[len(corners)], block.corners[:, corners]))
        return blocks

    @cached_property
    def free_faces(self) -> Indices:
        """By element and side, whether no other solid or plane element has that face."""
        faces, codes = defaultdict(list), defaultdict(list)
        for block, nodes, start in zip(self.blocks, self._nodes, self._starts, strict=False):
            if block.family in ("solid", "plane"):
                for side, corners in enumerate(SIDES[block.kind]):
                    faces[len(corners)].append(np.sort(nodes[:, corners], axis=1))
                    codes[len(corners)].append((start + np.arange(len(nodes))) * FACES_EACH + side)
        is_free = np.zeros(self._starts[-1] * FACES_EACH, dtype=bool)
        for size, alike in faces.items():
            _, firsts, counts = np.unique(
                np.concatenate(alike), axis=0, return_index=True, return_counts=True
            )
            is_free[joined(codes[size])[firsts[counts == 1]]] = True
        return is_free.reshape(-1, FACES_EACH)

    def _rows(self, index: int, elements: Indices) -> Indices:
        return self._nodes[index][elements - self._starts[index]]


def _node_rows(block: Elements, nodes: Labels) -> Indices:
    rows = nodes.rows(block.nodes)
    if (missing := np.argwhere(rows < 0)).size:
        element, node = missing[0]
        raise InputError(
            f"{block.card.where}: element {block.labels[element]} has node "
            f"{block.nodes[element, node]}, which is not defined; add it to a *Node"
        )
    return rows


def _check_repeats(
    scope: Scope, nodes: Labels, elements: Labels, points: Floats, first_row: int
) -> None:
    for block in reversed(scope.elements if elements.repeated.size else []):
        if elements.repeated[0] in block.labels:
            raise InputError(
                f"{block.card.where}: element {elements.repeated[0]} is defined twice; "
                "give each element its own number"
            )
    for each in scope.nodes if nodes.repeated.size else []:
        is_moved = (points[nodes.rows(each.labels) - first_row] != each.points).any(axis=1)
        if is_moved.any():
            raise InputError(
                f"{each.card.where}: node {each.labels[is_moved][0]} is defined at two places; "
                "give each node its own number"
            )
