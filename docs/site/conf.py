"""Sphinx's settings. `docs/build_site.py` gathers the pages."""

import re

import slimlab

project = "slimlab"
release = slimlab.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # so that formulas show without a network too
]
html_theme = "furo"
html_title = "slimlab"
html_show_copyright = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]

nb_execution_mode = "off"  # the notebooks hold their outputs
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "literal"  # docstrings mark code as Markdown does
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False


def keep_norm_bars(app, what, name, thing, options, lines):
    """In a docstring, |x| is a norm. To reStructuredText it would be a substitution."""
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = re.sub(r"\|(\S(?:[^|]*[^|\s])?)\|", r"\\|\1\\|", line)


def setup(app):
    app.connect("autodoc-process-docstring", keep_norm_bars, priority=100)  # before napoleon
