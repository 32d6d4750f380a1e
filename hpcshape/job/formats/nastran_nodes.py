"""Puts a Nastran file's grid points into the basic coordinate system."""

from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.errors import InputError
from hpcshape.job.formats.decks import Labels, from_cylindrical, from_spherical, orthonormal_axes
from hpcshape.job.formats.nastran_cards import Card

NODE_CARDS = {"GRID", "GRDSET", *(f"CORD{number}{kind}" for number in "12" for kind in "RCS")}

_BLANK = -1


@dataclass(frozen=True)
class System:
    kind: str
    """R, C or S: rectangular, cylindrical or spherical."""
    origin: Floats
    axes: Floats

    def placed(self, points: Floats) -> Floats:
        if self.kind == "C":
            points = from_cylindrical(points)
        elif self.kind == "S":
            # Nastran gives the angle from z first, and then the one about z.
            points = from_spherical(points[:, 0], points[:, 2], 90 - points[:, 1])
        return self.origin + points @ self.axes


class Grid:
    """Gathers the cards in `NODE_CARDS`, which may come in any order."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._labels, self._system_ids, self._coordinates = array("q"), array("q"), array("d")
        self._default = 0
        self._definitions: dict[int, Card] = {}
        self._systems = {0: System("R", np.zeros(3), np.eye(3))}

    def add(self, card: Card) -> None:
        if card.name == "GRID":
            self._labels.append(card.integer(0))
            self._system_ids.append(card.integer(1, _BLANK))
            self._coordinates.extend((card.real(2), card.real(3), card.real(4)))
        elif card.name == "GRDSET":
            self._default = card.integer(1, 0)
        elif card.name.startswith("CORD2"):
            self._define(card)
        else:
            for fields in (card.fields[:4], card.fields[4:]):
                if any(fields):
                    self._define(Card(card.name, fields, card.path, card.line))

    def placed(self) -> tuple[Labels, Floats]:
        numbers, ids = np.array(self._labels), np.array(self._system_ids)
        labels, points = Labels(numbers), np.array(self._coordinates).reshape(-1, 3)
        ids[ids == _BLANK] = self._default
        order = np.argsort(ids, kind="stable")
        used, firsts = np.unique(ids[order], return_index=True)
        for system, rows in zip(used.tolist(), np.split(order, firsts[1:]), strict=False):
            if system:
                self._resolve(system, labels, f"{self._path}, GRID {numbers[rows[0]]}")
                points[rows] = self._systems[system].placed(points[rows])
        if (is_moved := (points[labels.rows(numbers)] != points).any(axis=1)).any():
            raise InputError(
                f"{self._path}: GRID {numbers[is_moved][0]} is defined at two places; "
                "give each point its own number"
            )
        return labels, points

    def _define(self, card: Card) -> None:
        first = self._definitions.setdefault(card.integer(0), card)
        if not card.integer(0) or (first.name, first.fields) != (card.name, card.fields):
            raise InputError(
                f"{card.where}: coordinate system {card.integer(0)} is defined already; "
                "give this one another number"
            )

    def _resolve(self, wanted: int, labels: Labels, where: str) -> None:
        """Without recursion, as a chain of systems may be long."""
        chain = {wanted: where}
        while chain:
            system, where = next(reversed(chain.items()))
            if system not in self._definitions:
                raise InputError(
                    f"{where}: coordinate system {system} has no CORD1 or CORD2 card; add one"
                )
            card = self._definitions[system]
            references = self._references(card, labels)
            waiting = [parent for parent, _ in references if parent not in self._systems]
            if not waiting:
                origin, on_z, in_xz = (self._systems[p].placed(at[None])[0] for p, at in references)
                z, x, y = orthonormal_axes(on_z - origin, in_xz - origin, card.where)
                self._systems[system] = System(card.name[-1], origin, np.array([x, y, z]))
                chain.popitem()
            elif waiting[0] in chain:
                raise InputError(
                    f"{card.where}: coordinate system {system} is defined by way of itself; "
                    "define it in another"
                )
            else:
                chain[waiting[0]] = card.where

    def _references(self, card: Card, labels: Labels) -> list[tuple[int, Floats]]:
        """The origin, a point on z and one in the x-z plane, each with its own system."""
        if card.name.startswith("CORD2"):
            if not any(card.fields[8:]):
                raise InputError(f"{card.where}: {card.name} lacks its third point; add that line")
            points = np.reshape([card.real(index) for index in range(2, 11)], (3, 3))
            return [(card.integer(1, 0), point) for point in points]
        references = []
        for number in map(card.integer, (1, 2, 3)):
            if (row := int(labels.rows(np.array(number)))) < 0:
                raise InputError(f"{card.where}: GRID {number} is not defined; add it")
            system = self._default if self._system_ids[row] == _BLANK else self._system_ids[row]
            references.append((system, np.array(self._coordinates[3 * row : 3 * row + 3])))
        return references
