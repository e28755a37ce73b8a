import doctest
import sys
from pathlib import Path

import bslife

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "bslife"
copyright = "2026, the bslife developers"
release = version = bslife.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "myst_nb",
    "api_links",
    "mathml",
    "notebook_pages",
]
exclude_patterns = ["_build"]
default_role = "literal"
html_theme = "pydata_sphinx_theme"
html_title = "bslife"
html_show_sourcelink = False
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
# Summaries and wide tables need the room of the second sidebar.
html_theme_options = {
    "secondary_sidebar_items": {"api/*": ["page-toc"]},
    "header_links_before_dropdown": 6,
}

# The pages show the stored outputs; the notebooks are run by a check of their own.
nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_show_class_members = False

doctest_global_setup = (
    "import pandas as pd; pd.set_option('display.width', 100, 'display.max_columns', 20)"
)

doctest_default_flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS

plot_include_source = True
plot_html_show_source_link = False
plot_html_show_formats = False
plot_formats = [("png", 110)]
plot_pre_code = "import numpy as np, bslife, bslife.formula.api as bsf"
