"""The null-space step (Feppon, Allaire and Dapogny, 2020), for any objective and constraints.

With g_0 and g_j the gradients of the objective and the constraints in one inner product, and G
their Gram matrix, the step has two parts:

    null space:    xi = -(g_0 + sum of l_j g_j),  where the multipliers l make xi shortest
    range space:   -sum of m_j g_j,               the least move after which the constraints hold

The first keeps the active constraints as they are, and vanishes where the first-order conditions
hold. The second is a Gauss-Newton step. Each takes a small quadratic program in G.
"""

import numpy as np

from hpcshape.arrays import Floats
from hpcshape.optimize.box_qp import solve_box_qp
from hpcshape.optimize.program import MOST_MULTIPLIER, Linearisation

NEARLY_ACTIVE = 0.05
"""Sampling noise moves a constraint by less than this, and so does not change the active set."""
RATE, _RECOVERY = 0.03, 0.15
"""The most that one step takes of a constraint's slack or of a volume, and off a violation."""


def null_space_multipliers(functions: Linearisation, gram: Floats) -> Floats:
    """l. The tightest inequality always counts, so a slack design improves at its own level."""
    values, is_equality = functions.constraints, functions.is_equality
    tightest = min(values[~is_equality].max(initial=-np.inf), 0)
    # At a fixed volume there is no such level: slack is spent by the objective alone.
    is_active = is_equality | (values >= (0 if is_equality.any() else tightest) - NEARLY_ACTIVE)
    most = MOST_MULTIPLIER * is_active
    return solve_box_qp(gram[1:, 1:], gram[1:, 0], -most * is_equality, most)


def wanted_changes(functions: Linearisation, trust: float) -> Floats:
    """What a step should do to each constraint at most. The tightest one's slack is rationed."""
    room, is_equality = -functions.constraints, functions.is_equality
    is_rationed = is_equality | (room <= max(room[~is_equality].min(initial=np.inf), 0))
    least = -np.where(is_equality, RATE, _RECOVERY) * trust
    return np.where(is_rationed, room.clip(least, RATE * trust), room)


def keeping_equalities(functions: Linearisation, gram: Floats) -> Floats:
    """By row, the combination of the constraints' gradients that mends each one.

    An inequality's leaves the equalities as they are. A limit on the stiffness and a fixed volume
    pull nearly against each other, so that move is far shorter than either's own.
    """
    basis, is_fixed = np.eye(len(gram) - 1), functions.is_equality
    with_fixed = gram[1:, 1:][:, is_fixed]
    basis[np.ix_(~is_fixed, is_fixed)] = -with_fixed[~is_fixed] @ np.linalg.pinv(
        with_fixed[is_fixed]
    )
    return basis


def range_space_multipliers(
    functions: Linearisation, gram: Floats, excess: Floats, released: Floats, most: Floats
) -> Floats:
    """m, for constraints that the null-space step would leave this far above what is wanted.

    An inequality with room to spare may take back `released`, its part in that step, and no more.
    So slack is spent on the objective, and never on making the constraint worse. `most` bounds the
    factors on the moves of `keeping_equalities`.
    """
    low = np.where(functions.is_equality, -most, -np.minimum(released, most))
    basis = keeping_equalities(functions, gram)
    return solve_box_qp(basis @ gram[1:, 1:] @ basis.T, -basis @ excess, low, most) @ basis
