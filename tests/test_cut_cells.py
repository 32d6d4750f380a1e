import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcshape.geometry import cut


@pytest.mark.parametrize(
    ("values", "share"),
    [
        ([-1, 1, 1], 1 / 4),
        ([-1, -1, 3], 7 / 16),
        ([-1, 0, 1], 1 / 2),
        ([-1, 0, 0], 1),
        ([0, 0, 0], 0),
        ([-1, 1, 1, 1], 1 / 8),
        ([-1, -1, 1, 1], 1 / 2),
    ],
)
def test_fractions_of_known_cuts(values, share):
    assert cut.fractions(np.array([values], dtype=float))[0] == pytest.approx(share)


@pytest.mark.parametrize("corners", [3, 4])
def test_fractions_and_moments_match_counting_points(corners):
    generator = np.random.default_rng(1)
    values = generator.normal(size=(8, corners))
    points = generator.dirichlet(np.ones(corners), 400_000)
    is_material = points @ values.T < 0
    np.testing.assert_allclose(cut.fractions(values), is_material.mean(axis=0), atol=4e-3)
    weights = points[:, 0] * points[:, 2]
    counted = weights @ is_material / weights.sum()
    np.testing.assert_allclose(cut.weighted_fractions(values, 0, 2), counted, atol=4e-3)


@pytest.mark.parametrize("corners", [3, 4])
def test_slopes_match_differences(corners):
    values = np.random.default_rng(2).normal(size=(50, corners))
    for corner, step in enumerate(1e-6 * np.eye(corners)):
        difference = (cut.fractions(values + step) - cut.fractions(values - step)) / 2e-6
        np.testing.assert_allclose(cut.fraction_slopes(values)[:, corner], difference, atol=1e-6)


@given(
    st.lists(
        st.floats(-1e6, 1e6, allow_subnormal=False).filter(lambda v: abs(v) > 1e-12),
        min_size=3,
        max_size=4,
    )
)
def test_material_and_void_fill_the_cell(values):
    material, void = cut.fractions(np.array([values, np.negative(values)]))
    assert -1e-12 <= material <= 1 + 1e-12
    assert material + void == pytest.approx(1)
