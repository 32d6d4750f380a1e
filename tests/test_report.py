"""The report in a real browser: on a desk, on a phone and on paper."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from browsing import (
    choose,
    chromium,
    coloured_box,
    count_of,
    cut_off,
    emulated,
    has_colour,
    is_coloured,
    labels_drawn,
    loaded_text,
    open_page,
    pixels_of,
    place_in,
    point_at,
    printed_pictures,
    reading,
    shown,
    texts_of,
    touch,
)
from commands import ROOT, wait_for
from made_up import CONVERGED, HELD, result_with, sized, summary_with
from problems import leg_3d
from scipy.ndimage import binary_erosion
from selenium import webdriver
from selenium.webdriver.common.keys import Keys

from hpcshape.cli.main import main
from hpcshape.report.page import run_page
from hpcshape.store.campaign import Member, write_manifest
from hpcshape.store.result import read_result, write_result

DATA = ROOT / "tests/data"
BRACKET = read_result(DATA / "result_3")
PART = BRACKET.summary["part"]
MARKUP = "</title></pre><script>window.ran=1</script><b>&amp; $x^$"
CASE = "</script><b>&amp;"
PHONE, PAPER = 390, 680
"""In CSS pixels. The paper is A4 within its margins."""


@pytest.fixture(scope="module")
def browser(need):
    need("chromium")
    need("chromedriver")
    with chromium() as driver:
        yield driver


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    for name in ("a #1", "going", "damaged"):
        (folder / name).mkdir()
    write_result(folder / "a #1/result.h5", replace(BRACKET, job=BRACKET.job | {"name": MARKUP}))
    shutil.copy(DATA / "stages_1/relaxed/checkpoint.h5", folder / "going")
    (folder / "damaged/result.h5").write_bytes(b"")
    names = "a #1", "going", "damaged", "waiting"
    members = [Member(name, {"name": MARKUP, "sampling.seed": n}) for n, name in enumerate(names)]
    write_manifest(folder, [*members, Member("bad", {"design.volume": 7}, "invalid", MARKUP)])
    assert main(["report", str(folder)]) == 0
    return folder / "report.html"


@pytest.fixture(scope="module")
def bracket(campaign):
    return campaign.parent / "a #1/report.html"


@pytest.fixture(scope="module")
def solid(tmp_path_factory):
    """In the first case the stress is 100 y, and in the second 50. The first case lifts the part,
    most at x = 1, and the second lowers it."""
    problem = leg_3d(f"load.1={{box=[[0.75,0,0],[1,1,0]],force=2,direction=[1,0,0],case='{CASE}'}}")
    limit = sized(HELD | {"at": [0, 0, 2.0]}, force=(0.0, 3.0, 4.0))
    figures = {"peak_stress_at": [0.5, 1, 2.0], "singular_corners": [[0, 0, 1.0]]}
    result = result_with(problem, summary_with(limit, **CONVERGED | figures))
    x, y, _ = result.part.points.T
    result.part.stress[:] = 100 * y, np.full_like(y, 50)
    result.part.displacement[..., 2] = np.outer([0.4, -0.2], 1 + x / 100)
    path = tmp_path_factory.mktemp("solid") / "report.html"
    path.write_text(run_page(problem, replace(result, frames={0: 64 * result.shape.level_set})))
    return path


def plain_view(browser, page):
    """With nothing drawn over the colours."""
    open_page(browser, page)
    for name in ("marks", "joints"):
        browser.find_element("id", name).click()


def test_a_report_leads_with_the_place_and_the_load_of_the_tightest_limit(browser, bracket):
    text = open_page(browser, bracket)
    assert text.startswith(f"{MARKUP}\nHow heavy is it?")
    stress, displacement = PART["limits"]
    heavy, holds, sure, weakest, bends = texts_of(browser, ".answers div")
    assert f"Mass {PART['mass']:.4g}" in heavy
    assert "No, it misses 1 of its 2 limits" in holds
    assert f"Stress {stress['value']:.4g} at 90% probability" in holds
    assert f"reaches {PART['peak_stress_near_loads']:.4g} under the mean load" in holds
    assert f"buckles in its plane at {PART['buckling_factor']:.3g} times" in holds
    reached = f"{np.floor(1000 * stress['reached'] + 1e-6) / 10:.1f}%"
    assert f"Stress, with 90% asked: by 256 fresh samples it holds with {reached}" in sure
    assert "All limits hold at once with" in sure
    driven = texts_of(browser, "#drivers tbody")[-1]
    assert next(iter(displacement["drivers"])) in driven and "most likely way to fail" in driven
    assert "weakest? At ({:.4g}, {:.4g}) Limit 1".format(*displacement["at"]) in weakest
    assert f"By {PART['peak_displacement']:.4g}" in bends
    assert text.index("How far") < text.index("Warning: limit.1") < text.index("Colour by")
    for row, limit in zip(texts_of(browser, "#limits tbody"), PART["limits"], strict=True):
        assert f"{limit['value']:.5g} {1 - limit['value'] / limit['allowed']:+.1%}" in row
        assert "tightest at ({:.4g}, {:.4g}), in load case “down”".format(*limit["at"]) in row
        assert "force ({:.4g}, {:.4g})".format(*limit["sizing"]["loads"][0]["force"]) in row
    assert texts_of(browser, "#limits .met") == ["holds"]
    assert f"limit 1 missed: displacement {displacement['value']:.4g}" in labels_drawn(browser)
    choose(browser, "case", "the one that sizes limit 0")
    force = np.linalg.norm(stress["sizing"]["loads"][0]["force"])
    rings = {f"limit 0: stress {stress['value']:.4g}", f"force {force:.3g}", "x", "y"}
    assert labels_drawn(browser).keys() == rings


def test_a_report_has_each_case_and_what_was_not_checked(browser, bracket, solid):
    text = open_page(browser, bracket)
    for row, case in zip(texts_of(browser, "#cases tbody"), PART["cases"], strict=True):
        assert row.startswith(f"{case['name']} {case['peak_stress']:.4g}")
        assert f"{case['peak_displacement']:.4g} (100, 0) {case['compliance']:.4g}" in row
    assert len(texts_of(browser, "#meshes tbody")) == len(PART["convergence"])

    text = open_page(browser, solid)
    assert "von Mises at the surface" in text and "averaged over one cell" not in text
    assert texts_of(browser, "#meshes tbody") == ["1 1,200 64", "2 5,400 80 +25.0%"]
    assert "error of about 3.1%" in texts_of(browser, ".answers div")[2]
    (gaps,) = texts_of(browser, "#not-checked")
    assert "(0, 0, 1)" in gaps and "Mesh convergence" not in gaps


def test_a_report_slides_through_the_run(browser, bracket):
    text = open_page(browser, bracket)
    assert f"Mean compliance {BRACKET.summary['compliance']:.6g}" in text
    outline = browser.find_element("id", "outline")
    last = outline.get_attribute("d")
    browser.find_element("id", "slider").send_keys(Keys.HOME)
    assert browser.find_element("id", "moment").text == "iteration 1"
    assert outline.get_attribute("d") != last


def test_a_result_without_the_sizing_samples_is_shown_under_its_load(browser, tmp_path):
    page = tmp_path / "old.html"
    assert main(["report", str(DATA / "stages_3/finished"), "--to", str(page)]) == 0
    text = open_page(browser, page)
    assert "It is tightest at (4, 0.5)." in text and "--sizing" not in text
    assert {"peak 28.36", "limit 0: displacement 0.09881"} <= labels_drawn(browser).keys()
    assert not shown(browser, "#case, #joints, #cases")
    assert "averaged over one cell" in browser.find_element("tag name", "body").text
    assert "Mesh convergence" in texts_of(browser, "#not-checked")[0] and not shown(
        browser, "#meshes"
    )


def test_a_campaign_has_each_verdict_beside_its_warnings_and_a_link(browser, campaign):
    text = open_page(browser, campaign)
    assert "1 of 5 runs have finished" in text and text.count(MARKUP) == 5
    finished, going, damaged, waiting, bad = texts_of(browser, "#runs tbody")
    count = len(BRACKET.summary["warnings"])
    assert (
        f"misses 1 of its 2 limits {count} warning{'s' * (count > 1)} {PART['mass']:.4g}"
        in finished
    )
    assert BRACKET.summary["warnings"][0] in finished and "In the joint zone" in finished
    assert "Not known yet" in going and "Not started" in waiting
    assert "result.h5 is damaged" in damaged and "Invalid" in bad
    assert not cut_off(browser)
    for link, words in enumerate(("No, it misses", "Not known yet")):
        browser.find_elements("tag name", "a")[link].click()
        loaded_text(browser)
        assert words in texts_of(browser, ".answers div")[1]
        assert shown(browser, "#part") == 1 - link
        browser.back()
    assert shown(browser, "a") == 2


@pytest.mark.parametrize(
    ("flags", "pages"), [([], ["all-runs/going.html", "all.html"]), (["--overview"], ["all.html"])]
)
def test_a_campaigns_pages_go_together_to_another_place(tmp_path, flags, pages):
    folder, out = tmp_path / "campaign", tmp_path / "out"
    shutil.copytree(DATA / "stages_1/relaxed", folder / "going")
    write_manifest(folder, [Member("going", {})])
    assert main(["report", str(folder), "--to", str(out / "all.html"), *flags]) == 0
    assert sorted(tmp_path.rglob("*.html")) == sorted(out / each for each in pages)
    assert re.findall(r'<a href="(.*?)"', (out / "all.html").read_text()) == pages[:-1]


def test_the_part_deforms_by_the_stated_magnification(browser, bracket):
    plain_view(browser, bracket)
    before = coloured_box(pixels_of(browser))
    browser.find_element("id", "deformation").send_keys(Keys.END)
    after = coloured_box(pixels_of(browser))
    factor = float(re.match(r"× (.*),", browser.find_element("id", "magnification").text)[1])
    points = BRACKET.part.points
    moved = points + factor * BRACKET.part.sizing_displacement[1]
    scale = np.ptp(before[:, 0]) / np.ptp(points[:, 0])
    expected = scale * np.array([moved.min(0) - points.min(0), moved.max(0) - points.max(0)])
    assert np.abs(expected).max() > 30
    np.testing.assert_allclose(after - before, expected, atol=4)

    choose(browser, "quantity", "displacement")
    assert f"{PART['limits'][1]['value']:.4g}" in texts_of(browser, "#scale-bar span")
    # The clamp is at the top, and stays still.
    pixels = pixels_of(browser)
    assert count_of(pixels[-after[1, 1] + 4], 0.0, 12) > 20
    assert count_of(pixels, 0.95, 12) > 20


def test_the_joint_zone_is_hatched_on_the_stress_of_the_sizing_load(browser, solid):
    plain_view(browser, solid)
    plain = pixels_of(browser)
    browser.find_element("id", "joints").click()
    is_hatched = (pixels_of(browser) != plain).any(axis=-1)
    # That stress is 100 - 50 z, and the zone is below z = 0.3. The mean load's rises with y.
    point_at(browser, is_hatched)
    words, value = reading(browser)
    assert words == "In the joint zone: stress" and value > 80
    upper = is_coloured(plain) & (np.arange(len(plain)) < 0.4 * len(plain))[:, None]
    assert is_hatched.sum() > 1000 and not is_hatched[upper].any()
    point_at(browser, binary_erosion(upper, iterations=4))
    words, value = reading(browser)
    assert words == "Here: stress" and value < 40


def test_a_cut_shows_the_stress_on_the_inner_faces_and_a_reading_follows_it(browser, solid):
    plain_view(browser, solid)
    choose(browser, "case", "unnamed, mean")
    whole = pixels_of(browser)
    choose(browser, "axis", "y")
    browser.find_element("id", "position").send_keys(Keys.PAGE_DOWN)
    assert browser.find_element("id", "cut-place").text == "y = 0.4"
    cut = pixels_of(browser)
    # A hollow skin would have that colour only along a line.
    assert count_of(cut, 0.4) > 0.15 * is_coloured(cut).sum() > 10 * count_of(whole, 0.4)
    browser.find_element("id", "flip").click()
    assert count_of(pixels_of(browser), 0.4) < 0.05 * count_of(cut, 0.4)
    browser.find_element("id", "flip").click()
    point_at(browser, binary_erosion(has_colour(cut, 0.4), iterations=6))
    assert reading(browser) == ("Here: stress", pytest.approx(40, rel=0.01))
    choose(browser, "case", "worst case at each point, mean")
    assert reading(browser) == ("Here: stress", pytest.approx(50, rel=0.01))
    choose(browser, "quantity", "displacement")
    assert reading(browser) == ("Here: displacement", pytest.approx(0.4, rel=0.02))


def test_the_cut_goes_through_the_peak_of_what_is_shown(browser, solid):
    open_page(browser, solid)
    choose(browser, "axis", "x")
    for control, text, x in (
        ("quantity", "stress", 0),
        ("case", "worst case at each point, mean", 0.5),
        ("quantity", "displacement", 1),
    ):
        choose(browser, control, text)
        browser.find_element("id", "through-peak").click()
        place = browser.find_element("id", "cut-place").text.removeprefix("x = ")
        assert float(place) == pytest.approx(x, abs=0.15)


def test_a_solid_deforms_by_its_load_case_and_turns_with_the_mouse(browser, solid):
    plain_view(browser, solid)
    choose(browser, "case", "worst case at each point, mean")
    before = coloured_box(pixels_of(browser))
    browser.find_element("id", "deformation").send_keys(Keys.PAGE_UP * 2)
    assert texts_of(browser, "#case :checked") == ["unnamed, mean"]
    right, up = (coloured_box(pixels_of(browser)) - before).mean(axis=0)
    assert abs(right) < 2 < 10 < up
    choose(browser, "case", f"{CASE}, mean")
    lowered = (coloured_box(pixels_of(browser)) - before).mean(axis=0)
    np.testing.assert_allclose(lowered, [0, -up / 2], atol=2)

    for name in ("part", "solid"):
        canvas, still = browser.find_element("id", name), pixels_of(browser, name)
        browser.execute_script("arguments[0].scrollIntoView()", canvas)
        webdriver.ActionChains(browser, 0).drag_and_drop_by_offset(canvas, 90, 20).perform()
        assert (pixels_of(browser, name) != still).mean() > 0.02
    assert browser.find_element("id", "moment").text == "final design"


def test_on_a_phone_all_can_be_read(browser, campaign, bracket, solid):
    with emulated(browser, PHONE, is_phone=True):
        for page in (campaign, bracket, solid):
            open_page(browser, page)
            assert browser.execute_script("return document.documentElement.scrollWidth") == PHONE
            assert not cut_off(browser)
        assert min(labels_drawn(browser).values()) >= 12
        ticks = [each.rect for each in browser.find_elements("css selector", "#scale-bar span")]
        with emulated(browser, 700, is_phone=True):  # It is turned on its side.
            wait_for(lambda: pixels_of(browser).shape[1] > 2 * PHONE, seconds=10)
            assert max(labels_drawn(browser).values()) == 14
    ends = np.sort([[each["x"], each["x"] + each["width"]] for each in ticks], axis=0)
    assert len(ends) > 2 and (ends[1:, 0] > ends[:-1, 1]).all()


def test_a_tap_reads_a_value_and_a_pinch_zooms_without_turning(browser, solid):
    with emulated(browser, PHONE, is_phone=True):
        plain_view(browser, solid)
        choose(browser, "case", f"{CASE}, mean")
        before = pixels_of(browser)
        place = place_in(browser, binary_erosion(is_coloured(before), iterations=4))
        touch(browser, [place], [place + 2])
        assert reading(browser) == ("Here: stress", 50) and shown(browser, "#probe")
        np.testing.assert_array_equal(pixels_of(browser), before)

        apart = np.array([[-1, -1], [1, 1]])
        touch(browser, *(place + gap * apart for gap in (50, 40, 30)))
        assert reading(browser) == ("", None)
        after = pixels_of(browser)
        sizes = [np.ptp(coloured_box(each), axis=0) for each in (before, after)]
        np.testing.assert_allclose(sizes[1] / sizes[0], 0.6, atol=0.02)
        # The axes in the corner would have turned with the part.
        np.testing.assert_array_equal(after[-170:, :130], before[-170:, :130])
        touch(browser, *([place + np.array([step, 0])] for step in (0, 30, 60)))
        assert (pixels_of(browser)[-170:, :130] != before[-170:, :130]).any()


def test_on_paper_there_are_whole_pictures_and_tables_and_no_controls(browser, campaign, bracket):
    with emulated(browser, PAPER, media="print"):
        for page in (campaign, bracket):
            open_page(browser, page)
            assert not cut_off(browser)
            assert shown(browser, "th") and not shown(browser, "input, select, button, canvas")
        assert shown(browser, "figure img") == len(PART["limits"])
    open_page(browser, bracket)
    assert not shown(browser, "figure img")
    pages = printed_pictures(browser)
    pictures = [each for page in pages for each in page]
    assert len(pictures) == len(set(pictures)) == len(texts_of(browser, "img"))
    assert len(pages[0] + pages[1]) >= len(PART["limits"])
