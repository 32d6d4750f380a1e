"""Closed surfaces that get new triangles without a parametrisation."""

from pathlib import Path

import numpy as np
import pytest
import trimesh

from hpcshape.geometry.remeshing import remeshed
from hpcshape.geometry.surface import Surface
from hpcshape.job.formats.stl import closed_surface


def remesh(shape, size, lean=18):
    found = closed_surface(shape.triangles, Path("a.stl"))
    given = Surface(found["points"], found["triangles"], found["faces"])
    new = remeshed(given, size, np.radians(40), np.radians(lean))
    whole = trimesh.Trimesh(new.points, new.triangles, process=False)
    assert whole.is_watertight
    assert whole.is_winding_consistent
    assert whole.euler_number == shape.euler_number
    return new, abs(whole.volume)


def test_a_tube_of_needles_gets_fair_triangles_and_keeps_its_faces():
    new, volume = remesh(trimesh.creation.annulus(2, 5, 12, sections=90), 1.5)
    assert volume == pytest.approx(21 * np.pi * 12, rel=0.02)
    assert np.degrees(np.arcsin(new.shapes.sines.min())) > 10
    assert np.median(new.lengths) == pytest.approx(1.5, rel=0.2)
    areas = np.sort(np.bincount(new.labels, new.shapes.areas)[1:])
    assert areas == pytest.approx(np.array([21, 21, 48, 120]) * np.pi, rel=0.02)
    is_end = np.abs(new.shapes.normals[:, 2]) > 0.5
    assert (np.abs(new.points[new.triangles[is_end], 2]) == 6).all()


def test_a_fine_surface_gets_coarser_and_its_points_stay_on_it():
    ball = trimesh.creation.icosphere(4)
    new, volume = remesh(ball, 0.3)
    assert len(new.triangles) < len(ball.faces) / 8
    assert np.linalg.norm(new.points, axis=1) == pytest.approx(1, abs=2e-3)
    assert volume == pytest.approx(ball.volume, rel=0.05)
    np.testing.assert_array_equal(remesh(ball, 0.3)[0].points, new.points)


@pytest.mark.parametrize(
    ("shape", "lean"),
    [(trimesh.creation.box([5, 3, 0.2]), 18), (trimesh.creation.cone(2, 5, sections=24), 0)],
)
def test_planes_and_a_lean_of_zero_keep_the_shape_exactly(shape, lean):
    assert remesh(shape, 0.7, lean)[1] == pytest.approx(shape.volume, rel=1e-6)
