"""Settings for Sphinx."""

project = "qiskit-ppe"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
# Small enough for a line of 100 columns to fit the page.
html_theme_options = {"light_css_variables": {"code-font-size": "73%"}}
exclude_patterns = ["_build"]
myst_heading_anchors = 2
myst_enable_extensions = ["dollarmath", "deflist"]
nb_execution_mode = "off"
nb_merge_streams = True
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_attr_annotations = False
