"""The lowest factor on any load case at which the part buckles, by the linear theory."""

import numpy as np

from hpcshape.arrays import Floats, unit
from hpcshape.fem.modal_forms import ModalForms, softening
from hpcshape.functionals.modal import FARTHEST, Loaded, Modal, Modes
from hpcshape.part.sensitivity import Combinations, Sensitivity
from hpcshape.physics.inertia import products
from hpcshape.physics.loading import Loading
from hpcshape.physics.model import Solved
from hpcshape.physics.modes import Spectrum, buckling_modes, orthonormal
from hpcshape.uncertainty.samples import Stream

_PROBE = 256
"""So many samples show how the loads spread."""
_MOST_LOADS, _ALIKE = 6, np.cos(np.radians(15))
"""The modes of so many loads make the basis, beyond one for each case. Within this angle, one load
stands for another."""


class Buckling(Modal):
    """A has a term for the stress of each of the batch's states."""

    count = 6
    feature_size = 0.5
    faint = 1e-2
    is_flattered_by_grey = True

    def spectrum(self, loaded: Loaded) -> Spectrum:
        mounting, batch, loads = loaded.mounting, loaded.batch, self._typical_loads(loaded)
        if (key := (Buckling, self.setting.scale, loads.tobytes())) not in mounting.memo:
            search = self.search(FARTHEST / self.setting.scale)
            modes = [
                buckling_modes(mounting, loaded.forms, loaded.weights, state, search)[1]
                for state in (loaded.solve(loads) if len(loads) else ())
            ]
            mounting.memo[key] = orthonormal(mounting, np.concatenate([loaded.states[:0], *modes]))
        basis, forms, terms = mounting.memo[key], ModalForms.of(loaded.forms, softening), []
        for state in loaded.states:
            forms.assemble(loaded.weights, state)
            terms.append(products(basis, forms.times(basis)))
        factors = batch.coefficients / np.sqrt(batch.scales)[:, None, None]
        return Spectrum(basis, mounting.total(np.array(terms)), factors)

    def _typical_loads(self, loaded: Loaded) -> Floats:
        """A lone sample's own. For more they are the job's, so that every batch has one basis."""
        batch, loading = loaded.batch, loaded.mounting.loading
        if len(batch.draws) == 1:
            own = batch.coefficients.reshape(-1, len(batch.load_sets)) @ batch.load_sets
            return np.asarray(own[own.any(axis=1)])
        draws = self.problem.sampler.fresh(Stream.PROPOSAL, 1, _PROBE)
        return _far_apart(loading, np.r_[0 * draws[:1], draws])

    def by_shares(
        self, solved: Solved, loaded: Loaded, modes: list[Modes]
    ) -> tuple[Floats, Floats]:
        forms, direct = ModalForms.of(loaded.forms, softening), np.zeros(len(loaded.weights))
        loads = np.zeros(loaded.states.shape)
        for state, load, of_state in zip(loaded.states, loads, modes, strict=True):
            for size, mode in of_state:
                direct += size * forms.by_weights(mode, state)
                load += size * forms.by_state(loaded.weights, mode)
        return direct, solved.model.structure.adjoint_sensitivity(solved.solution, loads)

    def by_shape(
        self, sensitivity: Sensitivity, loaded: Loaded, factors: Floats, modes: Floats
    ) -> Floats:
        forms, weights = ModalForms.of(loaded.forms, softening), loaded.weights
        state = np.tensordot(factors, loaded.states, 1)
        rows = [sensitivity.forms.of_integrand(forms.integrand(weights, x, state)) for x in modes]
        loads = np.array([forms.by_state(weights, each) for each in modes])
        alike = Combinations(np.ones((len(modes), 1)), factors[None])
        through_state = sensitivity.through_states(alike, loads.__getitem__)
        return np.asarray(np.array(rows) @ sensitivity.motion + through_state)


def _far_apart(loading: Loading, draws: Floats) -> Floats:
    """By farthest points, from the first sample's cases. Each is made as large as the largest."""
    load_sets, cases = loading.load_sets(draws), len(loading.cases)
    table, stated = load_sets.reshape(-1, load_sets.shape[2]), loading.relative_values(draws)
    lengths = np.linalg.norm(stated := stated.reshape(len(table), -1), axis=1)
    kept = np.flatnonzero(lengths > 1e-9 * lengths.max())
    directions, chosen = unit(stated[kept]), np.flatnonzero(kept < cases).tolist() or [0]
    while len(chosen) < cases + _MOST_LOADS:
        if (nearest := (directions @ directions[chosen].T).max(axis=1)).min() > _ALIKE:
            break
        chosen.append(int(nearest.round(9).argmin()))
    return np.asarray(table[kept[chosen]] * (lengths.max() / lengths[kept[chosen], None]))
