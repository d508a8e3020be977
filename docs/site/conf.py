"""The manual as a site: `make docs`. Sphinx reads the Markdown pages where they lie.

No list of pages is kept. The menu has them in the order of the README's last links to them, and a
page such as `docs/guides.md` has those of the folder `docs/guides/` under it.
"""

import math
import pkgutil
import re
import shutil
from pathlib import Path

import rro_ng.adapters

ROOT = Path(__file__).parents[2]
INTERFACE = "docs/site/interface"
LINK = re.compile(r"\[([^\]]*)\]\((?!http)([^)#]+)[^)]*\)")

project = "rro-ng"
author = "The rro-ng authors"
release = rro_ng.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md", "examples/**.md", "docs/site/*"]
myst_heading_anchors = 4
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme = "furo"
html_title = f"rro-ng {release}"
html_show_copyright = False
html_copy_source = False


def linked_pages(name):
    file = ROOT / f"{name}.md"
    targets = [(file.parent / target).resolve() for _, target in LINK.findall(file.read_text())]
    return [target.relative_to(ROOT).with_suffix("").as_posix() for target in targets]


def menu(name, pages):
    """The hidden table of contents that puts a page's children in the menu."""

    def parent(page):
        folder = page.rpartition("/")[0]
        return folder if folder in pages else root_doc

    children = sorted(page for page in pages if page != root_doc and parent(page) == name)
    last_links = {page: place for place, page in enumerate(linked_pages(name))}
    ordered = sorted(children, key=lambda page: last_links.get(page, math.inf))
    entries = "".join(f"/{page}\n" for page in ordered)
    return f"\n\n```{{toctree}}\n:hidden:\n\n{entries}```\n" if entries else ""


def without_links_to_folders(name, text):
    """A repository can show a folder, and a site cannot."""
    here = (ROOT / name).parent
    return LINK.sub(lambda link: link[1] if (here / link[2]).is_dir() else link[0], text)


def interface():
    adapters = [module.name for module in pkgutil.iter_modules(rro_ng.adapters.__path__)]
    public = [f"rro_ng.adapters.{name}" for name in adapters if name not in ("cli", "_hook")]
    return "".join(
        f"\n{module}\n{'-' * len(module)}\n\n.. automodule:: {module}\n   :members:\n"
        for module in ["rro_ng", "rro_ng.functions", "rro_ng.report", *public]
    )


def complete_page(app, name, source):
    if name == INTERFACE:
        source[0] += interface()
    else:
        source[0] = without_links_to_folders(name, source[0]) + menu(name, app.env.found_docs)


def add_front_page(app, error):
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", complete_page)
    app.connect("build-finished", add_front_page)
