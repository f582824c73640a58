"""Settings of the site. The pages are plain Markdown, and the extensions in _sphinx add the rest."""

import sys
from pathlib import Path

import stcore

sys.path.insert(0, str(Path(__file__).parent / "_sphinx"))

project, release = "stcore", stcore.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "api", "commands", "navigation"]

myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only, so that quoted values can be copied
default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give shapes and units instead
autodoc_member_order = "bysource"
napoleon_google_docstring = napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows several names in one entry
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", "stcore"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["_sphinx/static"], ["site.css"]
