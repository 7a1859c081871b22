import esda_opg

project = "esda_opg"
author = copyright = "The esda_opg developers"
release = esda_opg.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.doctest", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme_options = {"page_width": "1100px", "description": "The right spatial model"}
