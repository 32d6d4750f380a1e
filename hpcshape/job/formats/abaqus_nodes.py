"""Where an Abaqus file puts its nodes: `*Node`, `*System` and the placing of an `*Instance`."""

from dataclasses import dataclass, field

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.errors import InputError
from hpcshape.job.formats.abaqus_cards import Card, label, real
from hpcshape.job.formats.decks import (
    MAX_COORDINATE,
    cos_sin,
    from_cylindrical,
    from_spherical,
    orthonormal_axes,
)


@dataclass(frozen=True)
class Frame:
    origin: Floats = field(default_factory=lambda: np.zeros(3))
    axes: Floats = field(default_factory=lambda: np.eye(3))
    """A row for each local axis."""

    def placed(self, points: Floats) -> Floats:
        if not self.origin.any() and np.array_equal(self.axes, np.eye(3)):
            return points
        return self.origin + points @ self.axes


@dataclass(frozen=True)
class Nodes:
    """Those of one `*Node`."""

    card: Card
    labels: Indices
    points: Floats
    set_name: str


def read_nodes(card: Card, frame: Frame) -> Nodes:
    options = card.checked_options("NSET", "SYSTEM", "INPUT")
    labels, points = _even_table(card) or _ragged_table(card)
    match options.get("SYSTEM", "R").upper():
        case "C":
            points = from_cylindrical(points)
        case "S":
            points = from_spherical(*points.T)
        case other if other != "R":
            raise InputError(f"{card.where}: SYSTEM={other} is not known; give R, C or S")
    return Nodes(card, labels, frame.placed(points), options.get("NSET", ""))


def _even_table(card: Card) -> tuple[Indices, Floats] | None:
    """The quick way, for lines that are all alike."""
    lines = card.lines()
    if not lines or (width := lines[0].count(",")) not in (2, 3):
        return None
    columns = np.dtype([("label", np.int64), ("point", float, width)])
    try:
        table = np.loadtxt(lines, dtype=columns, delimiter=",", comments=None, ndmin=1)
    except (ValueError, OverflowError):
        return None
    if not (np.abs(table["point"]) < MAX_COORDINATE).all():
        return None
    return table["label"], np.pad(table["point"], [(0, 0), (0, 3 - width)])


def _ragged_table(card: Card) -> tuple[Indices, Floats]:
    labels, points = [], []
    for where, fields in card.rows():
        labels.append(label(fields[0], where))
        # After the coordinates a normal may follow.
        points.append(_numbers(fields[1:], 6, where)[:3])
    return np.array(labels, dtype=int), np.reshape(points, (-1, 3))


def read_system(card: Card) -> Frame:
    """An origin, a point on the x axis and a point in the x-y plane, or the first of these."""
    card.checked_options()
    rows = _at_most_two_rows(card)
    if not rows:
        return Frame()
    origin, on_x = np.reshape(_numbers(rows[0], 6, card.where), (2, 3))
    if len(rows) == 2:
        in_plane = np.array(_numbers(rows[1], 3, card.where))
        return Frame(origin, orthonormal_axes(on_x - origin, in_plane - origin, card.where))
    if len(rows[0]) <= 3:
        return Frame(origin)
    z, x, y = orthonormal_axes(np.array([0.0, 0.0, 1.0]), on_x - origin, card.where)
    return Frame(origin, np.array([x, y, z]))


def read_placing(card: Card) -> Frame:
    """An instance is moved, and then turned about the axis from one point to another."""
    rows = _at_most_two_rows(card)
    if len(rows) == 1 and len(rows[0]) == 7:
        rows.insert(0, [])
    shift = np.array(_numbers(rows[0] if rows else [], 3, card.where))
    if len(rows) < 2:
        return Frame(shift)
    turn = np.array(_numbers(rows[1], 7, card.where))
    start, axis = turn[:3], turn[3:6] - turn[:3]
    length = np.linalg.norm(axis)
    if len(rows[1]) != 7 or (turn[6] and not length):
        raise InputError(
            f"{card.where}: the instance's rotation needs two different points and an angle; "
            "correct its second data line"
        )
    axis, (cos, sin) = axis / (length or 1), cos_sin(turn[6])
    # Rodrigues' formula, for each of the three axes.
    axes = cos * np.eye(3) + sin * np.cross(axis, np.eye(3)) + (1 - cos) * np.outer(axis, axis)
    return Frame(start + (shift - start) @ axes, axes)


def _at_most_two_rows(card: Card) -> list[list[str]]:
    rows = [fields for _, fields in card.rows()]
    if len(rows) > 2:
        raise InputError(
            f"{card.where}: {card.title} has more than two data lines; is a keyword missing?"
        )
    return rows


def _numbers(fields: list[str], count: int, where: str) -> list[float]:
    if len(fields) > count:
        raise InputError(f"{where}: a data line has too many numbers; is a keyword missing?")
    return [real(text, where) for text in fields] + [0.0] * (count - len(fields))
