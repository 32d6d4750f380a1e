"""Casting: the dies leave along a line, so the part has no undercut."""

import numpy as np

from hpcshape.arrays import Floats, Mask
from hpcshape.design.manufacture.milling import Milling


class Casting(Milling):
    """A die clears the same points as a tool from its side.

    Between two dies, each line crosses the part once, and the parting surface is free to follow it.
    One die closes on a flat plate at the domain's far end.
    """

    key = "draw"
    blocked = "frozen material would lock the die in"
    fix = "choose another direction, or move the frozen region"

    def _in_blank(self, places: Floats) -> Mask:
        return np.ones(len(places), dtype=bool)
