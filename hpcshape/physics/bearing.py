"""A pin's pressure on its bore, as a blend of fixed modes, so that a load basis serves."""

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.geometry.bore import Bore
from hpcshape.geometry.coupling import Coupling

_MODES = 24
_STEP = 2 * np.pi / _MODES
_BALANCING_PASSES = 4


class Bearing:
    """A force along the unit vector d presses on the wall with p = p_0 max(d . e, 0).

    e points away from the axis. That is not linear in the force, so there is a mode for each of
    `_MODES` directions d_k, and a force a d_k + b d_(k+1) takes a and b of its two neighbours.
    The blend is the force's own cosine, except within one step of the ends of its half, and it
    never pulls. The first mode lies along `central`, so a force of fixed direction needs no blend.
    In 3D a last mode spreads the part along the axis evenly.
    """

    def __init__(self, bore: Bore, central: Floats) -> None:
        self._bore = bore
        x, y = bore.across @ central
        self._first = np.arctan2(y, x)
        angles = self._first + _STEP * np.arange(_MODES)
        self._directions = np.c_[np.cos(angles), np.sin(angles)]
        self._axis = np.cross(*bore.across)[None] if len(central) == 3 else np.zeros((0, 2))

    def coefficients(self, forces: Floats) -> Floats:
        """By sample and mode, from the forces by sample and axis."""
        x, y = self._bore.across @ forces.T
        steps, beyond = np.divmod(np.arctan2(y, x) - self._first, _STEP)
        samples, before = np.arange(len(forces)), steps.astype(int) % _MODES
        blend, size = np.zeros((len(forces), _MODES)), np.hypot(x, y) / np.sin(_STEP)
        blend[samples, before] = size * np.sin(_STEP - beyond)
        blend[samples, (before + 1) % _MODES] = size * np.sin(beyond)
        return np.c_[blend, forces @ self._axis.T]

    def tractions(self, coupling: Coupling, at: Floats | None) -> Floats:
        """By point, axis and mode. Each is a unit force through `at`, or else the bore's centre."""
        bore, patch = self._bore, coupling.patch
        radial = bore.radial(patch.points) * bore.wall(patch)[:, None]
        pressures = [_cosine(radial, patch.weights, each) for each in self._directions]
        pushes = np.einsum("kq,qx->qxk", pressures, radial @ bore.across)
        tractions = np.pad(pushes, [(0, 0), (0, 0), (0, len(self._axis))])
        forces = np.r_[self._directions @ bore.across, self._axis].T
        return coupling.corrected(tractions, forces, bore.centre if at is None else at)


def _cosine(radial: Floats, weights: Floats, direction: Floats) -> Floats:
    """The pressure max(v . e, 0) whose resultant, the sum of w max(v . e, 0) e, is `direction`.

    On an uneven mesh v is not quite along it. This is Newton's method for v.
    """
    peak = direction
    for _ in range(_BALANCING_PASSES):
        pressed = radial * (radial @ peak > 0)[:, None]
        peak = np.linalg.pinv(pressed.T @ (weights[:, None] * pressed), 0.02) @ direction
    return (radial @ peak).clip(min=0)
