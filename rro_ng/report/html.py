"""Filling the pages' templates. Users' text is escaped, and pictures go inside the page."""

import base64
from typing import Any

import jinja2
from matplotlib.figure import Figure

from rro_ng._version import __version__

from . import style, tables

_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}
#: Sharp on a dense screen, at the width of a page.
_DOTS_AN_INCH = 150


def render(template: str, **content: Any) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rro_ng.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"show": tables.show, "as_cells": tables.as_cells}
    page = environment.get_template(template).render(version=__version__, **content)
    return page.encode("utf-8", "replace")


def embedded(figure: Figure, kind: str = "svg") -> str:
    """The figure as the address of an image. It is emptied, to free its data at once."""
    content = base64.b64encode(style.render(figure, kind, dpi=_DOTS_AN_INCH)).decode()
    figure.clear()
    return f"data:{_MEDIA_TYPES[kind]};base64,{content}"
