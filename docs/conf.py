"""Sphinx's settings. scripts/manual.sh builds the site."""

import sys
from pathlib import Path

import parsim

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = html_title = "parsim"
release = parsim.__version__
extensions = ["myst_nb", "parsim_manual"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 240
nb_merge_streams = True

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_show_copyright = False
html_copy_source = False
