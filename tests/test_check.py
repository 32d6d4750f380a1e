"""What `hpcshape check` lists and draws."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from problems import leg, leg_3d

from hpcshape.cli.main import main
from hpcshape.geometry.mesh import box_mesh
from hpcshape.report.inventory import place_lines
from hpcshape.report.marks import Mark, View, draw_marks, label_marks
from hpcshape.report.picture import VIEW, draw_loads

DECK = """*NODE
1, 0, 0
2, 2, 0
3, 4, 0
4, 0, 1
5, 2, 1
6, 4, 1
*ELEMENT, TYPE=CPS3, ELSET=PLATE
1, 1, 2, 5
2, 1, 5, 4
3, 2, 3, 6
4, 2, 6, 5
*NSET, NSET=WALL
1, 4
*NSET, NSET=$\\TIP_{$
3, 6
*ELSET, ELSET=END
3, 4
"""
JOB = """
domain.mesh = "plate.inp"
material = { young = 1, poisson = 0.3 }
objective.minimize = "volume"
limit = [{ compliance = 1e4 }]
"""
PLACES = """
support = [{ tag = "wall" }]
load = [{ tag = "end", force = 3, angle = -90 }]
"""


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plate.inp").write_text(DECK)

    def checked(job, status):
        (tmp_path / "job.toml").write_text(job)
        assert main(["check", "job.toml"]) == status
        assert imread(tmp_path / "job.check.png").std() > 0.05
        printed = capsys.readouterr()
        return " ".join((printed.out + printed.err).lower().split())

    return checked


@pytest.mark.parametrize("places", ["", PLACES.replace("wall", "floor")])
def test_a_job_without_its_places_still_shows_the_groups(check, places):
    output = check(JOB + places, status=2)
    assert '"wall" 2 nodes from [0, 0] to [0, 1]' in output
    assert '"end" 2 cells of area 2 from [2, 0] to [4, 1]' in output
    assert ("has no group 'floor'" if places else "nothing holds the structure") in output


def test_a_valid_job_shows_its_notes_and_places(check):
    output = check(JOB + PLACES, status=0)
    assert "note: 'end' is a group of cells" in output
    assert "support.0 fixes xy at 2 nodes on 1 edge of length 1, from [0, 0] to [0, 1]" in output
    assert "load.0 acts on a length of 5, from [2, 0] to [4, 1]" in output
    assert (
        "force [0, -3]; moment 0 about its centre [3.2, 0.5], and -9.6 about the origin" in output
    )


def test_each_load_of_a_solid_has_its_own_resultant():
    problem = leg_3d(
        'load.0={box=[[0.5,0,0],[1,1,0]],pressure={mean=4,std=1},case="up"}',
        "load.1={box=[[1,1,1],[1,1,1]],force=3,direction=[0,1,0],spread=20}",
        "void.0.box=[[0.5,0,1.5],[1,1,2]]",
    )
    lines = "\n".join(place_lines(problem))
    assert 'load.0 in the case "up" acts on an area of 0.5, from [0.5, 0, 0] to [1, 1, 0]' in lines
    assert "[0, 0, 2]; moment [0, 0, 0] about its centre [0.75, 0.5, 0], and [1, -1.5, 0]" in lines
    assert "load.1 acts at 1 point, at [1, 1, 1]" in lines
    assert "[0, 3, 0]; moment [0, 0, 0] about its centre [1, 1, 1], and [-3, 0, 3]" in lines
    assert "void.0 freezes 96 cells of volume 0.25 (12.5% of the domain)" in lines


def test_a_load_with_a_moment_leaves_the_next_loads_resultant_alone():
    problem = leg(
        "load.0={box=[[0,0],[1,0]],force=2,angle=90,moment=7,at=[3,0]}",
        "load.1={box=[[1,1],[1,2]],moment=-4}",
    )
    lines = "\n".join(place_lines(problem))
    assert "force [0, 2]; moment 12 about its centre [0.5, 0], and 13 about the origin" in lines
    assert "force [0, 0]; moment -4 about its centre [1, 1.5], and -4 about the origin" in lines


@pytest.mark.parametrize("moment", [4, -4])
def test_a_pure_moment_is_an_arc_that_turns_its_way(moment):
    axes = Figure().add_subplot()
    draw_loads(axes, leg(f"load.0={{box=[[0,0],[1,0]],moment={moment}}}"), np.eye(2))
    (arc,) = axes.patches
    x, y = (arc.get_path().vertices[:3] - [0.5, 0]).T
    assert np.sign(x[0] * y[2] - x[2] * y[0]) == np.sign(moment)


def test_a_pressure_all_around_has_no_arrow():
    axes = Figure().add_subplot()
    draw_loads(axes, leg("load.0={box=[[0,0],[1,2]],pressure=1}"), np.eye(2))
    assert not axes.patches


def test_labels_go_where_their_faces_show_and_keep_apart():
    mesh = box_mesh([1, 1, 1], [4, 4, 4])
    middles, facets = mesh.points[mesh.boundary_facets].mean(axis=1), mesh.boundary_facets
    top, bottom = facets[middles[:, 2] == 1], facets[middles[:, 2] == 0]
    marks = [Mark(f"top {i}", "red", each[None], mesh.points[:0]) for i, each in enumerate(top)]
    marks.append(Mark("bottom", "blue", bottom, mesh.points[:0]))
    marks.append(Mark("inside", "green", facets[:0], np.full((1, 3), 0.5)))
    figure, views = Figure((14, 7)), [View(mesh, VIEW), View(mesh, VIEW * [[-1], [1], [-1]])]
    panels = list(figure.subplots(1, 2))
    draw_marks(panels, views, marks)
    label_marks(panels, views, marks)
    figure.draw_without_rendering()
    assert [text.get_text() for text in panels[1].texts] == ["bottom"]
    boxes = [text.get_bbox_patch() for text in panels[0].texts]
    assert [box.get_linestyle() for box in boxes] == ["-"] * len(top) + ["--"]
    extents = [box.get_window_extent() for box in boxes]
    assert all(each.count_overlaps(extents) == 1 for each in extents)
