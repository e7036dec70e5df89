"""Settings for Sphinx."""

project = "qiskit-ppe"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
exclude_patterns = ["_build"]
myst_heading_anchors = 2
myst_enable_extensions = ["dollarmath", "deflist"]
nb_execution_mode = "off"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
