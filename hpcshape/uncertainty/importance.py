"""Importance sampling: draws most samples where limits fail, and weighs them back.

The variables x are independent and standard normal. The proposal is a mixture

    q = 1/8 N(0, I) + 1/8 N(0, s^2 I) + 3/4 mean over k of N(c_k, I),

and a sample's weight is N(x; 0, I) / (n q(x)). The first part bounds the weights (Hesterberg,
1995), and the second meets ways of failing that no centre c_k has found. The centres are failed
samples (Au and Beck, 1999), reached level by level as in the cross-entropy method.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from hpcshape.arrays import Floats
from hpcshape.uncertainty.verdict import quantile

ORDINARY = 0.99
"""The probability up to which plain samples see enough of the tail."""
_DEFENSIVE = 1 / 8
_CENTRES = 32
"""For each limit. So many cover a ring of failures, such as a tilt in any direction."""
_PILOT, _PILOT_PER_VARIABLE, _ELITE_SHARE, _MOST_LEVELS = 1024, 128, 1 / 8, 8
_SIGNIFICANT = 1.2
"""A direction counts if its mean square is this far above what chance gives."""
_SAMPLES_AT_ONCE = 4096


def widening(probability: float) -> float:
    """s: with so wide a scatter, a linear limit that holds this often holds only `ORDINARY`."""
    return max(float(ndtri(probability) / ndtri(ORDINARY)), 1.0)


@dataclass(frozen=True)
class Proposal:
    centres: Floats
    """By centre and variable."""
    spread: float = 1.0

    def drawn(self, normals: Floats) -> tuple[Floats, Floats]:
        """The variables and the weights. `normals` has one more column, to pick the component."""
        picks, variables = ndtr(normals[:, -1]), normals[:, :-1].copy()
        if self.spread == 1 and not self.centres.any():
            return variables, np.full(len(normals), 1 / len(normals))
        variables[(picks >= _DEFENSIVE) & (picks < 2 * _DEFENSIVE)] *= self.spread
        places = (picks - 2 * _DEFENSIVE) / (1 - 2 * _DEFENSIVE) * len(self.centres)
        own = places[places >= 0].astype(int).clip(max=len(self.centres) - 1)
        variables[places >= 0] += self.centres[own]
        blocks = np.array_split(variables, 1 + len(variables) // _SAMPLES_AT_ONCE)
        ratios = np.concatenate([self._log_ratios(each) for each in blocks])
        return variables, np.exp(-ratios.clip(max=600)) / len(normals)

    def _log_ratios(self, variables: Floats) -> Floats:
        """log(q / N(0, I))."""
        squares, width = (variables**2).sum(axis=1), variables.shape[1]
        wide = squares * (1 - self.spread**-2) / 2 - width * np.log(self.spread)
        shifted = variables @ self.centres.T - (self.centres**2).sum(axis=1) / 2
        each = (1 - 2 * _DEFENSIVE) / len(self.centres)
        shares = np.repeat([_DEFENSIVE, each], [2, len(self.centres)])
        logs = np.c_[0 * wide, wide, shifted]
        largest = logs.max(axis=1)
        return np.asarray(largest + np.log(np.exp(logs - largest[:, None]) @ shares))


def fitted_proposal(
    values_of: Callable[[Floats], Floats],
    probabilities: Sequence[float],
    width: int,
    generator: np.random.Generator,
) -> Proposal:
    """For the tails beyond these probabilities. `values_of` gives a row of samples for each."""
    proposal = Proposal(np.zeros((1, width)), widening(max(probabilities)))
    count = max(_PILOT, _PILOT_PER_VARIABLE * width, 256 * len(probabilities))
    elite = int(count * _ELITE_SHARE / max(len(probabilities) / 2, 1))
    for _ in range(_MOST_LEVELS):
        variables, weights = proposal.drawn(generator.standard_normal((count, width + 1)))
        centres, has_arrived = [], True
        for values, probability in zip(values_of(variables), probabilities, strict=True):
            wanted, reach = quantile(values, probability, weights), np.sort(values)[-elite]
            level = min(wanted, reach)
            # Rounding, and so the layout of the ranks, must not part equal values.
            is_elite = values >= level - 1e-9 * abs(level)
            centres.append(_centres(variables[is_elite], weights[is_elite]))
            has_arrived &= bool(wanted <= reach + 1e-9 * abs(reach))
        proposal = Proposal(np.vstack(centres), proposal.spread)
        if has_arrived:
            break
    return proposal


def _centres(variables: Floats, weights: Floats) -> Floats:
    """Some of the samples, by weight, within the directions that set them apart from the rest.

    Their scatter in all other directions would only make the weights uneven. The bound on chance
    is Marchenko and Pastur's.
    """
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))  # As Ionides (2008).
    weights = weights / weights.sum()
    squares, axes = np.linalg.eigh(variables.T @ (weights[:, None] * variables))
    chance = (1 + np.sqrt(len(squares) * weights @ weights)) ** 2
    kept = axes[:, squares > _SIGNIFICANT * chance]
    order = np.argsort(variables @ axes[:, -1])
    chosen = np.searchsorted(np.cumsum(weights[order]), (np.arange(_CENTRES) + 0.5) / _CENTRES)
    return np.asarray(variables[order[chosen]] @ kept @ kept.T)
