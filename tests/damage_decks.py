"""Ways in which a text deck gets damaged, and what must hold of whatever is read from it."""

import re

import numpy as np
from hypothesis import strategies as st

from hpcshape.errors import InputError
from hpcshape.job.formats.source import CORNERS

NUMBERS = ["", "0", "1", "7", "-1", "2.5", "1e308", "1e-320", "nan", "9" * 18, "9" * 30, "x", "²"]


@st.composite
def damaged(draw, text):
    for _ in range(draw(st.integers(1, 3))):
        lines = text.split("\n")
        one, other = (draw(st.integers(0, len(lines) - 1)) for _ in range(2))
        place = draw(st.integers(0, len(text)))
        match draw(st.sampled_from(["cut", "swap", "drop", "repeat", "number", "character"])):
            case "cut":
                lines = [text[:place]]
            case "swap":
                lines[one], lines[other] = lines[other], lines[one]
            case "drop":
                del lines[one]
            case "repeat":
                lines.insert(other, lines[one])
            case "number" if numbers := list(re.finditer(r"[\d.]+", text)):
                start, end = numbers[place % len(numbers)].span()
                lines = [text[:start] + draw(st.sampled_from(NUMBERS)) + text[end:]]
            case "character":
                lines = [text[:place] + draw(st.sampled_from("*,=+.\"' \n")) + text[place + 1 :]]
        text = "\n".join(lines)
    return text


def assert_model_or_refusal(read, path):
    try:
        source = read(path)
    except InputError as error:
        assert str(path) in str(error)
        return
    assert np.isfinite(source.points).all()
    for blocks in (source.elements, *source.groups.values()):
        for block in blocks:
            assert block.corners.shape[1] == CORNERS[block.kind]
            assert 0 <= block.corners.min() <= block.corners.max() < len(source.points)
