"""The limits of level_face.toml."""


def tilt_down(u, part):
    """The clockwise rotation of the straight line that fits the face best, in radians."""
    return 12 / part.area**3 * u[0] * (part.x[1] - 0.5) * part.ds


def tilt_up(u, part):
    return -tilt_down(u, part)
