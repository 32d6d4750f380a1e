"""Fills the templates. A page is one file that needs no network."""

from base64 import b64encode
from functools import cache
from pathlib import Path
from typing import Any

import jinja2


def embedded(png: bytes) -> str:
    return "data:image/png;base64," + b64encode(png).decode()


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
