"""Reads measured forces and moments from a CSV table, as spreadsheets really save it."""

import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.errors import Caution, InputError
from hpcshape.job.files import Files
from hpcshape.job.loads import Load
from hpcshape.job.table_columns import (
    ALL_MOMENTS,
    WEIGHT,
    Column,
    column_fates,
    is_weight_name,
    load_columns,
    names_of,
    plain_name,
    unused_notes,
    weight_column,
)
from hpcshape.job.table_summaries import Rows, sample_rows
from hpcshape.job.table_units import arm_factors, known_unit, unit_in, units_among
from hpcshape.job.text import read_text

MAX_BYTES = 200_000_000

_SEPARATORS = ",;\t| "
_HEADER_LINES = 200
_MAX_NOTES = 10
_FORCES = ["fx", "fy", "fz"]
_MOMENTS = {2: ["mz"], 3: ["mx", "my", "mz"]}
_DASHES = ("-", "−", "–", "—")
"""A spreadsheet's accounting format writes 0 so."""

Row = tuple[int, list[str]]


def rows_of(
    load: Load, dimension: int, files: Files, length_unit: str = ""
) -> tuple[Floats, Floats]:
    """Each row of the load's table, as its force and then any moment, and the rows' weights.

    `length_unit` is the domain's, if that is known. It counts when the table is first read.
    """
    path, forces, moments = Path(str(load.table)), _FORCES[:dimension], _MOMENTS[dimension]
    columns = [plain_name(name) for name in load.columns or forces]
    if len(columns) not in (dimension, dimension + len(moments)):
        raise InputError(
            f"the load's columns need {dimension} entries, one for each axis, "
            f"or {dimension + len(moments)} with the moment's after them"
        )
    known = files.contents.get(str(load.table), {})
    if not set(columns) <= set(known):
        wanted = [*(name for name in known if name != WEIGHT), *columns]
        notes: list[str] = []
        fates = files.columns[str(load.table)] = []
        known = read_load_table(path, wanted, notes, length_unit, fates)
        files.contents[str(load.table)] = known
        # Notes on an earlier reading, for another load's columns, may no longer hold.
        files.notes[:] = [n for n in files.notes if not n.startswith((f"{path}:", f"{path},"))]
        files.notes.extend(notes)
    found = [known[name] for name in columns]
    if not load.columns:
        found += _usual_moments(known, dimension, path)
    return np.column_stack(found) * (1 if load.scale is None else load.scale), known[WEIGHT]


def _usual_moments(known: dict[str, Floats], dimension: int, path: Path) -> list[Floats]:
    """Those of a load that names no columns. A component without a column is zero."""
    given = [name for name in ALL_MOMENTS if name in known and known[name].any()]
    allowed = _MOMENTS[3] if dimension == 3 else ["mz", "m"]
    if wrong := [name for name in given if name not in allowed]:
        raise InputError(
            f"{path} has a column {wrong[0]}, but a moment in {dimension}D has "
            f"{', '.join(_MOMENTS[dimension])}; rename it, or name the load's `columns`"
        )
    if dimension == 2 and len(given) > 1:
        raise InputError(f"{path} has both mz and m; rename one, or name the load's `columns`")
    names = _MOMENTS[3] if dimension == 3 and given else given
    return [known.get(name, np.zeros(len(known[WEIGHT]))) for name in names]


def read_load_table(
    path: Path,
    columns: Sequence[str],
    notes: list[str] | None = None,
    length_unit: str = "",
    fates: list[str] | None = None,
) -> dict[str, Floats]:
    """The columns by their plain names, and `WEIGHT`, which sums to one.

    With fx and fy come the columns of moments that the table has, and it may have only those.
    `fates` gets a line on the rows, and one on what became of each column.
    """
    notes, wanted = [] if notes is None else notes, list(dict.fromkeys(map(plain_name, columns)))
    header_line, separator, every, rows = _columns_and_rows(path, wanted, notes)
    loads = load_columns(every, wanted, path)
    stated = [(name, unit) for name, each in loads.items() for unit in each.units]
    factors = arm_factors(stated, length_unit, path, notes)
    rest = [each for each in every if each not in loads.values()]
    weighting = weight_column(rest, path)
    used = loads | ({WEIGHT: weighting} if weighting else {})
    table = _samples(rows, used, list(loads), separator, path, notes)
    count = len(next(iter(table.values())))
    weights = table.pop(WEIGHT, np.ones(count))
    table |= {name: table[name] * factor for name, factor in factors.items()}
    unused = [each for each in rest if each is not weighting and _has_numbers(rows, each)]
    notes += unused_notes(unused, bool(weighting), path)
    if fates is not None:
        odds = "" if weighting or count == 1 else ", all equally likely"
        rows_read = f"{count:,} row{'s' * (count > 1)} of loads{odds}"
        fates.append(f"{path} has its header on line {header_line}, and {rows_read}:")
        fates += column_fates(every, used, unused, factors)
    return {name: np.zeros(count) for name in wanted} | table | {WEIGHT: weights / weights.sum()}


def _columns_and_rows(
    path: Path, wanted: list[str], notes: list[str]
) -> tuple[int, str, list[Column], list[Row]]:
    """With the header's line and the separator first. Joined files repeat headings and units."""
    lines = read_text(path, MAX_BYTES).split("\n")
    try:
        separator, first, headings = _find_header(lines, wanted, path)
        rows = [row for row in _rows(lines, separator, first) if any(row[1])]
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}); look for an unclosed quote") from None
    names, values, units, is_first = names_of(headings, wanted), [], [], True
    places = [place for place, name in enumerate(names) if name in (*wanted, *ALL_MOMENTS)]
    for line, cells in [(first, headings), *rows]:
        # The first test only saves time.
        is_alike = _cell(cells, places[0])[:1].lower() == headings[places[0]][:1].lower()
        if is_alike and names_of(cells, wanted) == names:
            units.append(list(map(unit_in, cells)))
            is_first = True
            continue
        if is_first and _states_units(cells, rows[-1][1], places):
            units.append(cells)
            if not any(known_unit(cell.strip("[]() ")) for cell in cells):
                notes.append(f"{path}, line {line}: this row is taken for units, not for a load.")
        elif any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {line}: more values than the header has columns; "
                "numbers with a decimal comma need semicolons between them"
            )
        else:
            values.append((line, cells))
        is_first = False
    columns = []
    for place, (heading, name) in enumerate(zip(headings, names, strict=True)):
        texts = (_cell(each, place).strip("[]() -–—") for each in units)
        columns.append(Column(place, heading, name, list(filter(None, texts))))
    if not any(columns[place].units for place in places):
        notes += [
            Caution(
                f"{path}, line {line}: the unit {unit} above the header is not read; "
                "state each column's unit in its heading, as in Fx [kN]."
            )
            for line, title in enumerate(lines[: first - 1], start=1)
            for unit in [each for each in units_among(title) if each != "N"][-1:]
        ][:1]
    return first, separator, columns, values


def _states_units(cells: list[str], last: list[str], places: list[int]) -> bool:
    """Dashes are a load of 0 beside a name, in a column where the `last` row has one too."""
    is_named = any(all(map(_is_label, pair)) for pair in zip(cells, last, strict=False))
    is_idle = is_named and all(_cell(cells, place) in _DASHES for place in places)
    return not is_idle and not re.search(r"\d", "".join(cells))


def _has_numbers(rows: list[Row], column: Column) -> bool:
    return any(re.match(r"[-−+(]?[.,]?\d", _cell(cells, column.place)) for _, cells in rows)


def _samples(
    rows: list[Row],
    columns: dict[str, Column],
    loads: list[str],
    separator: str,
    path: Path,
    notes: list[str],
) -> dict[str, Floats]:
    """The columns' numbers, in the rows that are samples."""
    texts = {n: [(line, _cell(cells, c.place)) for line, cells in rows] for n, c in columns.items()}
    mark = _decimal_mark([cell for column in texts.values() for cell in column], separator, path)
    table = {name: np.array([_number(text, mark) for _, text in texts[name]]) for name in texts}
    kept, left_out = sample_rows(
        Rows(
            [line for line, _ in rows],
            ["|".join(filter(_is_label, cells)) for _, cells in rows],
            np.column_stack([table[name] for name in loads]),
            lambda row: np.array([_last_digit(texts[name][row][1], mark) for name in loads]),
        ),
        path,
    )
    if not kept.any():
        raise InputError(f"{path} has no rows under its header; add one for each measured load")
    for name, values in table.items():
        for row in np.flatnonzero(kept & np.isnan(values))[:1]:
            line, text = texts[name][row]
            found = f"{text[:40]!r} is not a finite number" if text else "the value is missing"
            raise InputError(f"{path}, line {line}, column {name}: {found}; mend or delete the row")
    weights = table.get(WEIGHT, np.ones(len(rows)))[kept]
    if weights.min() < 0 or not weights.any():
        line = rows[np.flatnonzero(kept)[weights.argmin()]][0]
        raise InputError(f"{path}, line {line}: weights must be 0 or more, and not all 0")
    notes += left_out[:_MAX_NOTES]
    if more := len(left_out[_MAX_NOTES:]):
        notes.append(f"{path}: {more} more such rows are left out.")
    if dashes := [line for column in texts.values() for line, text in column if text in _DASHES]:
        notes.append(f"{path}: a dash is read as 0, as on line {min(dashes)}.")
    return {name: values[kept] for name, values in table.items()}


def _cell(cells: list[str], place: int) -> str:
    return cells[place] if place < len(cells) else ""


def _is_label(cell: str) -> bool:
    return bool(re.search(r"[^\W\deE_]|[∑⌀]", cell))


def _rows(lines: list[str], separator: str, first: int = 0) -> Iterator[Row]:
    reader = csv.reader(lines[first:], delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield first + reader.line_num, [cell.strip() for cell in cells]


def _find_header(lines: list[str], wanted: list[str], path: Path) -> tuple[str, int, list[str]]:
    """The separator, the header's line, and its cells."""
    for separator, number, headings in _possible_headers(lines):
        if set(wanted) <= set(names_of(headings, wanted)):
            return separator, number, headings
    if {"fx", "fy"} <= set(wanted) <= set(_FORCES):
        # A table may have moments alone.
        for separator, number, headings in _possible_headers(lines):
            names = names_of(headings, wanted)
            # Only the first column may be a label, or misnamed forces would be dropped.
            others = {name for name in names[1:] if not is_weight_name(name)} - {*_MOMENTS[3], ""}
            has_force = any(name.startswith("f") for name in names[:1])
            is_split = not any(re.search(r"[,;\t|]", heading) for heading in headings)
            if set(names) & set(_MOMENTS[3]) and is_split and not others and not has_force:
                return separator, number, headings
    first = next((line for line in lines if line.strip()), "")
    raise InputError(
        f"{path} has no header with the columns {', '.join(wanted)}; its first line is "
        f"{first[:80]!r}. Add a header, or name yours with the load's `columns`"
    )


def _possible_headers(lines: list[str]) -> Iterator[tuple[str, int, list[str]]]:
    for number, line in enumerate(lines[:_HEADER_LINES], start=1):
        for separator in _SEPARATORS:
            headings = [cell for _, cells in _rows([line], separator) for cell in cells]
            if separator == " " and '"' not in line and re.search(r"\s[\[(]", line):
                # Where spaces part the columns, `fx [kN]` is still one heading.
                headings = re.findall(r"[^\s\[(]+(?:\s*(?:\[.*?\]|\(.*?\)))*", line)
            yield separator, number, headings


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


def _number(text: str, mark: str) -> float:
    """NaN if it is not a finite number."""
    match = _parsed(text, mark)
    if not match or not abs(float(match[1])) <= 1e30:
        return np.nan
    return float(match[1]) / (100 if match[2] else 1)


def _last_digit(text: str, mark: str) -> float:
    if not (match := _parsed(text, mark)):
        return np.nan
    digits, _, exponent = match[1].lower().partition("e")
    power = float(exponent or 0) - len(digits.partition(".")[2]) - 2 * bool(match[2])
    return float(10 ** min(power, 30))


def _parsed(text: str, mark: str) -> re.Match[str] | None:
    """The number as Python writes it, and any percent sign."""
    text = "0" if text in _DASHES else text
    plain = re.sub(r"[\s'’]", "", text).replace("−", "-").replace("–", "-")
    thousands = re.escape(".,".replace(mark, ""))
    plain = re.sub(rf"(?<=\d){thousands}(?=\d{{3}}(?!\d))", "", plain).replace(mark, ".")
    plain = re.sub(r"^\((.*)\)$", r"-\1", plain)
    return re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(%?)", plain)
