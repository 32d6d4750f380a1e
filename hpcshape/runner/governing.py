"""What keeps a part of least volume from being lighter."""

from hpcshape.design.frozen import least_material
from hpcshape.job.limits import utilisation
from hpcshape.optimize.findings import Verification
from hpcshape.physics.problem import Problem

_BINDING = 0.95
"""The utilisation from which a limit governs."""
_BARELY = 0.5
"""It also does if it fails this share as often as it may, since a proof by samples needs room."""
_MOSTLY = 0.8


def governed_by(problem: Problem, found: Verification) -> str:
    """The key of the tightest limit, or else "frozen regions" or "thickness"."""
    shares = [utilisation(each) if each["value"] else 0 for each in found.limits]
    tightest = found.limits[index := shares.index(max(shares))]
    is_barely_proven = tightest.get("proven") and (
        1 - tightest["reached"] >= _BARELY * (1 - tightest["probability"])
    )
    if max(shares) >= _BINDING or is_barely_proven:
        return f"limit.{index}"
    is_frozen = least_material(problem).volume >= _MOSTLY * found.volume
    return "frozen regions" if is_frozen else "thickness"
