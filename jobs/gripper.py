"""The objective of gripper.toml."""


def stroke(u, part):
    """How far the jaw closes, on average."""
    return -u[1] / part.area * part.ds
