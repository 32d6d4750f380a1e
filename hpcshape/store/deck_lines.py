"""The lines of an input deck. Nodes count from 0 until they are written."""

import textwrap
from collections.abc import Iterator, Sequence

from hpcshape.arrays import Indices

Term = tuple[int, int, float]
"""A node, an axis and a coefficient."""


def equation(terms: Sequence[Term]) -> Iterator[str]:
    """Their sum is zero. The first value is the one that it eliminates."""
    largest = max(abs(factor) for *_, factor in terms)
    terms = [terms[0], *(each for each in terms[1:] if abs(each[2]) > 1e-12 * largest)]
    if len(terms) == 1:
        yield from ("*BOUNDARY", row(terms[0][0] + 1, terms[0][1] + 1, terms[0][1] + 1))
        return
    yield from ("*EQUATION", str(len(terms)))
    yield from (row(int(node) + 1, int(axis) + 1, float(x)) for node, axis, x in terms)


def node_set(name: str, nodes: Indices) -> Iterator[str]:
    yield f"*NSET, NSET={name}"
    for start in range(0, len(nodes), 8):
        yield row(*(nodes[start : start + 8] + 1).tolist())


def comment(text: str) -> list[str]:
    """A user's words go nowhere else, and are escaped by the caller. A long line would run on."""
    return [f"** {line}" for line in textwrap.wrap(text, 77)]


def row(*values: float) -> str:
    return ", ".join(map(_number, values))


def _number(value: float) -> str:
    """CalculiX reads 20 characters of a number and 132 of a line, and drops the rest silently."""
    text = repr(value)
    return text if len(text) <= 20 and "e" not in text else f"{value:.12e}"
