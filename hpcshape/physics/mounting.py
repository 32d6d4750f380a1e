"""Solves an elastic body on any supports, with the solver of one whose nodes are only fixed.

Springs, and rollers as stiff springs, add a block to the diagonal of the matrix K. The nodes of a
tie are fixed in K, and its free motions R are condensed (Guyan, 1965): with Z = R - K^-1 K_0 R,

    u = K^-1 f + Z (Z'K_0 Z)^-1 Z'f,

where K_0 is the matrix without any supports. A prescribed motion g adds g - u(K_0 g).
Arrays are by vector, this rank's node and axis. Every method is collective in the group.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.fem.elasticity import Elasticity
from hpcshape.fem.quadratic import QuadraticElasticity
from hpcshape.fem.stiffness import Springs
from hpcshape.geometry.refine import Refined
from hpcshape.geometry.rigid import twists
from hpcshape.parallel.team import add_up
from hpcshape.physics.fittings import spring_shares, ties_on
from hpcshape.physics.inertia import PointMasses, Relief, products, values_of
from hpcshape.physics.loading import Loading
from hpcshape.physics.moduli import Moduli
from hpcshape.physics.problem import Problem

_PENALTY = 1e4
"""A roller's node is so many times as stiff as a cell, and gives way by as small a share."""
_NO_MOTION = 1e-10
"""Of a tie's largest motion, squared. A pin at one node has no turn to make."""


class Mounting:
    def __init__(
        self,
        problem: Problem,
        refined: Refined,
        loading: Loading,
        elasticity: Elasticity | QuadraticElasticity,
        body_load: Callable[[Floats], Floats],
    ) -> None:
        """`body_load` takes a force on each unit of volume, by this rank's cell, to its nodes."""
        self.problem, self.loading, self.elasticity = problem, loading, elasticity
        self._refined, self._body_load, self._degree = refined, body_load, elasticity.degree
        self.draws: Floats | None = None
        """The one sample whose material the matrix has, unless that is the mean one."""
        self.memo: dict[object, Any] = {}
        """What has been worked out from the present matrix."""

    def forget(self, draw: Floats | None) -> None:
        """The next matrix will be this sample's, or else the mean one."""
        self.draws, self.memo = None if draw is None else draw[None], {}

    def renewed(self, draw: Floats | None) -> Springs | None:
        """The same, and what that matrix must take in."""
        self.forget(draw)
        if not any(mount.kind in ("spring", "roller") for mount in self.problem.mounts):
            return None
        nodes, blocks = [], []
        for index, (own, units) in self._springs.items():
            if self.problem.mounts[index].kind == "spring":
                keys = (f"support.{index}.stiffness.{axis}" for axis in range(units.shape[1]))
                units = units * np.hstack([values_of(self.problem, x, self.draws) for x in keys])
            nodes.append(own)
            blocks.append(units)
        return Springs(np.concatenate(nodes), np.concatenate(blocks))

    def solve(self, forces: Floats) -> Floats:
        """The displacements, while the supports stand still."""
        relief = self.relief
        forces = relief.balanced(forces) if relief else forces
        displacements = self._with_ties(forces, self.elasticity.solve(forces))
        return relief.centred(displacements) if relief else displacements

    def imposed(self, load_sets: Floats) -> Floats:
        """The displacements that the supports' motion and the heat cause."""
        motion = self._motion(load_sets)
        return motion - self.solve(self.internal_forces(motion))

    def work(self, forces: Floats, displacements: Floats, load_sets: Floats) -> Floats:
        """This rank's part of the energy product of each state with each, the springs' included."""
        if not self.problem.job.imposes_motion:
            return products(forces, displacements)
        motion = self._motion(load_sets)
        held = products(self.internal_forces(displacements), motion)
        work = products(forces, displacements - motion) + held
        return (work + work.T) / 2

    def reactions(self, forces: Floats, displacements: Floats) -> Floats:
        """What each support puts on the part: by state, support, and force and then moment."""
        residuals, found = self.internal_forces(displacements) - forces, []
        for index, (mount, nodes) in enumerate(
            self.problem.supports_on(self._refined, self._degree)
        ):
            own = self._springs[index][0] if mount.kind == "spring" else self._own(nodes)
            is_held = np.isin(np.arange(len(mount.centre)), mount.held_axes)
            found.append(
                products(residuals[:, own] * is_held, twists(self.points[own], mount.centre))
            )
            residuals[:, own] *= ~is_held  # A node that two share counts for the first.
        return self.total(np.stack(found, axis=1)) * self.problem.job.thickness

    def internal_forces(self, displacements: Floats) -> Floats:
        """K_0 times each."""
        found = [self.elasticity.internal_forces(each) for each in displacements]
        return np.reshape(found, displacements.shape)

    def times(self, vectors: Floats) -> Floats:
        """The stiffness times displacements that the supports allow."""
        if not len(motions := self._tied):
            return self.elasticity.times(vectors)
        amounts, forces = self.total(products(vectors, motions)), self._condensed[0]
        rest = vectors * self.elasticity.free
        found = self.elasticity.times(rest) + np.tensordot(amounts, forces, 1)
        return found + np.tensordot(self.total(products(rest, forces)), motions, 1)

    def allowed(self, vectors: Floats) -> Floats:
        """The nearest displacements that the supports allow."""
        if not len(motions := self._tied):
            return vectors
        amounts = self.total(products(vectors, motions))
        return vectors * self.elasticity.free + np.tensordot(amounts, motions, 1)

    def approximate(self, forces: Floats) -> Floats:
        """Roughly the inverse of `times`."""
        return self._with_ties(forces, self.elasticity.approximate(forces * self.elasticity.free))

    def total(self, own: Floats) -> Floats:
        return add_up(self.elasticity.comm, own)

    @cached_property
    def points(self) -> Floats:
        return self._refined.mesh.nodes(self._degree)[self.elasticity.nodes]

    @cached_property
    def masses(self) -> PointMasses:
        return PointMasses(self.problem, self._refined, self._degree, self.elasticity.nodes)

    def rigid_motions(self, points: Floats) -> Floats:
        bounds = self.problem.home.mesh.bounds
        size = np.ptp(bounds, axis=0).max()
        return twists(points / size, bounds.mean(axis=0) / size)

    @property
    def relief(self) -> Relief | None:
        """For it, each cell's mass moves as its centroid does."""
        if self.problem.job.analysis.inertia_relief and Relief not in self.memo:
            motions = self.rigid_motions(self.points)
            momenta = np.array([self._body_load(each) for each in self._cell_momenta()])
            momenta += self.masses.times(motions, self.masses.inertias(self.draws), self.total)
            self.memo[Relief] = Relief(motions, momenta, self.total)
        return self.memo.get(Relief)

    def inertial_forces(self, forces: Floats) -> Floats | float:
        """The body force that helps to balance each load on a free part, by load, cell and axis."""
        if not (relief := self.relief):
            return 0.0
        return -np.tensordot(relief.accelerations(forces), self._cell_momenta(), 1)

    def _cell_momenta(self) -> Floats:
        centroids = self._refined.mesh.centroids[self.elasticity.cells]
        density = values_of(self.problem, "material.density", self.draws)[0]
        return np.asarray(density * self.rigid_motions(centroids))

    def _with_ties(self, forces: Floats, displacements: Floats) -> Floats:
        if not len(self._tied):
            return displacements
        _, shapes, flexibility = self._condensed
        amounts = self.total(products(forces, shapes)) @ flexibility
        return displacements + np.tensordot(amounts, shapes, 1)

    @property
    def _condensed(self) -> tuple[Floats, Floats, Floats]:
        """K_0 R, Z, and the inverse of Z'K_0 Z. A tie on a loose piece has no stiffness."""
        if "ties" not in self.memo:
            forces = self.internal_forces(self._tied)
            shapes = self._tied - self.elasticity.solve(forces)
            stiffness = self.total(products(forces, shapes))
            inverse = np.linalg.pinv((stiffness + stiffness.T) / 2, 1e-14, hermitian=True)
            self.memo["ties"] = forces, shapes, inverse
        found: tuple[Floats, Floats, Floats] = self.memo["ties"]
        return found

    @cached_property
    def _tied(self) -> Floats:
        """R, orthonormal."""
        found, size = [np.zeros((0, *self.elasticity.free.shape))], self.problem.home.mesh.spacing
        for mount, nodes in ties_on(self.problem, self._refined, self._degree).values():
            own, motions = self._own(nodes), np.zeros((len(mount.free), *self.points.shape))
            unit = twists(self.points[own] / size, mount.centre / size)
            motions[:, own] = np.tensordot(mount.free, unit, 1)
            squares, axes = np.linalg.eigh(self.total(products(motions, motions)))
            moves = squares > _NO_MOTION * max(squares[-1], 1)
            found.append(np.tensordot((axes[:, moves] / np.sqrt(squares[moves])).T, motions, 1))
        return np.concatenate(found)

    @cached_property
    def _springs(self) -> dict[int, tuple[Indices, Floats]]:
        """By support: its nodes here, and their blocks. A spring's are for a stiffness of one."""
        problem, found, axes = self.problem, {}, self.points.shape[1]
        for index, (mount, nodes) in enumerate(problem.supports_on(self._refined, self._degree)):
            if mount.kind == "spring":
                shares = spring_shares(problem, self._refined, self._degree, index)
                own = np.flatnonzero(shares := shares[self.elasticity.nodes])
                found[index] = own, shares[own, None, None] * np.eye(axes) / problem.job.thickness
            elif mount.kind == "roller":
                mu = Moduli(problem, problem.mesh.bounds[:1]).nominal()[0][0]
                normals = mount.normals(self.points[own := self._own(nodes)])
                stiffness = _PENALTY * mu * problem.home.mesh.spacing ** (axes - 2)
                found[index] = own, stiffness * normals[:, :, None] * normals[:, None]
        return found

    def _motion(self, load_sets: Floats) -> Floats:
        return np.reshape((self._to_motion @ load_sets.T).T, (len(load_sets), *self.points.shape))

    @cached_property
    def _to_motion(self) -> Any:
        axes = np.arange(self.points.shape[1])
        rows = (self.elasticity.nodes[:, None] * len(axes) + axes).ravel()
        return self.loading.to_motion(self._degree)[rows]

    def _own(self, nodes: Indices) -> Indices:
        """The places among this rank's of those of the mesh's nodes that it has."""
        return np.flatnonzero(np.isin(self.elasticity.nodes, nodes))
