"""Gmsh's mesh files, formats 2 and 4, as text or binary (its manual, "MSH file format")."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.errors import InputError
from hpcshape.job.formats.markers import MIDSIDE_NOTE, by_marker
from hpcshape.job.formats.msh_elements import Run, binary_runs, element_type, text_runs
from hpcshape.job.formats.numbers import BinaryNumbers, DamageError, Numbers
from hpcshape.job.formats.source import CORNERS, Block, Source
from hpcshape.job.formats.splitting import DIMENSIONS

_HEADING = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_SPACE = re.compile(rb"\s*")
_FORMAT = re.compile(rb"\s*([\d.]+)[ \t]+([01])[ \t]+([48])[ \t\r]*\n")
_COUNT = re.compile(rb"\s*(\d{1,18})[ \t\r]*\n")
_NAME = re.compile(r'\s*([0-3])\s+-?(\d{1,18})\s+(?:"(.*)"|([^"\s]+))\s*')

Label = tuple[int, int]
"""The dimension and the number of an entity, or of a physical group."""


def read_msh(path: Path) -> Source:
    try:
        return _File(path).source()
    except DamageError as error:
        raise InputError(
            f"{path} cannot be read as a mesh ({error}); save it again from Gmsh, in format 4.1"
        ) from None


class _File:
    def __init__(self, path: Path) -> None:
        self._path, self._data = path, path.read_bytes()
        self._position = self._data.find(b"$MeshFormat")
        self._version, self._size_type, self._byte_order = "", "u8", ""
        self._labels: list[Indices] = []
        self._points: list[Floats] = []
        self._names: dict[Label, str] = {}
        self._physicals: dict[Label, set[int]] = {}
        self._partitions, self._partitions_here = 0, set[int]()
        self._partition_of: dict[Label, int] = {}
        self._ghosts: set[int] = set()
        self._blocks: list[tuple[Block, Label | Indices]] = []
        """Nodes by their labels, with the entity in format 4, or each element's group in 2."""
        self._notes: dict[str, None] = {}
        while _skip_space(self._data, self._position) < len(self._data):
            self._section()

    def source(self) -> Source:
        if not self._labels:
            raise DamageError("it has no nodes")
        if len(self._partitions_here) < self._partitions:
            raise InputError(
                f"{self._path} holds only some of the mesh's partitions; "
                "save them in one file, with Mesh.PartitionSplitMeshFiles = 0"
            )
        labels, first = np.unique(np.concatenate(self._labels), return_index=True)
        points = np.concatenate(self._points)
        listed = points[first[np.searchsorted(labels, np.concatenate(self._labels))]]
        if not np.array_equal(listed, points, equal_nan=True):
            raise DamageError("two different nodes have one number")
        elements, members = [], defaultdict(list)
        for labelled, owner in self._blocks:
            places = np.searchsorted(labels, labelled.corners)
            if (places == len(labels)).any() or (labels[places] != labelled.corners).any():
                raise DamageError("it has cells with nodes that it does not list")
            elements.append(block := Block(labelled.kind, first[places]))
            for number, part in self._memberships(block, owner):
                members[DIMENSIONS[block.kind], number].append(part)
        groups = self._named(members)
        notes = [f"{self._path.name} {note}" for note in self._notes]
        advice = (
            "Gmsh saves only what is in a physical group, so add a Physical Surface or "
            "Physical Volume"
        )
        return Source(points, elements, groups, notes, advice=advice)

    def _memberships(self, block: Block, owner: Label | Indices) -> list[tuple[int, Block]]:
        if not isinstance(owner, tuple):
            return [(number, part) for number, part in by_marker(block, owner) if number]
        if self._physicals and owner not in self._physicals:
            raise DamageError(f"it has elements in entity {owner[1]}, which it does not list")
        return [(number, block) for number in self._physicals.get(owner, ())]

    def _named(self, members: dict[Label, list[Block]]) -> dict[str, list[Block]]:
        groups: dict[str, list[Block]] = defaultdict(list)
        taken = {(dimension, name) for (dimension, _), name in self._names.items()}
        for (dimension, number), blocks in members.items():
            if name := self._names.get((dimension, number)):
                groups[name] += blocks
            if (dimension, str(number)) not in taken:
                groups[str(number)] += blocks
            elif name != str(number):
                self._note(f"has a group named {number}, and tag = {number} means that one.")
        if empty := sorted({name for label, name in self._names.items() if label not in members}):
            cause = " Format 2 loses them under Mesh.SaveAll; save it in format 4.1."
            self._note(
                f"names groups that have no elements: {', '.join(empty[:20])}."
                + cause * (self._version == "2" and not members)
            )
        return dict(groups)

    def _note(self, text: str) -> None:
        self._notes[text] = None

    def _section(self) -> None:
        if not (heading := _HEADING.match(self._data, self._position)):
            raise DamageError("it has text outside its sections")
        name, self._position = heading[1].decode(), heading.end()
        match name, self._version:
            case "MeshFormat", _:
                self._format()
            case "PhysicalNames", _:
                self._physical_names(self._text(name))
            case "Nodes", "2":
                count = self._count()
                self._numeric(name, lambda numbers: self._add_nodes(*numbers.labelled(count, 3)))
            case "Elements", "2":
                self._elements_2()
            case "ParametricNodes", "2":
                raise DamageError("its nodes are parametric, which needs format 4")
            case "Entities", _:
                self._numeric(name, lambda numbers: self._entities(numbers, are_parts=False))
            case "PartitionedEntities", _:
                self._numeric(name, self._partitioned_entities)
            case "Nodes", _:
                self._numeric(name, self._nodes_4)
            case "Elements", _:
                self._numeric(name, self._elements_4)
            case _:
                if name == "Periodic":
                    self._note("has periodic boundaries. They are not tied together.")
                self._text(name)
        end = f"$End{name}".encode()
        self._position = _skip_space(self._data, self._position)
        if not self._data.startswith(end, self._position):
            raise DamageError(f"its ${name} section does not end where it should")
        self._position += len(end)

    def _text(self, name: str) -> bytes:
        start = self._position
        self._position = self._data.find(f"$End{name}".encode(), start)
        if self._position < 0:
            raise DamageError(f"it is cut short in its ${name} section")
        return self._data[start : self._position]

    def _numeric(self, name: str, read: Callable[[Numbers], None]) -> None:
        if self._byte_order:
            read(binary := BinaryNumbers(self._data, self._position, self._byte_order))
            self._position = binary.position
        else:
            read(numbers := Numbers(self._text(name)))
            if not numbers.is_used_up:
                raise DamageError(f"its ${name} section has more numbers than it announces")

    def _count(self) -> int:
        if not (count := _COUNT.match(self._data, self._position)):
            raise DamageError("a section does not start with its count")
        self._position = count.end()
        return int(count[1])

    def _format(self) -> None:
        if not (line := _FORMAT.match(self._data, self._position)):
            raise DamageError("its $MeshFormat section is damaged")
        stated, self._position = line[1].decode(), line.end()
        versions = {"2": "2", "2.0": "2", "2.1": "2", "2.2": "2", "4": "4.0", "4.0": "4.0"}
        if stated not in (*versions, "4.1"):
            raise DamageError(f"its format is {stated}")
        self._version, self._size_type = versions.get(stated, stated), f"u{line[3].decode()}"
        if line[2] == b"1":
            one = self._data[self._position : self._position + 4]
            if one not in (b"\1\0\0\0", b"\0\0\0\1"):
                raise DamageError("its $MeshFormat section is damaged")
            self._byte_order, self._position = "<" if one[0] else ">", self._position + 4

    def _physical_names(self, data: bytes) -> None:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
        count, *lines = [line for line in text.split("\n") if line.strip()] or [""]
        names = [name for line in lines if (name := _NAME.fullmatch(line))]
        if count.strip() != str(len(names)) or len(names) != len(lines):
            raise DamageError("its $PhysicalNames section is damaged")
        self._names |= {(int(name[1]), int(name[2])): name[3] or name[4] or "" for name in names}
        self._names = {label: name for label, name in self._names.items() if name}

    def _add_nodes(self, labels: Indices, coordinates: Floats) -> None:
        self._labels.append(labels)
        self._points.append(coordinates[:, :3].astype(float))

    def _add_elements(self, kind: str, nodes: Indices, owner: Label | Indices) -> None:
        if nodes.shape[1] > CORNERS[kind]:
            self._note(MIDSIDE_NOTE)
        if len(nodes):
            self._blocks.append((Block(kind, nodes[:, : CORNERS[kind]]), owner))

    def _elements_2(self) -> None:
        if self._byte_order:
            count = self._count()
            numbers = BinaryNumbers(self._data, self._position, self._byte_order)
            self._add_runs(binary_runs(numbers, count))
            self._position = numbers.position
        else:
            self._add_runs(text_runs(self._text("Elements")))

    def _add_runs(self, runs: Iterable[Run]) -> None:
        """An element's tags are its group, its entity, a count, and its partitions."""
        partitions: set[int] = set()
        for kind, tags, nodes in runs:
            groups = np.abs(tags[:, 0]) if tags.shape[1] else np.zeros(len(nodes), dtype=int)
            self._add_elements(kind, nodes, groups)
            partitions.update(np.unique(tags[:, 3:4]).tolist())
        # The format does not count the partitions, but Gmsh numbers the files of a split mesh.
        if len(partitions) == 1 and self._path.stem.endswith(f"_{min(partitions)}"):
            self._partitions = 2

    def _partitioned_entities(self, numbers: Numbers) -> None:
        self._partitions = numbers.integer(self._size_type)
        ghosts = numbers.integers(2 * numbers.integer(self._size_type), "i4")
        self._ghosts = set(ghosts[::2].tolist())
        self._entities(numbers, are_parts=True)

    def _entities(self, numbers: Numbers, are_parts: bool) -> None:
        def tags() -> list[int]:
            return list(numbers.integers(numbers.integer(self._size_type), "i4").tolist())

        for dimension, count in enumerate(numbers.integers(4, self._size_type)):
            for _ in range(count):
                label = parent = dimension, numbers.integer("i4")
                if are_parts:
                    parent = numbers.integer("i4"), numbers.integer("i4")
                    if len(partitions := tags()) == 1:
                        self._partition_of[label] = partitions[0]
                numbers.take(6 if dimension or self._version == "4.0" else 3, "f8")
                # A minus sign only reverses the entity within its group.
                physicals = {abs(tag) for tag in tags()}
                if dimension:
                    tags()
                # A border between partitions carries the groups of the entity that it cuts.
                is_border = parent[0] != dimension
                inherited = self._physicals.get(parent, set())
                self._physicals[label] = set() if is_border else physicals | inherited

    def _batches(self, numbers: Numbers) -> Iterable[tuple[Label, int, int]]:
        """Each batch's entity, type and count. The caller takes its contents."""
        is_old = self._version == "4.0"
        batches, total = numbers.integers(2 if is_old else 4, self._size_type)[:2].tolist()
        for _ in range(batches):
            first, second, kind = numbers.integers(3, "i4").tolist()
            count = numbers.integer(self._size_type)
            entity = (second, first) if is_old else (first, second)
            if not 0 <= entity[0] <= 3:
                raise DamageError(f"it has an entity of dimension {entity[0]}")
            yield entity, kind, count
            total -= count
        if total:
            raise DamageError("it does not have as many nodes or elements as it announces")

    def _nodes_4(self, numbers: Numbers) -> None:
        for (dimension, _), is_parametric, count in self._batches(numbers):
            width = 3 + dimension * bool(is_parametric)
            if self._version == "4.0":
                self._add_nodes(*numbers.labelled(count, width))
            else:
                labels = numbers.integers(count, self._size_type)
                self._add_nodes(labels, numbers.take(count * width, "f8").reshape(count, width))

    def _elements_4(self, numbers: Numbers) -> None:
        label_type = "i4" if self._version == "4.0" else self._size_type
        for entity, number, count in self._batches(numbers):
            kind, nodes = element_type(number)
            if DIMENSIONS[kind] != entity[0]:
                raise DamageError(f"it has {kind} elements in an entity of dimension {entity[0]}")
            rows = numbers.integers(count * (1 + nodes), label_type).reshape(count, 1 + nodes)
            # One file of a split mesh may list the entities of all, so only elements tell.
            if count and entity in self._partition_of:
                self._partitions_here.add(self._partition_of[entity])
            # Ghosts are copies of other partitions' elements.
            if entity in self._physicals or entity[1] not in self._ghosts:
                self._add_elements(kind, rows[:, 1:], entity)


def _skip_space(data: bytes, position: int) -> int:
    space = _SPACE.match(data, position)
    return space.end() if space else position
