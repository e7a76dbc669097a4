import os

import jicostats

project = "jicostats"
author = "The jicostats developers"
copyright = "2026, the jicostats developers"
release = jicostats.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
default_role = "py:obj"
html_theme = "furo"
html_title = "jicostats"
html_static_path = ["_static"]
html_css_files = ["tables.css"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_timeout = 900
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_output_stderr = "remove"  # The findings repeat each warning, without its path.
os.environ.pop("MPLBACKEND", None)  # or the notebooks show no figures
os.environ["TQDM_DISABLE"] = "1"  # or the page shows every state of a progress bar

autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
