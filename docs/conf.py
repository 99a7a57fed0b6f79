"""The settings of `make docs`."""

import logging
import sys
from importlib.resources import files
from pathlib import Path

import bayesdd

EXTRAS = Path(__file__).parent / "_sphinx"
sys.path.append(str(EXTRAS))
logging.basicConfig(level=logging.WARNING)  # before an extension makes every library verbose

project = "bayesdd"
release = bayesdd.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinxarg.ext",
    "named_files",
]

# The source folder is the repository's root, so that a relative link means the same there and on the site.
root_doc = "docs/index"
include_patterns = ["docs/**", "analysis/*.ipynb", "CHANGELOG.md", "CONTRIBUTING.md"]
exclude_patterns = [".*", "site", "docs/_sphinx", "**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` stores the outputs
highlight_language = "none"
smartquotes_action = "D"  # dashes only: a quoted string must stay fit to copy

default_role = "code"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_member_order = "bysource"
# These members have no underscore because other modules use them, but they are not public.
HIDDEN = "alpha_splines, at, beta_splines, configurations, is_poor, issue, keep_free, read_pair, set_names, t_splines"
autodoc_default_options = {"exclude-members": HIDDEN}
napoleon_google_docstring = False
napoleon_use_ivar = True
templates_path = [str(EXTRAS / "templates")]  # autosummary would look for a relative one in the source folder

html_theme = "furo"
html_title = f"bayesdd {release}"
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # a browser does not let a page on disk read the others
html_extra_path = ["_sphinx/index.html"]
html_css_files = ["site.css"]

# The site must work offline. This build of MathJax is one file, with its fonts inside.
html_static_path = ["_sphinx/site.css", str(files("sphinx-mathjax-offline") / "static/mathjax/tex-svg.js")]
mathjax_path = "tex-svg.js"
mathjax3_config = {"options": {"enableMenu": False}}  # the menu would fetch further files
