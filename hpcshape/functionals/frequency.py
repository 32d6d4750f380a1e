"""The lowest natural frequency, in Hz."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices
from hpcshape.fem.modal_forms import ModalForms, mass
from hpcshape.functionals.base import Derivatives, Evaluation, Pieces
from hpcshape.functionals.modal import Loaded, Modal, Modes
from hpcshape.job.values import is_random
from hpcshape.part.model import SolvedPart
from hpcshape.part.sensitivity import Sensitivity
from hpcshape.physics.inertia import products, values_of
from hpcshape.physics.model import Solved
from hpcshape.physics.modes import Spectrum, orthonormal, vibration_modes


class Frequency(Modal):
    """The terms of A are the part's mass, and each motion of each point mass."""

    power = 0.5
    sharpness = 4

    def spectrum(self, loaded: Loaded) -> Spectrum:
        mounting, batch, units = loaded.mounting, loaded.batch, self.problem.job.units
        assert units
        if (key := (Frequency, self.setting.is_grey)) not in mounting.memo:
            mounting.memo[key] = self._reduced(loaded)
        densities = values_of(self.problem, "material.density", batch.draws)
        factors = np.c_[densities, mounting.masses.inertias(batch.draws)] / batch.scales[:, None]
        basis, terms = mounting.memo[key]
        return Spectrum(basis, terms, (2 * np.pi) ** 2 * units.inertia * factors[:, None])

    def _reduced(self, loaded: Loaded) -> tuple[Floats, Floats]:
        """A sample's modes differ from the mean's mostly by the static answer to its masses."""
        mounting, job = loaded.mounting, self.problem.job
        basis = vibration_modes(mounting, loaded.forms, loaded.weights, self.search())[1]
        amounts = job.material.density, *(each.mass for each in job.mass)
        if job.mass and any(map(is_random, amounts)) and not job.analysis.inertia_relief:
            forces = mounting.masses.forces.toarray()
            static = mounting.solve(forces.reshape(len(forces), *basis.shape[1:]))
            basis = orthonormal(mounting, np.r_[basis, static])
        of_part = mounting.total(products(basis, ModalForms.of(loaded.forms, mass).times(basis)))
        motions = mounting.masses.motions(basis, mounting.total).T
        return basis, np.r_[[of_part], motions[:, :, None] * motions[:, None]]

    def weights(self, shares: Floats) -> tuple[Floats, Floats]:
        """A density rho has the stiffness rho^p."""
        faded, slopes = super().weights(shares)
        power, shares = 1 / self.setting.penalisation - 1, shares.clip(min=1e-30)
        return faded * shares**power, (slopes + power * faded / shares) * shares**power

    def by_shares(
        self, solved: Solved, loaded: Loaded, modes: list[Modes]
    ) -> tuple[Floats, Floats]:
        forms, zero = ModalForms.of(loaded.forms, mass), np.zeros(len(loaded.weights))
        return sum((size * forms.by_weights(mode) for size, mode in modes[0]), zero), zero

    def by_shape(
        self, sensitivity: Sensitivity, loaded: Loaded, factors: Floats, modes: Floats
    ) -> Floats:
        forms = ModalForms.of(loaded.forms, mass)
        rows = [sensitivity.forms.of_integrand(forms.integrand(loaded.weights, x)) for x in modes]
        return np.asarray(factors[0] * np.array(rows) @ sensitivity.motion)


class FrequencyObjective(Frequency):
    """It is negated, so that a risk measure sees a loss."""

    def evaluate(self, solved: Solved) -> Evaluation:
        periods = super().evaluate(solved)

        def derivatives(weights: sparse.csr_array) -> Derivatives:
            return periods.derivatives(sparse.csr_array(weights * periods.values**-2))

        compliances = solved.batch.quadratic(solved.work)
        return replace(
            periods, values=-1 / periods.values, estimates=compliances, derivatives=derivatives
        )

    def of_part(self, solved: SolvedPart) -> tuple[Floats, Indices]:
        periods, places = super().of_part(solved)
        return -1 / periods, places

    def told(self, values: Floats) -> Floats:
        return -values

    def linearised(self, sensitivity: Sensitivity, values: Floats, weights: Floats) -> Pieces:
        """By the modes of the sample that lies nearest to the weighted mean."""
        level = weights @ values
        nearest = np.abs(values - level / weights.sum()).argmin(keepdims=True)
        shares, slopes = self.logarithmic_slopes(sensitivity, nearest)
        powers = shares ** (self.sharpness * self.setting.exponent)
        return Pieces(np.array([level]), -level * (powers / powers.sum() @ slopes)[None])

    @property
    def _least(self) -> float:
        return 1e-300
