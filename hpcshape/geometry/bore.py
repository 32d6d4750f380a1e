"""Recognises a round hole in a patch of the boundary."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import least_squares

from hpcshape.arrays import Floats, Mask, unit
from hpcshape.errors import InputError
from hpcshape.geometry.patches import Patch

_WALL_COSINE = np.cos(np.radians(35))
"""How nearly a wall's normal points at the axis. The sides of a hexagon pass, a square's do not."""
_LEAST_WALL = 0.8
"""The share of the patch. A place around a bore often takes in a rim of the faces at its ends."""
_MOST_DEVIATION = 0.1
"""The root mean square distance from the cylinder, in radii."""
_WIDEST_GAP = np.radians(45)


@dataclass(frozen=True)
class Bore:
    centre: Floats
    """On the axis, halfway along the wall."""
    across: Floats
    """Two orthonormal rows that span the plane across the axis."""
    radius: float

    @classmethod
    def fitted_to(cls, patch: Patch) -> "Bore":
        """Raises an `InputError` that says what the patch is, if it is not a bore."""
        if not patch.area_normals.any():
            raise InputError("it has no area")
        normals = unit(patch.area_normals)
        spreads, axes = np.linalg.eigh(normals.T @ (patch.weights[:, None] * normals))
        if spreads[-2] < 0.01:
            raise InputError("it is flat, or nearly so")
        # The normals of a cylinder have no part along its axis.
        across = axes[:, -2:].T
        is_side = np.linalg.norm(normals @ across.T, axis=1) > _WALL_COSINE
        if patch.weights @ is_side < _LEAST_WALL:
            raise InputError("it has faces that run along no common axis")
        corners = patch.mesh.cells[patch.cells[is_side]][patch.barycentric[is_side] > 1e-6]
        bore = cls._through(patch.mesh.points[np.unique(corners)], across)
        if patch.weights @ (bore._facing(patch) < -_WALL_COSINE) >= _LEAST_WALL:
            raise InputError("it is the outside of a shaft, and not a hole")
        on_wall = bore.wall(patch)
        if (share := patch.weights @ on_wall) < _LEAST_WALL:
            raise InputError(f"only {share:.0%} of it is the wall of one round hole")
        weights, offsets = patch.weights[on_wall] / share, patch.points[on_wall] - bore.centre
        radii = np.linalg.norm(offsets @ bore.across.T, axis=1)
        if weights @ (radii / bore.radius - 1) ** 2 > _MOST_DEVIATION**2:
            raise InputError(
                f"it is not round: it lies {radii.min():.3g} to {radii.max():.3g} from its axis"
            )
        return cls(bore.centre + bore.along(weights @ offsets), bore.across, bore.radius)

    def along(self, vectors: Floats) -> Floats:
        """The vectors' parts along the axis. In 2D they have none."""
        return vectors - vectors @ self.across.T @ self.across

    def radial(self, points: Floats) -> Floats:
        """The unit vector away from the axis at each point, in the coordinates of `across`."""
        return unit((points - self.centre) @ self.across.T)

    def wall(self, patch: Patch) -> Mask:
        """The patch's points that face the axis."""
        return self._facing(patch) > _WALL_COSINE

    def surrounds(self, patch: Patch, direction: Floats) -> bool:
        """Whether the patch has the half of the wall that a force in this direction presses on."""
        x, y = self.across @ direction
        if np.hypot(x, y) <= 1e-3 * np.linalg.norm(direction):
            return True
        radial = self.radial(patch.points[self.wall(patch)])
        angles = np.sort(np.arctan2(radial @ [-y, x], radial @ [x, y]))
        if not (angles := angles[np.abs(angles) < np.pi / 2]).size:
            return False
        # The gaps at the ends are those to the mirror images beyond them.
        gaps = np.diff(np.r_[-np.pi - angles[0], angles, np.pi - angles[-1]])
        return bool(gaps[1:-1].max(initial=0) < _WIDEST_GAP and gaps.max() < 1.6 * _WIDEST_GAP)

    def is_all_of(self, patch: Patch) -> bool:
        """Whether the patch is the wall all the way round, and nothing else."""
        sides = np.r_[self.across, -self.across]
        return bool(self.wall(patch).all()) and all(self.surrounds(patch, x) for x in sides)

    def _facing(self, patch: Patch) -> Floats:
        """The cosine between each point's outward normal and its way to the axis."""
        normals = unit(patch.area_normals) @ self.across.T
        return -np.einsum("qx,qx->q", normals, self.radial(patch.points))

    @classmethod
    def _through(cls, points: Floats, across: Floats) -> "Bore":
        """The least-squares cylinder. `across` is a first guess, which facets' normals leave rough.

        Across the axis |p - c|^2 = R^2 is linear in c and R^2 - |c|^2, so only the tilt is sought.
        """
        middle = points.mean(axis=0)
        size = np.abs(points - middle).max()
        points, axis = (points - middle) / size, null_space(across).T

        def circle(tilt: Floats) -> tuple[Floats, Floats, Floats]:
            plane = np.linalg.qr((across + tilt.reshape(2, len(axis)) @ axis).T)[0].T
            flat = points @ plane.T
            terms, squares = np.c_[2 * flat, np.ones(len(flat))], (flat**2).sum(axis=1)
            fit = np.linalg.lstsq(terms, squares, rcond=None)[0]
            return plane, fit, terms @ fit - squares

        tilt = np.zeros(2 * len(axis))
        if tilt.size:
            tilt = least_squares(lambda each: circle(each)[2], tilt, gtol=1e-14, max_nfev=50).x
        plane, fit, _ = circle(tilt)
        radius = float(size * np.sqrt(fit[2] + fit[:2] @ fit[:2]))
        return cls(middle + size * fit[:2] @ plane, plane, radius)
