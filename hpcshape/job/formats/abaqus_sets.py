"""The node sets, element sets and surfaces of an Abaqus file."""

from collections import defaultdict
from collections.abc import Callable
from functools import reduce

import numpy as np

from hpcshape.arrays import Indices
from hpcshape.errors import InputError
from hpcshape.job.formats.abaqus_cards import Card, is_label, label
from hpcshape.job.formats.abaqus_elements import WHOLE
from hpcshape.job.formats.abaqus_mesh import FACES_EACH, Assembly
from hpcshape.job.formats.abaqus_parts import Scope
from hpcshape.job.formats.decks import joined
from hpcshape.job.formats.source import Block
from hpcshape.job.values import MAX_CELLS

_ANALYTICAL = {"SEGMENTS", "CYLINDER", "REVOLUTION"}
_COMBINATIONS: dict[str, Callable[[Indices, Indices], Indices]] = {
    "UNION": np.union1d,
    "INTERSECTION": np.intersect1d,
    "DIFFERENCE": np.setdiff1d,
}
_SURFACES = ("surface", "node surface")


class Sets:
    """A set is known by its scope's index, its name in capitals, and its sort.

    The sorts are "node", "element", "surface" and "node surface".
    """

    def __init__(self, scopes: list[Scope], assembly: Assembly) -> None:
        self.notes: list[str] = []
        self._scopes, self._assembly = scopes, assembly
        self._model = len(scopes) - 1
        self._instances = {scope.name.upper(): index for index, scope in enumerate(scopes[:-1])}
        self._pieces: dict[tuple[int, str, str], list[Indices]] = {}
        self._spellings: dict[tuple[int, str], dict[str, None]] = defaultdict(dict)
        for index, scope in enumerate(scopes):
            for sort, blocks in (("node", scope.nodes), ("element", scope.elements)):
                for block in blocks:
                    if block.set_name:
                        rows = assembly.labels[index][sort].rows(block.labels)
                        self._add(index, block.set_name, sort, rows)
            for keyword in ("ELSET", "NSET", "SURFACE"):
                read = self._read_surface if keyword == "SURFACE" else self._read_set
                for card in scope.cards:
                    if card.keyword == keyword:
                        read(card, index)

    def groups(self) -> dict[str, list[Block]]:
        """An instance's set is `INSTANCE.SET`, and also `SET` if nothing else has that name."""
        owners = defaultdict(list)
        for scope, key in self._spellings:
            owners[key].append(scope)
        groups: dict[str, list[Block]] = {}
        for (scope, key), spellings in self._spellings.items():
            prefixes = [f"{self._scopes[scope].name}."] if scope != self._model else []
            if scope == self._model or len(owners[key]) == 1:
                prefixes.append("")
            if blocks := self._blocks(scope, key):
                groups |= {prefix + name: blocks for prefix in prefixes for name in spellings}
        return groups

    def surface(self, name: str, scope: int, where: str) -> list[Block]:
        sort, members = self._named(name, scope, _SURFACES, where)
        return self._as_blocks(sort, members)

    def _blocks(self, scope: int, key: str) -> list[Block]:
        return [
            block
            for sort in ("node", "element", *_SURFACES)
            if (scope, key, sort) in self._pieces
            for block in self._as_blocks(sort, self._members(scope, key, sort))
        ]

    def _as_blocks(self, sort: str, members: Indices) -> list[Block]:
        if sort == "element":
            return self._assembly.elements(members)
        if sort == "surface":
            return self._assembly.faces(members)
        return [Block("vertex", members[:, None])] if members.size else []

    def _add(self, scope: int, name: str, sort: str, members: Indices) -> None:
        self._spellings[scope, name.upper()][name] = None
        self._pieces.setdefault((scope, name.upper(), sort), []).append(np.unique(members))

    def _members(self, scope: int, key: str, sort: str) -> Indices:
        pieces = self._pieces[scope, key, sort]
        if len(pieces) > 1:
            pieces[:] = [np.unique(joined(pieces))]
        return pieces[0]

    def _qualified(self, name: str, scope: int) -> tuple[int, str]:
        """The scope and the rest of `INSTANCE.NAME` or `ASSEMBLY.INSTANCE.NAME`."""
        words = name.upper().split(".", 8)
        for start in (0, 1):
            for end in range(start + 1, len(words)):
                if (instance := self._instances.get(".".join(words[start:end]))) is not None:
                    return instance, ".".join(words[end:])
        return scope, name.upper()

    def _named(
        self, name: str, scope: int, sorts: tuple[str, ...], where: str
    ) -> tuple[str, Indices]:
        for owner, key in ((scope, name.upper()), self._qualified(name, scope)):
            for sort in sorts:
                if (owner, key, sort) in self._pieces:
                    return sort, self._members(owner, key, sort)
        noun = "surface" if sorts[0] in _SURFACES else f"{sorts[0]} set"
        raise InputError(f"{where}: there is no {noun} {name[:80]!r}; define it before this line")

    def _listed(self, entries: list[str], scope: int, sort: str, where: str) -> Indices:
        """The sorted rows of nodes or elements that are given by number or by set."""
        numbers, pieces = defaultdict(list), []
        for entry in dict.fromkeys(filter(None, entries)):
            owner, rest = self._qualified(entry, scope) if "." in entry else (scope, entry)
            if is_label(rest):
                numbers[owner].append(int(rest))
            else:
                pieces.append(self._named(entry, scope, (sort,), where)[1])
        for owner, labels in numbers.items():
            pieces.append(rows := self._assembly.labels[owner][sort].rows(np.array(labels)))
            if rows.min() < 0:
                raise InputError(
                    f"{where}: this lists {sort} {labels[rows.argmin()]}, which is not defined; "
                    "define it, or take it off the list"
                )
        return np.unique(joined(pieces))

    def _read_set(self, card: Card, scope: int) -> None:
        sort = "node" if card.keyword == "NSET" else "element"
        options = card.checked_options(
            *{card.keyword, "ELSET"}, "INSTANCE", "GENERATE", "INTERNAL", "UNSORTED", "INPUT"
        )
        name, owner = card.required(options, card.keyword), scope
        if (instance := options.get("INSTANCE")) is not None:
            if instance.upper() not in self._instances:
                raise InputError(f"{card.where}: there is no instance {instance!r}; check the name")
            owner = self._instances[instance.upper()]
        if "GENERATE" in options:
            members = self._generated(card, name, owner, sort)
        else:
            entries = [entry for _, fields in card.rows() for entry in _parted(fields)]
            members = self._listed(entries, owner, sort, card.where)
        if sort == "node" and "ELSET" in options:
            elements = self._listed([options["ELSET"]], owner, "element", card.where)
            members = joined([members, self._assembly.nodes_of(elements)])
        self._add(scope, name, sort, members)

    def _generated(self, card: Card, name: str, scope: int, sort: str) -> Indices:
        pieces = []
        for where, fields in card.rows():
            numbers = [label(text, where) for text in _parted(fields)]
            first, last, step = [*numbers, 1][:3] if len(numbers) in (2, 3) else (0, 0, 0)
            if not step or not 0 <= (last - first) // step < MAX_CELLS:
                raise InputError(
                    f"{where}: GENERATE needs a first number, a last one and a step that give "
                    f"from 1 to {MAX_CELLS:,} members; correct them"
                )
            pieces.append(self._assembly.labels[scope][sort].rows_in_range(first, last, step))
            if not pieces[-1].size:
                raise InputError(f"{where}: no {sort} has a number in this range; correct it")
            if len(pieces[-1]) <= (last - first) // step:
                self.notes.append(
                    f"The set {name} spans numbers that no {sort} has, and holds the others."
                )
        return joined(pieces)

    def _read_surface(self, card: Card, scope: int) -> None:
        kind = card.options.get("TYPE", "ELEMENT").upper()
        if kind in _ANALYTICAL:
            self.notes.append(f"The analytical surface {card.options.get('NAME')} is left out.")
            return
        options = card.checked_options(
            "NAME", "TYPE", "COMBINE", "INTERNAL", "TRIM", "PROPERTY", "INPUT"
        )
        name, kind = card.required(options, "NAME"), options.get("TYPE", "ELEMENT").upper()
        rows = [fields for _, fields in card.rows()]
        if "COMBINE" in options:
            sort, members = self._combined(card, options["COMBINE"].upper() or "UNION", scope)
        elif kind == "NODE":
            entries = [fields[0] for fields in rows]
            sort, members = "node surface", self._listed(entries, scope, "node", card.where)
        elif kind == "ELEMENT":
            sort, members = "surface", self._faces(rows, scope, card.where)
        else:
            raise InputError(
                f"{card.where}: a surface of TYPE={kind} is not supported; "
                "give it by elements or by nodes"
            )
        namesake = scope, name.upper(), "node"
        has_namesake = sort == "node surface" and namesake in self._pieces
        if has_namesake and not np.array_equal(members, self._members(*namesake)):
            raise InputError(
                f"{card.where}: a node set with other nodes is also named {name}; rename one"
            )
        self._add(scope, name, sort, members)

    def _combined(self, card: Card, operation: str, scope: int) -> tuple[str, Indices]:
        surfaces = [
            self._named(name, scope, _SURFACES, where)
            for where, fields in card.rows()
            for name in filter(None, fields)
        ]
        if operation not in _COMBINATIONS or len({sort for sort, _ in surfaces}) != 1:
            raise InputError(
                f"{card.where}: COMBINE takes the UNION, INTERSECTION or DIFFERENCE of surfaces "
                "of one type; correct it"
            )
        return surfaces[0][0], reduce(_COMBINATIONS[operation], (each for _, each in surfaces))

    def _faces(self, rows: list[list[str]], scope: int, where: str) -> Indices:
        entries = defaultdict(list)
        for entry, *rest in rows:
            entries[",".join(rest).upper()].append(entry)
        codes = []
        for face, alike in entries.items():
            elements = self._listed(alike, scope, "element", where)
            for index, chosen in self._assembly.by_block(elements):
                block = self._assembly.blocks[index]
                if not face and block.family in ("solid", "plane"):
                    owners, sides = np.nonzero(self._assembly.free_faces[chosen])
                    codes.append(chosen[owners] * FACES_EACH + sides)
                elif (side := block.side(face) if face else WHOLE) is not None:
                    codes.append(chosen * FACES_EACH + side)
                else:
                    raise InputError(
                        f"{where}: a {block.type} element has no face {face[:40]}; correct it"
                    )
        return joined(codes)


def _parted(fields: list[str]) -> list[str]:
    """Blanks may part numbers as commas do, but a name may have blanks."""
    return [
        entry
        for text in fields
        for entry in (text.split() if "".join(text.split()).isdecimal() else [text])
    ]
