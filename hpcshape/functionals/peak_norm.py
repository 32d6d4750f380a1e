"""The p-norm that stands for a peak in the search.

In cell c the vector is x_c, and the share of material is f_c. With T the matrix that averages over
the cells around each node of the design's mesh, the square that counts at node n is

    q_n = (T (f |x|^2))_n * r((T f)_n) / allowed^2,    r(D) = ((1 + e) / (D + e)) ^ g.

With g = 1 that is the mean square over the material, and it fades where there is next to none. The
smooth stand-in for the maximum is the p-norm,

    allowed * (sum over nodes and cases of q^(p/2)) ^ (1/p).

For a load basis q is a quadratic form in a sample's coefficients, so it is kept for each pair of
states. The adjoint loads of all samples then add up to one for each state.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, by_row
from hpcshape.fem.statements import Statements
from hpcshape.functionals.base import Derivatives
from hpcshape.geometry.regions import covering_nodes
from hpcshape.physics.model import Solved

if TYPE_CHECKING:
    from hpcshape.functionals.peak import Peak

_FADING = 0.02
"""e: the share of material around a node below which it fades."""
_LARGEST_SQUARE = 1e8
"""Larger ones would overflow in the norm."""


class PeakNorm:
    """The p-norm on one batch. `_nodes` have material around them; the singular ones come last."""

    def __init__(self, peak: "Peak", solved: Solved) -> None:
        self._peak, self._solved, self._half = peak, solved, peak.setting.exponent // 2
        model, setting = solved.model, peak.setting
        fractions = solved.fractions * solved.carries
        halo = model.problem.mesh.halo
        around = halo.refresh(model.averaging @ fractions)
        counts = around > 0
        if setting.region is not None:
            counts &= covering_nodes([setting.region], model.problem.mesh)
        singular = peak.singular_nodes
        regular = np.flatnonzero(counts & ~singular)
        self._nodes, self._regular = np.r_[regular, np.flatnonzero(counts & singular)], len(regular)
        self._cells = np.flatnonzero(fractions[model.domain.cells] > 0)
        self._fractions = fractions[model.domain.cells[self._cells]]
        self._averaging = model.averaging[self._nodes][:, model.domain.cells[self._cells]]

        field = model.structure.statements.field(peak.statement)
        self._vectors = [
            field.means(each)[self._cells] / setting.scale for each in peak.states(solved)
        ]
        sums = [self._averaging @ (self._fractions * each) for each in self._products()]
        power, around = peak.grey_power if setting.is_grey else 1.0, around[self._nodes]
        self._factors = ((1 + _FADING) / (around + _FADING)) ** power
        self._log_slopes = -power / (around + _FADING)
        nodal = np.zeros((len(counts), len(sums)))
        nodal[self._nodes] = np.transpose(sums)
        self._squares = by_row(halo.assembled(nodal), self._nodes) * self._factors

        self._sums, peaks = np.zeros(len(solved.batch.indices)), []
        is_own = 1.0 * model.problem.mesh.is_own[self._nodes]
        for samples, weights in peak.runs(solved.batch, len(self._nodes)):
            squares = weights @ self._squares
            largest = squares[:, : self._regular].max(axis=1, initial=0)
            peaks.append(largest.reshape(len(samples), -1).max(axis=1))
            powers = _power(np.minimum(squares, _LARGEST_SQUARE, out=squares), self._half)
            powers[:, self._regular :] = np.log1p(powers[:, self._regular :].clip(min=0))
            self._sums[samples] += (powers @ is_own).reshape(len(samples), -1).sum(axis=1)
        self._sums = halo.sum(self._sums) + 1e-300
        root, allowed = 1 / setting.exponent, setting.scale
        self.values = allowed * self._sums**root
        material = max(float(halo.sum(np.cbrt(around) @ is_own)), 1.0)
        self.estimates = peak.estimates(
            allowed * np.sqrt(halo.max(np.concatenate(peaks))), self.values / material**root
        )

    def derivatives(self, weights: sparse.csr_array) -> Derivatives:
        solved, structure = self._solved, self._solved.model.structure
        for column, row in zip(np.eye(weights.shape[0]), weights.toarray(), strict=True):
            if row.any():
                with solved.model.team.clock.phase("assembly"):
                    by_fractions, loads = self._partial_derivatives(row, structure.statements)
                yield column, by_fractions + structure.adjoint_sensitivity(solved.solution, loads)
        if not weights.count_nonzero():
            yield np.zeros(weights.shape[0]), np.zeros(len(solved.model.domain.cells))

    def adjoint_loads(self, weights: Floats, forms: Statements) -> Floats:
        return self._partial_derivatives(weights, forms)[1]

    def _partial_derivatives(self, weights: Floats, forms: Statements) -> tuple[Floats, Floats]:
        """Of weights @ values: by the fractions at fixed states, and by the states."""
        batch, by_squares = self._solved.batch, np.zeros_like(self._squares)
        by_sums = weights * self.values / (2 * self._sums)
        for samples, rows in self._peak.runs(batch, len(self._nodes), np.flatnonzero(weights)):
            squares = (rows @ self._squares).clip(0, _LARGEST_SQUARE)
            slopes = _power(squares, self._half - 1)
            slopes[:, self._regular :] /= 1 + (slopes * squares)[:, self._regular :]
            by_squares += (rows.T * np.repeat(by_sums[samples], len(rows) // len(samples))) @ slopes

        by_around = (by_squares * self._squares).sum(axis=0) * self._log_slopes
        direct, by_vectors = self._averaging.T @ by_around, np.zeros_like(self._vectors)
        pairs = zip(*batch.pairs, by_squares * self._factors, self._products(), strict=True)
        for first, second, by_sum, products in pairs:
            by_products = self._averaging.T @ by_sum
            direct += by_products * products
            by_vectors[first] += (by_products * self._fractions)[:, None] * self._vectors[second]
            by_vectors[second] += (by_products * self._fractions)[:, None] * self._vectors[first]
        by_fractions = np.zeros(len(self._solved.model.domain.cells))
        by_means = np.zeros((len(by_fractions), by_vectors.shape[2]))
        by_fractions[self._cells], loads = direct, []
        for each in by_vectors:
            by_means[self._cells] = each / self._peak.setting.scale
            loads.append(forms.field(self._peak.statement).loads(by_means))
        return by_fractions, np.array(loads)

    def _products(self) -> Iterator[Floats]:
        for first, second in zip(*self._solved.batch.pairs, strict=True):
            yield np.einsum("ck,ck->c", self._vectors[first], self._vectors[second])


def _power(base: Floats, exponent: int) -> Floats:
    """By squaring, which is many times as fast as NumPy's power."""
    if exponent == 1:
        return base.copy()
    result = _power(base, exponent // 2) if exponent > 3 else base.copy()
    result *= result
    if exponent % 2:
        result *= base
    return result
