"""Runs of numbers in text or binary files. A count is checked before anything is allocated."""

import warnings

import numpy as np

from hpcshape.arrays import Floats, Indices


class DamageError(Exception):
    """What is wrong with a file that does not follow its format."""


def parse(text: bytes) -> Floats:
    """The numbers between white space."""
    try:
        with warnings.catch_warnings(action="error"):
            return np.fromstring(text, sep=" ") if text.strip() else np.zeros(0)
    except (ValueError, DeprecationWarning):
        raise DamageError("it has text where a number belongs") from None


def parse_lines(text: bytes) -> tuple[Floats, Indices, Indices]:
    """The numbers, and for each line that has any, where they start and how many they are."""
    values = parse(text)
    letters = np.frombuffer(b"\n" + text, dtype=np.uint8)
    is_space = letters <= ord(" ")
    words = np.flatnonzero(is_space[:-1] & ~is_space[1:])
    if len(words) != len(values):
        raise DamageError("it has text where a number belongs")
    starts = np.searchsorted(words, np.flatnonzero(letters == ord("\n")))
    lengths = np.diff(starts, append=len(words))
    return values, starts[lengths > 0], lengths[lengths > 0]


def whole(values: Floats) -> Indices:
    if not ((np.abs(values) < 2**53) & (values == np.trunc(values))).all():
        raise DamageError("a count or a label is not a whole number")
    return values.astype(np.int64)


class Numbers:
    """Hands out the numbers of a text in order."""

    def __init__(self, text: bytes) -> None:
        self._values, self.position = parse(text), 0

    def take(self, count: int, kind: str) -> Floats:
        """`kind` is a NumPy type, which matters only to binary data."""
        if not 0 <= count <= len(self._values) - self.position:
            raise DamageError("it has fewer numbers than it announces")
        self.position += count
        return self._values[self.position - count : self.position]

    def integers(self, count: int, kind: str) -> Indices:
        return whole(self.take(count, kind))

    def integer(self, kind: str) -> int:
        value = float(self.take(1, kind)[0])
        if not value.is_integer() or abs(value) >= 2**53:
            raise DamageError("a count or a label is not a whole number")
        return int(value)

    def labelled(self, count: int, width: int) -> tuple[Indices, Floats]:
        """Rows of a 4-byte label and `width` doubles."""
        rows = self.take(count * (width + 1), "f8").reshape(count, width + 1)
        return whole(rows[:, 0]), rows[:, 1:]

    @property
    def is_used_up(self) -> bool:
        return self.position == len(self._values)


class BinaryNumbers(Numbers):
    def __init__(self, data: bytes, position: int, byte_order: str) -> None:
        self._data, self.position, self._order = data, position, byte_order

    def take(self, count: int, kind: str) -> Floats:
        return self._records(count, np.dtype(self._order + kind))

    def integers(self, count: int, kind: str) -> Indices:
        return self.take(count, kind).astype(np.int64)

    def labelled(self, count: int, width: int) -> tuple[Indices, Floats]:
        rows = self._records(count, np.dtype(f"{self._order}i4, ({width},){self._order}f8"))
        return rows["f0"].astype(np.int64), rows["f1"]

    def ahead(self, kind: str) -> Indices:
        """All that is left, without taking it."""
        dtype = np.dtype(self._order + kind)
        count = (len(self._data) - self.position) // dtype.itemsize
        return np.frombuffer(self._data, dtype, count, self.position)

    def _records(self, count: int, dtype: np.dtype) -> np.ndarray:
        if not 0 <= count * dtype.itemsize <= len(self._data) - self.position:
            raise DamageError("it has fewer numbers than it announces")
        records = np.frombuffer(self._data, dtype, count, self.position)
        self.position += records.nbytes
        return records
