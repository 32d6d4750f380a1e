"""Splits an Abaqus or CalculiX file into its keywords, each with its options and data lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from hpcshape.errors import InputError
from hpcshape.job.formats.decks import MAX_COORDINATE, MAX_LABEL, Includes

# Files also end a keyword's line with an idle comma, so only an option continues it.
_STARRED = re.compile(
    r"^[ \t]*\*(?:\*.*|.*(?:(?<=[, \t])\n[ \t]*"
    r"(?:[a-z][a-z ]*=.*|(?:generate|internal|unsorted)[ \t]*(?:,.*)?$))*)",
    re.MULTILINE | re.IGNORECASE,
)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_WITH_INPUT = {"NODE", "ELEMENT", "NSET", "ELSET", "SURFACE"}


@dataclass(frozen=True)
class Passage:
    """Data lines that stand together in one file."""

    path: Path
    first_line: int
    text: str


@dataclass(frozen=True)
class Card:
    keyword: str
    """In capitals and without blanks, as are the keys of `options`."""
    title: str
    """The keyword as the file spells it."""
    options: dict[str, str]
    where: str
    passages: list[Passage] = field(default_factory=list)

    def lines(self) -> list[str]:
        return [line for p in self.passages for line in p.text.split("\n") if line.strip()]

    def rows(self) -> Iterator[tuple[str, list[str]]]:
        """Each data line's place in its file, and its fields."""
        for passage in self.passages:
            for number, line in enumerate(passage.text.split("\n"), passage.first_line):
                if fields := split_fields(line):
                    yield f"{passage.path}, line {number}", fields

    def where_is(self, index: int) -> str:
        """The place of one of `lines`."""
        for passage in self.passages:
            for number, line in enumerate(passage.text.split("\n"), passage.first_line):
                index -= bool(line.strip())
                if index < 0:
                    return f"{passage.path}, line {number}"
        return self.where

    def checked_options(self, *known: str) -> dict[str, str]:
        """The options by their full names, which a file may shorten."""
        options = {}
        for key, value in self.options.items():
            matches = [key] if key in known else [name for name in known if name.startswith(key)]
            if len(matches) != 1:
                raise InputError(
                    f"{self.where}: the option {key} of {self.title} is not supported; "
                    "write the model without it"
                )
            options[matches[0]] = value
        return options

    def required(self, options: dict[str, str], key: str) -> str:
        if not options.get(key):
            raise InputError(f"{self.where}: {self.title} has no {key}=; add it")
        return options[key]


def read_cards(path: Path) -> list[Card]:
    cards: list[Card] = []
    _add_cards((path,), cards, Includes())
    return cards


def _add_cards(files: tuple[Path, ...], cards: list[Card], includes: Includes) -> None:
    """An included file stands in place of its line, so it may go on with a keyword's data."""
    path = files[-1]
    text = includes.read(path)
    start, line = 0, 1
    for match in _STARRED.finditer(text):
        _add_data(Passage(path, line, text[start : match.start()]), cards)
        line += text.count("\n", start, match.start())
        if not (starred := match[0].strip()).startswith("**"):
            card = _card(starred, f"{path}, line {line}")
            if card.keyword != "INCLUDE":
                cards.append(card)
            if card.keyword == "INCLUDE" or (
                card.keyword in _WITH_INPUT and "INPUT" in card.options
            ):
                name = card.required(card.options, "INPUT")
                _add_cards((*files, includes.find(name, files, card.where)), cards, includes)
        start, line = match.end(), line + match[0].count("\n")
    _add_data(Passage(path, line, text[start:]), cards)


def _add_data(passage: Passage, cards: list[Card]) -> None:
    if cards and passage.text.strip():
        cards[-1].passages.append(passage)
    elif not cards and re.search(r"^[ \t]*\d+[ \t]*,", passage.text, re.MULTILINE):
        raise InputError(
            f"{passage.path}, line {passage.first_line}: there are data before any keyword; "
            "is it a whole Abaqus or CalculiX file?"
        )


def _card(line: str, where: str) -> Card:
    title, *fields = (text.strip() for text in _FIELD.findall(line.replace("\n", ",")))
    pairs = (text.partition("=") for text in fields if text)
    options = {_squeezed(key): value.strip().strip('"') for key, _, value in pairs}
    keyword = _squeezed(title[1:])
    if not keyword or "=" in keyword:
        raise InputError(f"{where}: {title[:60]!r} is not a keyword; is a comma or a star missing?")
    return Card(keyword, title[:60], options, where)


def _squeezed(word: str) -> str:
    return "".join(word.split()).upper()


def split_fields(line: str) -> list[str]:
    """Without quotes, and without the blank fields at the end."""
    texts = _FIELD.findall(line) if '"' in line else line.split(",")
    fields = [text.strip().replace('"', "") for text in texts]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def real(text: str, where: str) -> float:
    """A blank is zero, and Fortran's D may stand for E."""
    try:
        if abs(value := float(text.upper().replace("D", "E") or 0)) < MAX_COORDINATE:
            return value
    except ValueError:
        pass
    raise InputError(f"{where}: {text[:40]!r} is not a finite number; write its value")


def is_label(text: str) -> bool:
    return text.isdecimal() and len(text) < 20 and int(text) < MAX_LABEL


def label(text: str, where: str) -> int:
    if not is_label(text):
        raise not_a_label(text, where)
    return int(text)


def not_a_label(text: str, where: str) -> InputError:
    return InputError(f"{where}: {text[:40]!r} is not a node's or element's number; correct it")
