"""The Lame moduli of each sample."""

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.job.values import mean_of
from hpcshape.physics.problem import Problem


class Moduli:
    """Gives mu and lambda at fixed points, as they enter the plane or solid stress law."""

    def __init__(self, problem: Problem, points: Floats, is_whole: bool = False) -> None:
        self._material, self._dimension = problem.job.material, points.shape[1]
        self._values = {
            key: problem.inputs[f"material.{key}"].at(points, is_whole)
            for key in self._material.moduli
        }

    def of_sample(self, draws: Floats) -> tuple[Floats, Floats]:
        return self._lame({key: values(draws[None])[0] for key, values in self._values.items()})

    def nominal(self) -> tuple[Floats, Floats]:
        """The moduli with every input at its mean."""
        return self._lame({k: np.array([mean_of(law)]) for k, law in self._material.moduli.items()})

    def scales(self, draws: Floats) -> Floats:
        """Each sample's stiffness over the nominal one, for a material that only scales."""
        if self._material.young is None:
            return np.ones(len(draws))
        return self._values["young"](draws)[:, 0] / mean_of(self._material.young)

    def softness(self, draws: Floats) -> Floats:
        """The nominal stiffness in plain tension over each sample's, by sample and point."""
        moduli = self._lame({key: values(draws) for key, values in self._values.items()})
        return self._in_tension(*self.nominal()) / self._in_tension(*moduli)

    def _in_tension(self, mu: Floats, lam: Floats) -> Floats:
        return 2 * mu * (self._dimension * lam + 2 * mu) / ((self._dimension - 1) * lam + 2 * mu)

    def _lame(self, values: dict[str, Floats]) -> tuple[Floats, Floats]:
        if "young" in values:
            mu = values["young"] / (2 * (1 + values["poisson"]))
            lam = 2 * mu * values["poisson"] / (1 - 2 * values["poisson"])
        else:
            mu, lam = values["lame_mu"], values["lame_lambda"]
        if self._material.plane == "stress":
            lam = 2 * mu * lam / (lam + 2 * mu)
        return mu, lam
