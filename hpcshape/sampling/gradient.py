"""A gradient together with the samples' own, which the tests of the sample size need."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcshape.arrays import Floats


@dataclass(frozen=True)
class Gradient:
    """A risk's derivative, as the `mean` of `count` independent ones.

    `rows` are those of this group's own samples. Or else they are the same in all groups,
    and `weights @ rows` are all of them.
    """

    mean: Floats
    count: int
    rows: Floats
    weights: Floats | None = None

    @classmethod
    def exact(cls, mean: Floats) -> "Gradient":
        """One that no sample has a part in."""
        return cls(mean, 0, np.zeros((0, len(mean))))

    @classmethod
    def sum_of(cls, gradients: Sequence["Gradient"], factors: Floats) -> "Gradient":
        """Those that are not `exact` come from the same samples, and the first is one of them."""
        mean, first = factors @ np.array([each.mean for each in gradients]), gradients[0]
        pairs = [
            (f, each) for f, each in zip(factors, gradients, strict=True) if f or each is first
        ]
        shared = sum((f * each.mean for f, each in pairs if not each.count), 0 * mean)
        rows = [f * each.rows for f, each in pairs if each.count]
        if first.weights is None:
            return cls(mean, first.count, sum(rows, shared))
        weights = [each.weights for _, each in pairs if each.weights is not None]
        ones = np.ones((len(first.weights), 1))
        return cls(mean, first.count, np.vstack([*rows, shared]), np.hstack([*weights, ones]))
