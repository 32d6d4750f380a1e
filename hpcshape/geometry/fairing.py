"""Smooths the free surface of a cut mesh, and gives the material its volume back."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from hpcshape.arrays import Floats, Indices, Mask, canonical, unit
from hpcshape.geometry.quality import area_normals
from hpcshape.geometry.warping import Warp

_SMOOTHINGS = 8
_SPREADINGS = 4
"""Steps of diffusion of a volume that is given back. It ends an edge or two from its source."""
_LONGEST_OFFSET = 0.2
"""As a share of the edges around a node."""


Clear = Callable[[Floats, Floats], Floats]
"""From the surface's points and normals to the step that takes them out of the frozen regions."""


def fair(warp: Warp, facets: Indices, lost: Floats, volume: float, clear: Clear) -> None:
    """Moves the free surface until it is smooth, in 3D, and the material has the `volume`.

    `facets` is that surface, facing the void, and `lost` the volume that each node owes.
    Each step is one of mean curvature flow. That alone would thin the struts, so the volume that
    the nodes sweep is given back near where it was taken. Ripples go, and cross-sections stay.
    """
    if not len(facets):
        return
    surface = _Surface(warp, facets, lost, clear)
    for _ in range(_SMOOTHINGS if facets.shape[1] == 3 else 0):
        surface.smooth()
        warp.relax()
    for _ in range(2):
        surface.give_back()
    warp.improve()
    for _ in range(3):
        surface.grow(volume - warp.material_volume)


class _Surface:
    """The free surface as it moves. Its arrays are by its own nodes."""

    def __init__(self, warp: Warp, facets: Indices, lost: Floats, clear: Clear) -> None:
        self._warp, self._clear = warp, clear
        self._nodes, local = np.unique(facets, return_inverse=True)
        self._facets, corners = local.reshape(facets.shape), facets.shape[1]
        self._owed = lost[self._nodes]
        entries = np.ones(facets.size), (local.ravel(), np.arange(facets.size))
        self._add_up = sparse.csr_array(entries)
        self._mean, self._mean_on_rim, self._is_rim = _neighbour_means(self._facets)
        sizes = np.linalg.norm(area_normals(warp.points, facets), axis=1)
        self._areas = self._add_up @ np.repeat(sizes / corners, corners)
        self._reach = _LONGEST_OFFSET * self._areas ** (1 / (corners - 1))

    def smooth(self) -> None:
        """Half a Jacobi step on the area along the normal; across it, towards the neighbours."""
        points, gradient = self._points(), self._volume_gradient()
        normals = unit(gradient)
        slopes, diagonal = _area_derivatives(points, self._facets)
        slopes = self._add_up @ slopes.reshape(-1, points.shape[1])
        mobility = 0.5 / (self._add_up @ diagonal.ravel())
        step = (self._mean_on_rim @ points - points) / 2
        along = (-mobility[:, None] * slopes - step) * normals
        step += (along.sum(axis=1) * ~self._is_rim)[:, None] * normals
        step = self._warp.allowed(self._nodes, step + self._clear(points + step, normals))
        owed = self._owed - (gradient * step).sum(axis=1)
        weights = mobility * np.linalg.norm(gradient, axis=1)
        depths = weights * self._spread(owed) / self._spread(weights * self._areas)
        step += self._warp.allowed(self._nodes, depths[:, None] * normals)
        lengths = np.linalg.norm(step, axis=1)
        self._move(step * (self._reach / np.maximum(lengths, self._reach))[:, None])

    def give_back(self) -> None:
        """Offsets by D(v) / D(a), with v the volume owed, a the area and D a diffusion."""
        self._move(self._offset(self._spread(self._owed) / self._spread(self._areas)))

    def grow(self, volume: float) -> None:
        """Adds the volume, to first order, by an offset in proportion to the cells' size."""
        rate = (self._volume_gradient() * self._offset(self._reach)).sum()
        if rate > 0:
            self._move(self._offset(self._reach * volume / rate))

    def _move(self, step: Floats) -> None:
        start, before = self._points(), self._volume_gradient()
        clearing = self._warp.allowed(self._nodes, self._clear(start + step, unit(before)))
        self._warp.move(self._nodes, step + clearing)
        swept = (before + self._volume_gradient()) / 2 * (self._points() - start)
        self._owed = self._owed - swept.sum(axis=1)

    def _points(self) -> Floats:
        return self._warp.points[self._nodes]

    def _volume_gradient(self) -> Floats:
        """The derivative of the material's volume by each node's place."""
        corners = self._warp.points.shape[1]
        normals = area_normals(self._points(), self._facets)
        return self._add_up @ np.repeat(normals / corners, corners, axis=0)

    def _offset(self, depths: Floats) -> Floats:
        step = depths.clip(-self._reach, self._reach)[:, None] * unit(self._volume_gradient())
        return self._warp.allowed(self._nodes, step)

    def _spread(self, values: Floats) -> Floats:
        for _ in range(_SPREADINGS):
            values = (values + self._mean @ values) / 2
        return values


def _area_derivatives(points: Floats, facets: Indices) -> tuple[Floats, Floats]:
    """By facet and corner, its area's derivative, and the second one along the normal."""
    corners = points[facets]
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    faces = area_normals(points, facets)
    second = (opposite**2).sum(axis=2) / np.linalg.norm(4 * faces, axis=1, keepdims=True)
    return np.cross(unit(faces)[:, None], opposite / 2), second


def _neighbour_means(facets: Indices) -> tuple[sparse.csr_array, sparse.csr_array, Mask]:
    """Two matrices that average over a node's neighbours, and the nodes on the surface's rim.

    In the second, a node on the rim has only its neighbours along the rim. The others all lie to
    one side, and would draw it inwards.
    """
    ends = facets.ravel(), np.roll(facets, 1, axis=1).ravel()
    sides = sparse.csr_array((np.ones(facets.size), ends))
    sides = sides + sides.T
    every, rim = (sides > 0).astype(float), (sides == 1).astype(float)
    is_rim = rim.sum(axis=1) > 0
    mixed = rim + sparse.diags_array((~is_rim).astype(float)) @ every
    first, second = (canonical(sparse.diags_array(1 / m.sum(axis=1)) @ m) for m in (every, mixed))
    return first, second, is_rim
