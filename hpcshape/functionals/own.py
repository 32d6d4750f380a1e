"""A functional that the user has stated in UFL, as the objective or as a limit.

It may be any function of the displacement. Its derivative by a cell's share of material is the
cell's own integral, plus z . (df - dK u) for the adjoint z with K z = dJ/du.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices
from hpcshape.errors import RunError
from hpcshape.fem.own_integral import OwnIntegral
from hpcshape.fem.statements import Statements
from hpcshape.functionals.base import Derivatives, Evaluation, Functional, Pieces, Setting
from hpcshape.functionals.stencil import Stencil
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.regions import renumbered
from hpcshape.job.placement import region_of
from hpcshape.parallel.team import add_up
from hpcshape.part.model import SolvedPart
from hpcshape.part.sensitivity import Combinations, Sensitivity
from hpcshape.physics.batches import Batch
from hpcshape.physics.model import Solved


@dataclass(frozen=True)
class _OnBatch:
    """The integral on a batch's states. Arrays hold this rank's values."""

    integral: OwnIntegral
    stencil: Stencil
    states: Floats
    moduli: tuple[Floats, Floats]
    shares: Floats

    def values(self) -> Floats:
        """By point of the stencil."""
        points = self.points(np.ones(len(self.stencil.combinations)))
        return np.array([self.integral.value() for _ in points])

    def loads(self, weights: Floats, forms: Statements) -> Floats:
        """The derivative of the points' values with these weights, by each state."""
        loads = np.zeros((len(self.states), forms.space.dof_dset.size, self.states.shape[2]))
        for weight, combination in self.points(weights):
            loads += np.multiply.outer(weight * combination, self.integral.by_state(forms.space))
        return loads

    def points(self, weights: Floats) -> Iterator[tuple[float, Floats]]:
        """Sets the integral to each one that has a weight."""
        for point in np.flatnonzero(weights):
            combination, factor = self.stencil.combinations[point], self.stencil.stiffnesses[point]
            moduli = factor * self.moduli[0], factor * self.moduli[1]
            self.integral.set(np.tensordot(combination, self.states, 1), moduli, self.shares)
            yield weights[point], combination


class Own(Functional):
    """`key` is that of its table in the job. Its values are `_seen` ones."""

    def __init__(self, setting: Setting, key: str) -> None:
        super().__init__(setting)
        self._key, self._table = key, setting.problem.job.functionals()[key]

    def evaluate(self, solved: Solved) -> Evaluation:
        model, states = solved.model, solved.solution.displacements
        structure, ersatz = model.structure, self.problem.job.material.ersatz
        # The void counts as much as it is stiff, or an energy would vanish as a member breaks.
        shares = ((ersatz + (1 - ersatz) * solved.fractions) * solved.carries)[model.domain.cells]
        integral = self._integral(structure.statements, model.refined)
        own = _OnBatch(
            integral, self._stencil(solved.batch, integral), states, solved.moduli, shares
        )
        with model.team.clock.phase("assembly"):
            true = own.stencil.weights @ self._summed(solved, own.values())
        values, slopes = self._seen(true), self._slopes(true)

        def adjoint_loads(weights: Floats, target: Statements) -> Floats:
            with model.team.clock.phase("assembly"):
                loads = own.loads(weights * slopes @ own.stencil.weights, target)
            self._summed(solved, np.array([loads.sum()]), "derivative")
            return loads

        def derivatives(weights: sparse.csr_array) -> Derivatives:
            for column, row in zip(np.eye(weights.shape[0]), weights.toarray(), strict=True):
                found = np.zeros(len(shares))
                if row.any() and integral.degrees[0]:
                    loads = adjoint_loads(row, structure.statements)
                    found += structure.adjoint_sensitivity(solved.solution, loads)
                with model.team.clock.phase("assembly"):
                    for weight, _ in own.points(row * slopes @ own.stencil.weights):
                        found += weight * (1 - ersatz) * integral.by_shares()
                yield column, found

        return Evaluation(values, self._estimates(solved, values), derivatives, adjoint_loads)

    def of_part(self, solved: SolvedPart) -> tuple[Floats, Indices]:
        own = self._on_part(solved)
        values = self._seen(own.stencil.weights @ self._summed(solved, own.values()))
        return values, np.full(len(values), -1)

    def linearised(self, sensitivity: Sensitivity, values: Floats, weights: Floats) -> Pieces:
        solved, forms = sensitivity.solved, sensitivity.forms
        own, each_state = self._on_part(solved), np.eye(len(solved.own_displacements))
        by_point = weights * self._slopes(self.told(values)) @ own.stencil.weights
        direct = np.zeros((len(forms.own_points), own.states.shape[2]))
        for weight, _ in own.points(by_point):
            direct += weight * own.integral.by_points()
        rows = forms.own_points[:, None] * direct.shape[1] + np.arange(direct.shape[1])
        loads = own.loads(by_point, solved.model.statements)
        through = sensitivity.through_states(
            Combinations(each_state, each_state), loads.__getitem__
        )
        gradient = direct.ravel() @ sensitivity.motion[rows.ravel()] + through.sum(axis=0)
        return Pieces(np.array([weights @ values]), sensitivity.total(gradient)[None])

    def _seen(self, true: Floats) -> Floats:
        """What the optimiser takes for these values. `told` is the inverse."""
        return true

    def _slopes(self, true: Floats) -> Floats:
        """Of `_seen`."""
        return np.ones(len(true))

    def _estimates(self, solved: Solved, values: Floats) -> Floats:
        return values

    def _on_part(self, solved: SolvedPart) -> _OnBatch:
        model = solved.model
        integral = self._integral(model.statements, model.part)
        stencil, held = (
            self._stencil(solved.batch, integral),
            model.held[model.statements.domain.cells],
        )
        return _OnBatch(integral, stencil, solved.own_displacements, solved.own_moduli, 1.0 * held)

    def _stencil(self, batch: Batch, integral: OwnIntegral) -> Stencil:
        cases = np.array([self._table.case in (None, each) for each in self.problem.job.cases()])
        # A batch whose cases pose as samples has them all in one column.
        cases = cases if batch.coefficients.shape[1] == len(cases) else np.ones(1, dtype=bool)
        return Stencil.of(batch, cases, integral.degrees)

    def _integral(self, forms: Statements, mesh: Refined) -> OwnIntegral:
        problem, reference = self.problem, str(self._table.functional)

        def compiled() -> OwnIntegral:
            patch, home = None, problem.whole if problem.zone is not None else problem.undivided
            if self._table.has_place and home:
                region = region_of("load", self._table, home.job.domain, home.mesh, home.files)
                patch = problem.patch_on(
                    mesh, region if problem.zone is None else renumbered(region, problem.zone)
                )
            return OwnIntegral(forms, reference, problem.files.code.named(reference), patch)

        integral: OwnIntegral = forms.once((Own, self._key), compiled)
        return integral

    def _summed(self, solved: Solved | SolvedPart, own: Floats, what: str = "value") -> Floats:
        total = add_up(solved.model.team.group, own)
        if not np.isfinite(total).all():
            raise RunError(
                f"{self._key}: the {what} of {self._table.functional} is not finite here; "
                "keep what it divides by, or takes a root or a logarithm of, above 0"
            )
        return total


class OwnObjective(Own):
    """One that is maximised is negated, so that a risk measure always sees a loss."""

    def told(self, values: Floats) -> Floats:
        return self._seen(values)

    def _seen(self, true: Floats) -> Floats:
        return true * self._slopes(true)

    def _slopes(self, true: Floats) -> Floats:
        return np.full(len(true), -1.0 if self.problem.job.objective.maximize else 1.0)

    def _estimates(self, solved: Solved, values: Floats) -> Floats:
        return solved.batch.quadratic(solved.work)


class OwnLimit(Own):
    """The steps take a limit's logarithm, and this one may be negative.

    So a value J is seen as b exp(asinh(J / s) - asinh(b / s)), with the bound b and the scale s.
    That keeps the samples' order and the bound. Far above s it is J. Near zero terms cancel, and
    the model misses the part by an amount and not by a factor. There its logarithm is linear in J.
    """

    def told(self, values: Floats) -> Floats:
        return self._scale * np.sinh(np.log(values / self.setting.scale) + self._at_bound)

    def _seen(self, true: Floats) -> Floats:
        return self.setting.scale * np.exp(np.arcsinh(true / self._scale) - self._at_bound)

    def _slopes(self, true: Floats) -> Floats:
        return self._seen(true) / np.hypot(true, self._scale)

    @property
    def _scale(self) -> float:
        return self._table.scale or self.setting.scale

    @property
    def _at_bound(self) -> float:
        return float(np.arcsinh(self.setting.scale / self._scale))
