import doctest

import bslife

project = "bslife"
copyright = "2026, the bslife developers"
release = version = bslife.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
]
exclude_patterns = ["_build"]
default_role = "literal"
html_theme = "pydata_sphinx_theme"
html_title = "bslife"
html_show_sourcelink = False
# Summaries and wide tables need the room of the second sidebar.
html_theme_options = {"secondary_sidebar_items": {"api/*": ["page-toc"]}}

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
