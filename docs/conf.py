"""Sphinx settings. The reference of the executables is generated here, from the code."""

from pathlib import Path

import gwgbm_workflow

project = "gwgbm_workflow"
release = gwgbm_workflow.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]
myst_heading_anchors = 4
autodoc_member_order = "bysource"
napoleon_use_ivar = True
autodoc_typehints = "none"
smartquotes = False  # they would turn the two hyphens of a flag into a dash
html_show_copyright = False
html_theme_options = {"page_width": "1200px", "sidebar_width": "280px"}


def executables() -> str:
    names = sorted(path.name for path in (Path(__file__).parent.parent / "bin").glob("gwgbm_*"))
    return "".join(
        f"## {name}\n\n```{{eval-rst}}\n.. argparse::\n   :module: gwgbm_workflow.tool.{name.removeprefix('gwgbm_')}\n"
        f"   :func: parser\n   :prog: {name}\n   :nodefault:\n```\n\n"
        for name in names
    )


def append_reference(app, name, source):
    if name == "executables":
        source[0] += "\n" + executables()


def setup(app):
    app.connect("source-read", append_reference)
