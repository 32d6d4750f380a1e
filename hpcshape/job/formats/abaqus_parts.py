"""Sorts an Abaqus file's keywords into the model and the instances of its parts."""

from dataclasses import dataclass, field

from hpcshape.errors import InputError
from hpcshape.job.formats.abaqus_cards import Card
from hpcshape.job.formats.abaqus_elements import Elements, read_elements
from hpcshape.job.formats.abaqus_nodes import Frame, Nodes, read_nodes, read_placing, read_system
from hpcshape.job.values import MAX_CELLS

_MESH_MAKERS = {
    "NGEN",
    "NFILL",
    "NCOPY",
    "NMAP",
    "ELGEN",
    "ELCOPY",
    "ADJUST",
    "IMPERFECTION",
    "IMPORT",
    "PARAMETERSHAPEVARIATION",
    "SYMMETRICMODELGENERATION",
}
_PARENTS: dict[str, list[list[str]]] = {
    "PART": [[]],
    "ASSEMBLY": [[]],
    "INSTANCE": [[], ["ASSEMBLY"]],
}


@dataclass
class Scope:
    """A part, an instance or the model itself. Each has its own numbers and names."""

    name: str = ""
    placing: Frame = field(default_factory=Frame)
    nodes: list[Nodes] = field(default_factory=list)
    elements: list[Elements] = field(default_factory=list)
    cards: list[Card] = field(default_factory=list)
    """The other keywords."""


def read_scopes(cards: list[Card]) -> tuple[list[Scope], list[str]]:
    """The instances and then the model; and the names of the parts that are not placed."""
    model = scope = Scope()
    parts: dict[str, Scope] = {}
    instances: dict[str, Scope] = {}
    placed: set[str] = set()
    opened: list[Card] = []
    frame, size = Frame(), 0
    for card in cards:
        _follow_nesting(card, opened)
        match card.keyword:
            case "PART":
                scope, frame = Scope(card.required(card.options, "NAME")), Frame()
                _register(scope, parts, card)
            case "INSTANCE":
                scope, frame = _instance(card, parts, placed), Frame()
                _register(scope, instances, card)
                size += sum(len(block.labels) for block in scope.elements)
            case "ENDPART" | "ENDINSTANCE":
                scope, frame = model, Frame()
            case "SYSTEM":
                frame = read_system(card)
            case "NODE":
                scope.nodes.append(read_nodes(card, frame))
            case "ELEMENT":
                scope.elements.append(read_elements(card))
                if not opened or opened[-1].keyword != "PART":
                    size += len(scope.elements[-1].labels)
            case keyword if keyword in _MESH_MAKERS:
                raise InputError(
                    f"{card.where}: {card.title} makes or moves nodes or elements, and is not "
                    "supported; import the file into a preprocessor, and write it again"
                )
            case _:
                scope.cards.append(card)
        if size > MAX_CELLS:
            raise InputError(f"{card.where}: more than {MAX_CELLS:,} cells; mesh it more coarsely")
    if opened:
        raise InputError(
            f"{opened[-1].where}: {opened[-1].title} has no end, so the file is cut short; "
            "write it again"
        )
    if len(parts) == 1 and not instances and not model.elements:
        return [*parts.values(), model], []
    return [*instances.values(), model], [p.name for key, p in parts.items() if key not in placed]


def _follow_nesting(card: Card, opened: list[Card]) -> None:
    keywords = [each.keyword for each in opened]
    closed = card.keyword.removeprefix("END")
    if closed not in _PARENTS:
        return
    if card.keyword != "INSTANCE" and card.passages:
        raise InputError(f"{card.where_is(0)}: these data have no keyword; add it, or remove them")
    if keywords in _PARENTS.get(card.keyword, []):
        opened.append(card)
    elif card.keyword != closed and keywords[-1:] == [closed]:
        opened.pop()
    else:
        raise InputError(
            f"{card.where}: {card.title} is out of place; "
            "give each *Part, *Assembly and *Instance its *End"
        )


def _instance(card: Card, parts: dict[str, Scope], placed: set[str]) -> Scope:
    options = card.checked_options("NAME", "PART")
    name = card.required(options, "PART")
    if not (part := parts.get(name.upper())):
        raise InputError(f"{card.where}: there is no part {name!r}; define it before this line")
    placed.add(name.upper())
    contents = list(part.nodes), list(part.elements), list(part.cards)
    return Scope(card.required(options, "NAME"), read_placing(card), *contents)


def _register(scope: Scope, scopes: dict[str, Scope], card: Card) -> None:
    if scopes.setdefault(scope.name.upper(), scope) is not scope:
        raise InputError(f"{card.where}: the name {scope.name!r} is taken; give another")
