"""What keeps a part of least volume from being lighter."""

from hpcshape.design.frozen import least_material
from hpcshape.job.limits import utilisation
from hpcshape.optimize.findings import Verification
from hpcshape.physics.problem import Problem

_BINDING = 0.95
"""The utilisation from which a limit governs. Verifying a random field can leave this much over."""
_MOSTLY = 0.8


def governed_by(problem: Problem, found: Verification) -> str:
    """The key of the tightest limit, or else "frozen regions" or "thickness"."""
    shares = [utilisation(each) if each["value"] else 0 for each in found.limits]
    if max(shares) >= _BINDING:
        return f"limit.{shares.index(max(shares))}"
    is_frozen = least_material(problem).volume >= _MOSTLY * found.volume
    return "frozen regions" if is_frozen else "thickness"
