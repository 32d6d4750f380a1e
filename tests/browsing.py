"""Drives Chromium, and reads what it has drawn."""

import io
import os
import re
import shutil
from base64 import b64decode
from contextlib import contextmanager

import numpy as np
from commands import ENVIRONMENT
from matplotlib.image import imread
from selenium import webdriver
from selenium.webdriver.support.ui import WebDriverWait

from hpcshape.report.stress_picture import COLOURS

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=840,900"
)


def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    service = webdriver.ChromeService(shutil.which("chromedriver"), env=ENVIRONMENT)
    return webdriver.Chrome(options, service)


def open_page(browser, path):
    browser.get(path.as_uri())
    return loaded_text(browser)


def loaded_text(browser):
    """The page's text, once it has loaded with no error and nothing from elsewhere."""
    is_drawn = "return !document.body.ariaBusy"
    WebDriverWait(browser, 30, 0.05).until(lambda _: browser.execute_script(is_drawn))
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.execute_script("return [...document.images].every(i => i.naturalWidth > 0)")
    assert browser.execute_script("return window.ran") is None
    return browser.execute_script("return document.body.innerText")


def texts_of(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(each => each.innerText)"
    return [" ".join(each.split()) for each in browser.execute_script(script, selector)]


def shown(browser, selector):
    """How many of these elements can be seen."""
    script = "return [...document.querySelectorAll(arguments[0])].filter(x => x.checkVisibility())"
    return browser.execute_script(f"{script}.length", selector)


def cut_off(browser):
    """The text that reaches beyond the window's right edge."""
    return browser.execute_script(
        """return [...document.querySelectorAll('h1, td, th, dd, p, li, label, .scale span')]
        .filter(each => each.getBoundingClientRect().right > document.documentElement.clientWidth)
        .map(each => each.innerText)"""
    )


def choose(browser, name, text):
    """As by the keyboard, which leaves the mouse where it is."""
    browser.execute_script(
        """const menu = document.getElementById(arguments[0]);
        [...menu.options].find(each => each.text === arguments[1]).selected = true;
        menu.dispatchEvent(new Event('change'));""",
        name,
        text,
    )


def pixels_of(browser, name="part"):
    """By row, column and red, green and blue."""
    address = browser.execute_script(f"return document.getElementById('{name}').toDataURL()")
    image = imread(io.BytesIO(b64decode(address.partition(",")[2])))
    return (255 * image[..., :3]).round().astype(np.int16)


def is_coloured(pixels):
    red, green, blue = np.moveaxis(pixels, -1, 0)
    return np.maximum(abs(red - blue), abs(green - blue)) > 35


def coloured_box(pixels):
    """Its lowest and highest corner, with x to the right and y upwards."""
    rows, columns = np.nonzero(is_coloured(pixels))
    return np.array([[columns.min(), -rows.max()], [columns.max(), -rows.min()]])


def has_colour(pixels, share, tolerance=4):
    """That of this share of the scale."""
    return (np.abs(pixels - COLOURS(share, bytes=True)[:3]) <= tolerance).all(axis=-1)


def count_of(pixels, share, tolerance=4):
    return has_colour(pixels, share, tolerance).sum()


def place_in(browser, pixels):
    """Where in the window one of these pixels of the part's canvas is, once that is in view."""
    box = browser.execute_script(
        "const part = document.getElementById('part'); part.scrollIntoView();"
        "return part.getBoundingClientRect()"
    )
    places = np.argwhere(pixels)
    return [box["x"], box["y"]] + places[len(places) // 2][::-1] * box["width"] / pixels.shape[1]


def point_at(browser, pixels):
    x, y = place_in(browser, pixels)
    browser.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": "mouseMoved", "x": x, "y": y})


def reading(browser):
    """Its words and its value."""
    words, _, value = browser.find_element("id", "reading").text.rpartition(" ")
    return words, float(value) if value else None


def labels_drawn(browser):
    """By text, the height in CSS pixels of each label that a new drawing of the part has."""
    return browser.execute_script(
        """const part = document.getElementById('part'), pen = part.getContext('2d'), found = {};
        pen.fillText = text => {
          found[text] = parseFloat(pen.font) * pen.getTransform().a * part.clientWidth / part.width;
        };
        document.getElementById('marks').dispatchEvent(new Event('change'));
        delete pen.fillText;
        return found;"""
    )


def touch(browser, *moments):
    """Each moment has the places of the fingers. They come down at the first, and lift last."""
    for number, places in enumerate([*moments, []]):
        kind = "touchEnd" if not len(places) else "touchMove" if number else "touchStart"
        points = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(places)]
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    browser.execute_async_script("requestAnimationFrame(arguments[0])")


@contextmanager
def emulated(browser, width, is_phone=False, media=""):
    screen = {"width": width, "height": 844, "deviceScaleFactor": 1, "mobile": is_phone}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": is_phone})
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})
    try:
        yield
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
        browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": False})
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})


def printed_pictures(browser):
    """By A4 page, the object numbers of its pictures. One that is split is on two pages."""
    paper = {"paperWidth": 8.27, "paperHeight": 11.69}
    pdf = b64decode(browser.execute_cdp_cmd("Page.printToPDF", paper)["data"])
    pages = re.findall(rb"/Type /Page\b(.*?)endobj", pdf, re.DOTALL)
    return [re.findall(rb"/X\d+ (\d+) 0 R", page) for page in pages]
