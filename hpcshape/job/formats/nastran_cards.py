"""Splits the bulk data of a Nastran file into cards, in small, large or free fields."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hpcshape.errors import InputError
from hpcshape.job.formats.decks import MAX_COORDINATE, Includes

_BEGIN_BULK = re.compile(r"^[ \t]*BEGIN[ \t]+BULK[ \t]*(?:\$.*)?$", re.MULTILINE | re.IGNORECASE)
_INCLUDE = re.compile(r"[ \t]*INCLUDE\b[ \t,]*", re.IGNORECASE)
_SHORT_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")
_NAME = re.compile(r"[A-Z][A-Z0-9_]*")
_FREE = re.compile(r"\s*+(?:[A-Z]\w*+\*?|[+*=][^\s,]*+)?\s*+,")
_FREE_NUMBER = re.compile(r"\s*+[-.\d][^\s,]*+\s*+(,|$)")
_COLUMNS = {width: [slice(i, i + width) for i in range(8, 72, width)] for width in (8, 16)}


@dataclass(slots=True)
class Card:
    name: str
    fields: list[str]
    """Those after the name, without the marks of continuation."""
    path: Path
    line: int

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.line}"

    def text(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""

    def integer(self, index: int, default: int | None = None) -> int:
        text = self.text(index)
        if text.removeprefix("+").isdecimal() and len(text) < 19:
            return int(text)
        if not text and default is not None:
            return default
        raise self._refusal(index, "a whole number")

    def real(self, index: int) -> float:
        """A blank is zero, and `1.5-3` is `1.5E-3`."""
        text = self.text(index) or "0"
        try:
            value = float(text)
        except ValueError:
            try:
                value = float(_SHORT_EXPONENT.sub("E", text.replace("D", "E")))
            except ValueError:
                raise self._refusal(index, "a number") from None
        if not abs(value) < MAX_COORDINATE:
            raise self._refusal(index, "a finite number")
        return value

    def _refusal(self, index: int, wanted: str) -> InputError:
        found = repr(self.text(index)[:40]) if self.text(index) else "a blank"
        return InputError(
            f"{self.where}: {self.name} has {found} where its value {index + 1} needs {wanted}; "
            "correct it, and check the columns and the continuation lines"
        )


def read_cards(path: Path) -> Iterator[Card]:
    card: Card | None = None
    mark, previous, is_open = "", "", False
    lines = _lines((path,), Includes())
    for file, number, line in lines:
        if card and previous.endswith(",") and _FREE_NUMBER.match(line):
            # After a last comma the values may simply go on.
            card.fields += [text.strip() for text in line.removesuffix(",").split(",")]
            previous = line
            continue
        previous = line
        head, fields, next_mark = _split(line)
        if head[:1] in ("", "+", "*"):
            if card is None or (mark[1:] and head[1:] and head[1:] != mark[1:]):
                raise InputError(
                    f"{file}, line {number}: this continuation does not follow its card; "
                    "move it there"
                )
            # A lone line of large fields is half of a line of small ones.
            card.fields += [""] * (-len(card.fields) % (4 if head[:1] == "*" else 8)) + fields
            mark = next_mark
            continue
        if card:
            yield _whole(card, mark)
        card, mark = None, next_mark
        if head.startswith("ENDDATA"):
            _check_nothing_follows(lines, f"{file}, line {number}")
            return
        if _BEGIN_BULK.match(line):
            is_open = True
        else:
            card = Card(_name(head, line, f"{file}, line {number}"), fields, file, number)
    if is_open:
        raise InputError(
            f"{path} has no ENDDATA, so it may be cut short; write it again, or add it"
        )
    if card:
        yield _whole(card, mark)


def _whole(card: Card, mark: str) -> Card:
    """In large fields a point's z is on the second line, and would be taken for zero."""
    if mark and card.name == "GRID" and len(card.fields) <= 4:
        raise InputError(f"{card.where}: GRID* lacks its second line; add it")
    return card


def _name(head: str, line: str, where: str) -> str:
    # meshio ends the names of quadratic solids with an underscore.
    name = head.rstrip("*_ ")
    if head.startswith("BEGIN"):
        raise InputError(
            f"{where}: {line.strip()[:40]} starts a superelement or a further model, which is "
            "not supported; write the part as one bulk data section"
        )
    if head.startswith("="):
        raise InputError(f"{where}: replication with = is not supported; write each card out")
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{where}: {line.strip()[:40]!r} is not a Nastran card; "
            "check its columns, and that BEGIN BULK comes before the mesh"
        )
    return name


def _check_nothing_follows(lines: Iterator[tuple[Path, int, str]], where: str) -> None:
    """Nastran would stop here even in an included file, which is seldom what was meant."""
    for _, _, line in lines:
        if line.startswith(("GRID", "CTRIA", "CQUAD", "CTETRA", "CPYRA", "CPENTA", "CHEXA")):
            raise InputError(f"{where}: more of the mesh follows ENDDATA; remove one or the other")


def _lines(files: tuple[Path, ...], includes: Includes) -> Iterator[tuple[Path, int, str]]:
    """Those from BEGIN BULK on, if the file has it, in capitals and without comments."""
    path = files[-1]
    text = includes.read(path)
    start = begin.start() if (begin := _BEGIN_BULK.search(text)) else 0
    lines = enumerate(text[start:].split("\n"), 1 + text.count("\n", 0, start))
    for number, line in lines:
        if include := _INCLUDE.match(line):
            where = f"{path}, line {number}"
            name = _included_name(line[include.end() :], lines)
            yield from _lines((*files, includes.find(name, files, where)), includes)
        elif (line := line.partition("$")[0].rstrip()) and not line.startswith(("#", "//")):
            yield path, number, line.upper()


def _included_name(text: str, lines: Iterator[tuple[int, str]]) -> str:
    """A name in quotes may go on over several lines."""
    if (quote := text[:1]) not in ("'", '"'):
        return text.partition("$")[0].strip()
    pieces = [text[1:].strip()]
    while quote not in pieces[-1] and (following := next(lines, None)):
        pieces.append(following[1].strip())
    return "".join(pieces).partition(quote)[0]


def _split(line: str) -> tuple[str, list[str], str]:
    """The first field, the data, and the mark that the next line continues."""
    if "," not in line or not _FREE.match(line):
        line = line.expandtabs(8)
        head = line[:8].strip()
        columns = _COLUMNS[16 if "*" in head else 8]
        return head, [line[column].strip() for column in columns], line[72:80].strip()
    head, *fields = (text.strip() for text in line.split(","))
    count = 4 if "*" in head else 8
    last = fields[-1]
    is_number = last.lstrip("+-.")[:1].isdigit()
    if len(fields) == count + 1:
        has_mark = not is_number or (last[0] == "+" and "." not in last)
    else:
        has_mark = last[:1] in ("", "+", "*") and not is_number
    return (head, fields[:-1], last) if has_mark else (head, fields, "")
