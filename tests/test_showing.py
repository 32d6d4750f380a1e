"""Stress, mass and limits in pictures, words and tables. The results here are made up."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from made_up import CERTAIN, CONVERGED, HELD, MISSED, OLD, result_with, sized, summary_with
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text
from problems import SECOND_CASE, example, leg, leg_3d
from rings import ring

from hpcshape.geometry.mesh import Mesh
from hpcshape.report import charts, result_picture
from hpcshape.report.answers import answers
from hpcshape.report.checks import not_checked
from hpcshape.report.load_states import load_states
from hpcshape.report.mesh_picture import mesh_picture
from hpcshape.report.page import run_page
from hpcshape.report.picture import design_png, draw_loads
from hpcshape.report.reliability import reliability_charts
from hpcshape.report.result_picture import result_png
from hpcshape.report.sheet import caption
from hpcshape.report.stress_picture import COLOURS, top_stress
from hpcshape.report.wording import comparison, verdict
from hpcshape.store.campaign import Member, write_table


def figure_of(problem, result, monkeypatch):
    monkeypatch.setattr(result_picture, "as_png", lambda figure: figure)
    return result_png(problem, result)


def texts_in(artist):
    return {each.get_text() for each in artist.findobj(Text)}


def colours_at(figure, *places):
    image = io.BytesIO()
    figure.savefig(image, dpi=figure.dpi)
    columns, rows = figure.axes[0].transData.transform(places).astype(int).T
    return imread(io.BytesIO(image.getvalue()))[-rows, columns]


def test_each_place_has_the_colour_of_its_worst_case_and_the_limits_are_stated(monkeypatch):
    problem = leg("name='$x^$'", SECOND_CASE)
    figure = figure_of(problem, result_with(problem, summary_with(HELD, MISSED)), monkeypatch)
    heights = np.array([0.55, 1.05, 1.9])
    colours = colours_at(figure, *[(0.9, each) for each in heights])
    np.testing.assert_allclose(colours, COLOURS(heights / 2), atol=0.06)
    texts = texts_in(figure)
    assert {"$x^$", "peak 80", "100 limit", "FAILS"} <= texts
    # The stress limit's place is not that of its value, in a result without the sizing sample.
    assert "limit 1 missed: displacement 0.6\nlimit 0: worst sample" in texts
    assert {"+2.0%", "-20.0%", "99%", "99.25%", "99.01% to 99.44%"} <= texts
    assert any("Mass 0.38" in each and "Buckling factor 2.5" in each for each in texts)
    assert any("INFEASIBLE" in each for each in texts)


def test_the_picture_is_under_the_load_that_sizes_the_tightest_limit(monkeypatch):
    problem, slack = leg(), sized(HELD | {"value": 50.0, "at": [0.9, 1.9]}, sample=2)
    summary = summary_with(slack, sized(HELD, force=(-3.0, 4.0)), **CONVERGED)
    result = result_with(problem, summary)
    result.part.sizing_stress[0] = 0
    figure = figure_of(problem, result, monkeypatch)
    heights = np.array([0.55, 1.05, 1.9])
    colours = colours_at(figure, *[(0.9, each) for each in heights])
    np.testing.assert_allclose(colours, COLOURS(1 - heights / 2), atol=0.06)
    (ring,) = (each for each in figure.axes[0].texts)
    assert (ring.get_text(), list(ring.xy)) == ("limit 1: stress 98", HELD["at"])
    (arrow,) = (each for each in figure.axes[0].patches if each.get_alpha() == 1)
    way = np.diff(arrow._path_original.vertices, axis=0)[0]
    assert way / np.linalg.norm(way) == pytest.approx([-0.6, 0.8])
    for height, is_hatched in ((0.15, True), (1.05, False)):
        colours = colours_at(figure, *[(x, height) for x in np.linspace(0.3, 0.7, 99)])
        assert (colours[:, :3].min(axis=1) > 0.7).any() == is_hatched
    assert any("von Mises at the surface" in " ".join(x.split()) for x in texts_in(figure))


def test_limits_that_one_load_sizes_share_a_view():
    def views(problem, *limits):
        states = load_states(problem, result_with(problem, summary_with(*limits)))
        return [(each.name, [spot.label for spot in each.spots]) for each in states]

    limits = sized(HELD), sized(HELD | {"value": 99.0}, sample=1), sized(HELD | {"value": 97.0})
    assert views(leg(), *limits) == [
        ("the one that sizes limit 1", ["limit 1: stress 99"]),
        ("the one that sizes limits 0 and 2", ["limit 0: stress 98", "limit 2: stress 97"]),
        ("the mean load", ["peak 80"]),
    ]
    at_the_peak = sized(HELD | CERTAIN | {"value": 80.0, "at": [0.1, 1.6]})
    assert views(leg("load.0.angle=90"), at_the_peak) == [("the load", ["limit 0: stress 80"])]


def test_a_load_whose_mean_is_zero_still_shows_the_stress_that_sizes_the_part():
    result = result_with(leg(), summary_with(sized(HELD), peak_stress=0.0))
    result.part.stress[:] = 0
    sizing, mean = load_states(leg(), result)
    assert top_stress(result.summary, sizing) == 100 and top_stress(result.summary, mean) > 0


@pytest.mark.parametrize("angle", [90, -90, 200])
def test_the_arrow_of_a_load_in_a_bore_leaves_it_the_way_that_the_force_acts(angle):
    bore = ring(2, {"force": 5, "angle": angle})
    axes = Figure().add_subplot()
    draw_loads(axes, bore, np.eye(2))
    (arrow,) = axes.patches
    tail, head = arrow._path_original.vertices
    assert tail == pytest.approx(bore.patches[0].weights @ bore.patches[0].points)
    assert np.degrees(np.arctan2(*(head - tail)[::-1])) % 360 == pytest.approx(angle % 360)


@pytest.mark.parametrize(("allowed", "top"), [(None, 80), (100, 100), (60, 60), (900, 80)])
def test_the_colours_end_at_the_limit_or_the_peak_however_singular_a_corner(allowed, top):
    result = result_with(leg(), summary_with(*[HELD | {"allowed": allowed}] * bool(allowed)))
    result.part.stress[0, 0] = 1e6
    assert top_stress(result.summary, load_states(leg(), result)[0]) == top


def test_a_solid_is_lit_and_says_where_its_peak_is_hidden(monkeypatch):
    problem = leg_3d()
    result = result_with(problem, summary_with(peak_stress_at=[0.85, 0.97, 1.0]))
    result.part.stress[:] = 40
    pixels = imread(io.BytesIO(result_png(problem, result)))[..., :3].reshape(-1, 3)
    hue = np.array(to_rgb(COLOURS(0.5)))
    light = pixels @ hue / (hue @ hue)
    light = light[(np.abs(pixels - np.outer(light, hue)).max(axis=1) < 0.02) & (light > 0.3)]
    assert len(light) > 0.15 * len(pixels)
    assert np.ptp(np.quantile(light, [0.1, 0.9])) > 0.1
    front, behind, _ = figure_of(problem, result, monkeypatch).axes
    assert "peak 80\n(hidden here)" in texts_in(front)
    assert "peak 80" in texts_in(behind)


def test_the_picture_is_plain_where_no_stress_is_known():
    problem = leg()
    result = result_with(problem, summary_with())
    plain = design_png(problem, result.shape, problem.job.name)
    assert result_png(problem, replace(result, part=None)) == plain
    result.part.stress[:] = np.nan
    assert result_png(problem, result) == plain


def test_the_verdict_leads_with_the_mass_and_the_limits():
    loose = HELD | {"value": None, "met": False, "at": None}
    head, held, worst, missed, place, unknown, *rest = verdict(summary_with(HELD, MISSED, loose))
    assert head.startswith("Infeasible after")
    assert "mass of 0.38, fills 25.00% of the domain, and misses 2 of its 3 limits" in head
    assert held == (
        "limit.0 holds: stress 98 at probability 99%, which is 2.0% under the allowed 100. "
        "By fresh samples it holds with 99.25%; 95% interval 99.01% to 99.44%."
    )
    assert missed.endswith("0.6, which is 20.0% over the allowed 0.5.")
    assert worst == "  The worst sample peaks at (0.1, 0.2)."
    assert place == "  It is tightest at (0.1, 0.2)."
    assert unknown.startswith("limit.2 FAILS: a load hangs loose")
    assert "The part buckles in its plane at 2.5 times the mean load." in rest
    assert verdict(summary_with(HELD, mass=None))[0].endswith("domain and meets its limit.")


def test_the_closing_words_have_the_sizing_load_and_the_joint_zone_beside_the_verdict():
    limit = sized(HELD, case="side", stiffness=None, peak_stress_near_loads=210.0)
    limit["sizing"]["loads"][0]["moment"] = [2.0]
    lines = verdict(summary_with(limit, peak_stress_near_loads=12.0, **CONVERGED))
    assert lines[2:9] == [
        "  It is tightest at (0.1, 0.2), in load case “side”, under load.1 with force (3, 4) of "
        "size 5 and moment 2 about (1, 0).",
        "  That sample has a material of its own.",
        "In the joint zone, within 0.3 of a load or support, the stress is not limited, and "
        "reaches 12 under the mean load and 210 under the load that sizes limit 0.",
        "The stress is left out at sharp inner corners that the job does not let be rounded, "
        "where it has no finite value: (0.1, 1).",
        "On each mesh in turn, the stress was 64 with 1,200 unknowns, then 80 with 5,400 unknowns.",
        "The mesh leaves an error of about 3.1% in the stress.",
        "That is more than the margin of limit 0.",
    ]
    unfilled = {"joint_zone": None, "stress_error": None, "convergence": [], "singular_corners": []}
    plain = verdict(summary_with(limit, **unfilled))
    assert plain == verdict(summary_with(limit)) and len(plain) == len(lines) - 4
    assert "within three cells" in plain[4]
    assert lines[8] not in verdict(summary_with(limit, **CONVERGED | {"stress_error": 0.01}))


def test_what_was_not_checked_follows_the_job_and_the_result():
    def gaps(problem, **figures):
        return " ".join(not_checked(problem, summary_with(**figures)["part"]))

    limited = leg("limit=[{stress=100},{displacement=1}]")
    loose = gaps(leg("load.0.angle=90"), buckling_factor=None)
    tight = gaps(limited, **CONVERGED)
    for words in ("no limit on the stress", "Mesh convergence", "Buckling. ", "Scatter"):
        assert words in loose and words not in tight
    for words in ("within 0.3", "(0.1, 1)", "out of the plane", "but the mean", "hold at once"):
        assert words in tight and words not in loose
    assert "outside the places" in gaps(leg("limit=[{stress=9,box=[[0,0.5],[1,1]]}]"))


def answered(problem, summary):
    """Each answer as one text."""
    found = answers(problem, result_with(problem, summary)).values()
    return [" | ".join([each.short, *each.reasons]) for each in found]


@pytest.mark.parametrize(
    ("limit", "figures", "words"),
    [
        (HELD, {"peak_stress_near_loads": 90.0}, "Yes, it meets its limit"),
        (HELD, {}, "Yes, but check the joints"),
        (sized(HELD, peak_stress_near_loads=101), {"peak_stress_near_loads": 90.0}, "Yes, but"),
        (HELD, {"buckling_factor": 0.8}, "No, it buckles"),
        (HELD | {"value": 0.0}, {}, "A limit says nothing"),
        (HELD | {"value": 101.0, "met": False}, {}, "No, it misses its limit"),
    ],
)
def test_the_report_says_yes_only_if_nothing_speaks_against_it(limit, figures, words):
    problem = leg("limit=[{stress=100}]", SECOND_CASE)
    _, holds, sure, weakest, _ = answered(problem, summary_with(limit, **figures))
    assert holds.startswith(words)
    assert sure.startswith("It holds in 99.25% of cases")
    assert f"reaches {figures.get('peak_stress_near_loads', 150):g} under the mean load" in holds
    assert "peaks at 80" in weakest and "in load case “side”" in weakest


def test_the_report_says_what_the_job_leaves_open():
    certain = leg("load.0.angle=90", "limit=[{displacement=0.7}]")
    summary = summary_with(MISSED | {"allowed": 0.7, "met": True}, buckling_factor=None, mass=None)
    heavy, holds, sure, _, bends = answered(certain, summary)
    assert heavy.startswith("Volume 0.5 |") and "no density" in heavy
    assert "No limit on the stress was stated. | The peak stress is 80 under the load" in holds
    assert "Buckling was not checked" in holds
    assert sure.startswith("Nothing is random")
    assert "too much for a linear analysis" in bends
    assert answered(leg(), summary_with())[2].startswith("No probability is known")
    old = answered(leg(), OLD.summary)
    assert f"fills {OLD.summary['volume']:.1%}" in old[0]
    assert all(each.startswith("Not known") for each in old[1:])


def test_a_report_on_a_loose_load_says_no_and_shows_no_stress():
    problem, unknown = leg(), dict.fromkeys(("compliance", "peak_stress", "peak_displacement"))
    result = result_with(problem, summary_with(HELD | {"value": None, "met": False}, **unknown))
    result.part.stress[:] = result.part.displacement[:] = np.nan
    page = run_page(problem, result)
    assert "No, a load hangs loose" in page
    assert "<canvas" not in page and "Through the iterations" not in page


def test_only_an_adapted_or_a_graded_mesh_is_drawn():
    box, read = leg(), example("bracket")
    result = result_with(box, summary_with())
    assert mesh_picture(box, result) is None
    assert mesh_picture(box, replace(result, refinement=(box.mesh.edges[:5],)))
    assert mesh_picture(replace(read, mesh=box.mesh), result) is None
    assert mesh_picture(replace(read, mesh=Mesh(box.mesh.points**3, box.mesh.cells)), result)


def test_a_history_that_never_changes_is_left_out():
    history = {"objective": np.array([3.0, 2.0]), "volume": np.full(2, 0.4), "dofs": np.ones(2)}
    assert [axes.get_title() for axes in charts.histories(history).axes] == ["Objective"]
    assert charts.histories({name: values[:1] for name, values in history.items()}) is None


def test_evaluate_leads_with_the_mass_and_keeps_like_limits_apart():
    model = "volume mean std cvar cvar_level mesh_error ersatz_share peak_displacement peak_stress"
    design = dict.fromkeys(model.split(), 0.5) | dict.fromkeys(("interval", "difference_interval"))
    design |= {"name": "a", "samples": 8, "peak_samples": 8, "quantiles": {}}
    part = summary_with(HELD, HELD | {"value": 110.0, "met": False})["part"]
    lines = [" ".join(x.split()) for x in comparison([design | {"part": part}]).splitlines()]
    assert lines[1] == "the part's mass 0.38"
    assert lines[3:5] == ["limit.0: stress at most 100 holds", "value at 99% 98"]
    assert [x for x in lines if x.startswith("margin")] == ["margin +2.0%", "margin -10.0%"]
    assert {"probability reached 99.25%", "buckling factor, mean load 2.5"} <= set(lines)


def test_the_sheet_states_what_was_minimised():
    assert caption(summary_with(HELD)) == "mass 0.38"
    assert caption(summary_with(MISSED, mass=None)) == "volume 0.2500, infeasible"
    assert caption(OLD.summary) == f"compliance {OLD.summary['compliance']:.5g}"


def test_a_campaigns_table_has_each_limit_after_the_released_columns(tmp_path):
    summaries = {"old": OLD.summary, "one": summary_with(HELD), "two": summary_with(HELD, MISSED)}
    for name, summary in summaries.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "summary.json").write_text(json.dumps(summary))
    write_table(tmp_path, [Member(name, {}) for name in (*summaries, "waiting")])
    old, one, two, waiting = csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    assert list(old)[9:12] == ["message", "part_compliance", "part_mass"]
    assert old["limit_0_met"] == one["limit_1_met"] == waiting["part_peak_stress"] == ""
    assert (one["limit_0_met"], two["limit_1_met"]) == ("true", "false")
    keys = "limit_0_reached limit_1_value limit_1_margin part_peak_stress part_buckling_factor"
    assert [float(two[key]) for key in keys.split()] == pytest.approx([0.9925, 0.6, -0.2, 80, 2.5])


def test_a_sweep_of_probabilities_draws_a_line_for_each_other_setting():
    def run(probability, force, mass, **limit):
        changes = {"limit.0.probability": probability, "load.0.force": force}
        summary = summary_with(HELD | {"probability": probability} | limit, mass=mass)
        return Member("run", changes), summary

    runs = [
        run(0.99, 1, 0.4),
        run(0.9, 1, 0.3),
        run(0.999, 1, 0.5, reached=1.0, reached_interval=[0.9991, 1.0]),
        run(0.9, 2, 0.6),
        run(0.99, 2, 0.9, met=False),
        (Member("old", {}), OLD.summary),
    ]
    ((title, figure),) = reliability_charts(runs).items()
    assert title == "Mass against the reliability of limit 0 (stress)"
    light, heavy = (x.get_xydata() for x in figure.axes[0].lines if x.get_marker() == "o")
    np.testing.assert_allclose(light, [[1, 0.3], [2, 0.4], [3, 0.5]])
    np.testing.assert_allclose(heavy, [[1, 0.6]])
    assert {"load.0.force = 2", "misses a limit", "99.9%"} <= texts_in(figure)
    assert reliability_charts([runs[0], runs[4]]) == {}
