"""The relaxed start: a density method finds the topology that the level set then refines."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from hpcshape.analysis.problem import Problem
from hpcshape.arrays import Floats
from hpcshape.geometry.mesh import Mesh
from hpcshape.optimize.admissible import reinitialised, welded, with_volume

_FILTER_PASSES = 1
_MOVE_LIMIT = 0.2
_LEAST_DENSITY = 1e-3


@dataclass(frozen=True)
class Relaxation:
    """Filtered, projected and penalised densities at one stage of the continuation."""

    problem: Problem
    design: Floats
    densities: Floats
    slopes: Floats
    exponent: float

    @classmethod
    def at(cls, problem: Problem, design: Floats, iteration: int) -> "Relaxation":
        """The problem starts convex; then grey is penalised, and last of all projected away."""
        progress = (iteration + 1) / problem.job.optimizer.relaxed_iterations
        exponent = float(np.interp(progress, [0.1, 0.6], [1, 3]))
        sharpness = 2 ** np.interp(progress, [0.6, 1], [0, 3])
        mesh = problem.mesh
        tilt = np.tanh(sharpness * (mesh.to_cells @ _filter(mesh, design) - 0.5))
        span = 2 * np.tanh(sharpness / 2)
        densities, slopes = (0.5 + tilt / span).clip(0, 1), sharpness * (1 - tilt**2) / span
        for nodes, density in ((problem.void_nodes, 0.0), (problem.solid_nodes, 1.0)):
            if nodes.any():
                frozen = nodes[mesh.cells.T].all(axis=0)
                densities[frozen], slopes[frozen] = density, 0.0
        return cls(problem, design, densities, slopes, exponent)

    @property
    def fractions(self) -> Floats:
        """The share of material that each cell acts with."""
        return self.densities**self.exponent

    @property
    def volume(self) -> float:
        return float(self.problem.mesh.shares @ self.densities)

    def improved(self, sensitivity: Floats) -> Floats:
        """The next design, by the optimality criterion with a move limit."""
        penalisation = self.exponent * self.densities ** (self.exponent - 1)
        cost = self._by_design(self.problem.mesh.shares)
        mean = self.problem.symmetriser
        gain, spent = (
            mean @ (each / self.problem.mesh.node_shares)
            for each in (-self._by_design(sensitivity * penalisation), cost)
        )
        worth = np.divide(gain, spent, out=np.zeros_like(gain), where=spent > 0)
        if worth.max() <= 0:
            # Under its own weight all material does harm, and the least harmful is kept.
            worth = worth - worth.min()
        growth = np.sqrt(worth.clip(min=1e-12 * worth.max()) / (worth.max() or 1.0))
        low = (self.design - _MOVE_LIMIT).clip(min=_LEAST_DENSITY)
        high = (self.design + _MOVE_LIMIT).clip(max=1)
        for nodes, density in (
            (self.problem.void_nodes, _LEAST_DENSITY),
            (self.problem.solid_nodes, 1),
        ):
            low[nodes] = high[nodes] = density
        grown, surplus = self.design * growth, self.volume - self.problem.job.design.volume

        def updated(level: float) -> Floats:
            return (grown * np.exp(level)).clip(low, high)

        def excess(level: float) -> float:
            return float(surplus + cost @ (updated(level) - self.design))

        if excess(-30) < 0 < excess(30):
            return updated(brentq(excess, -30, 30, xtol=1e-13))
        return low if surplus > 0 else high

    def _by_design(self, by_density: Floats) -> Floats:
        mesh = self.problem.mesh
        nodal = mesh.to_cells.T @ (by_density * self.slopes)
        # The filter is symmetric in the product that is weighted by the nodes' shares.
        return mesh.node_shares * _filter(mesh, nodal / mesh.node_shares)


def crisp_level_set(problem: Problem, design: Floats) -> Floats:
    """The densest part of a relaxed design, at the job's volume."""
    mesh, volume = problem.mesh, problem.job.design.volume
    level_set = with_volume(problem, mesh.spacing * (0.5 - _filter(mesh, design)), volume)
    return with_volume(problem, reinitialised(problem, welded(problem, level_set)), volume)


def _filter(mesh: Mesh, design: Floats) -> Floats:
    for _ in range(_FILTER_PASSES):
        design = mesh.to_nodes @ (mesh.to_cells @ design)
    return design
