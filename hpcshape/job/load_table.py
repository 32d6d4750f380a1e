"""Reads measured forces from a CSV table, as spreadsheets really save it."""

import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.job.files import Files
from hpcshape.job.loads import Load
from hpcshape.job.text import read_text

MAX_BYTES = 200_000_000
WEIGHT = "weight"

_WEIGHT_NAMES = (WEIGHT, "weights", "probability")
_SEPARATORS = ",;\t| "
_HEADER_LINES = 200

Row = tuple[int, list[str]]


def plain_name(name: str) -> str:
    """A column's name without its letter case, spaces or unit: `F x [kN]` is `fx`."""
    return re.sub(r"[\s_#]|[\[(].*", "", name.lower())


def rows_of(load: Load, dimension: int, files: Files) -> tuple[Floats, Floats]:
    """The load's force in each row of its table, and the rows' weights."""
    if load.columns and len(load.columns) != dimension:
        raise InputError(f"columns needs {dimension} entries, one for each axis")
    columns = [plain_name(name) for name in load.columns or ["fx", "fy", "fz"][:dimension]]
    known = files.contents.get(str(load.table), {})
    if not set(columns) <= set(known):
        known = read_load_table(Path(str(load.table)), [*(set(known) - {WEIGHT}), *columns])
        files.contents[str(load.table)] = known
    return np.column_stack([known[name] for name in columns]), known[WEIGHT]


def read_load_table(path: Path, columns: Sequence[str]) -> dict[str, Floats]:
    """The columns by their plain names, and `WEIGHT`, which sums to one."""
    lines = read_text(path, MAX_BYTES).split("\n")
    wanted = list(dict.fromkeys(map(plain_name, columns)))
    try:
        separator, first, header = _find_header(lines, wanted, path)
        rows = [row for row in _rows(lines, separator, first) if any(row[1])]
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}); look for an unclosed quote") from None
    rows = [row for row in rows if list(map(plain_name, row[1])) != header]
    if rows and not re.search(r"\d", "".join(rows[0][1])):
        del rows[0]  # The units.
    if not rows:
        raise InputError(f"{path} has no rows under its header; add one for each measured load")
    places = {name: header.index(name) for name in wanted}
    if weighting := [name for name in _WEIGHT_NAMES if name in header]:
        places[WEIGHT] = header.index(weighting[0])
    for name in (header[place] for place in places.values()):
        if header.count(name) > 1:
            raise InputError(f"{path} has two columns named {name}; rename one")
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: more values than the header has columns; "
                "numbers with a decimal comma need semicolons between them"
            )
    texts = {
        n: [(line, [*cells, *[""] * p, ""][p]) for line, cells in rows] for n, p in places.items()
    }
    mark = _decimal_mark([cell for column in texts.values() for cell in column], separator, path)
    table = {n: np.array([_number(*cell, mark, n, path) for cell in texts[n]]) for n in texts}
    weights = table.get(WEIGHT, np.ones(len(rows)))
    if weights.min() < 0 or not weights.any():
        line = rows[weights.argmin()][0]
        raise InputError(f"{path}, line {line}: weights must be 0 or more, and not all 0")
    return table | {WEIGHT: weights / weights.sum()}


def _rows(lines: list[str], separator: str, first: int = 0) -> Iterator[Row]:
    reader = csv.reader(lines[first:], delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield first + reader.line_num, [cell.strip() for cell in cells]


def _find_header(lines: list[str], wanted: list[str], path: Path) -> tuple[str, int, list[str]]:
    for number, line in enumerate(lines[:_HEADER_LINES], start=1):
        for separator in _SEPARATORS:
            header = [plain_name(cell) for _, cells in _rows([line], separator) for cell in cells]
            if set(wanted) <= set(header):
                return separator, number, header
    first = next((line for line in lines if line.strip()), "")
    raise InputError(
        f"{path} has no header with the columns {', '.join(wanted)}; its first line is "
        f"{first[:80]!r}. Add a header, or name yours with the load's `columns`"
    )


def _decimal_mark(cells: list[tuple[int, str]], separator: str, path: Path) -> str:
    """1,234 may be either of two numbers, so the other cells must tell."""
    certain: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for line, text in cells:
        if marks := re.findall(r"[.,]", text):
            if len(marks) > 1 and len(set(marks)) == 1:
                certain.setdefault(".,".replace(marks[0], ""), (line, text))
            else:
                is_doubtful = re.fullmatch(r"\D?[1-9]\d{0,2}[.,]\d{3}", text)
                (doubtful if is_doubtful else certain).setdefault(marks[-1], (line, text))
    usual = "," if separator == ";" else "."
    if len(certain) == 1 or (not certain and set(doubtful) <= {usual}):
        return next(iter(certain), usual)
    line, text = max((certain or doubtful).values())
    raise InputError(
        f"{path}, line {line}: cannot tell whether {text!r} has a decimal mark or a thousands "
        "separator; use one decimal mark throughout, and no thousands separators"
    )


def _number(line: int, text: str, mark: str, column: str, path: Path) -> float:
    plain = re.sub(r"[\s'’]", "", text).replace("−", "-").replace("–", "-")
    thousands = re.escape(".,".replace(mark, ""))
    plain = re.sub(rf"(?<=\d){thousands}(?=\d{{3}}(?!\d))", "", plain).replace(mark, ".")
    plain = re.sub(r"^\((.*)\)$", r"-\1", plain)
    match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(%?)", plain)
    if not match or not abs(float(match[1])) <= 1e30:
        found = f"{text[:40]!r} is not a finite number" if text else "the value is missing"
        raise InputError(f"{path}, line {line}, column {column}: {found}; mend or delete the row")
    return float(match[1]) / (100 if match[2] else 1)
