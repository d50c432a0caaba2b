import sys
from pathlib import Path

from sphinx_astropy.conf.v1 import *  # noqa: F403
from sphinx_astropy.conf.v1 import exclude_patterns, extensions

import lyaforest

sys.path.insert(0, str(Path(__file__).parent))

project, author, copyright = "lyaforest", "The lyaforest developers", "The lyaforest developers"
version = release = lyaforest.__version__
extensions.append("command_line")
exclude_patterns += ["example_plugin"]
intersphinx_mapping = {}  # the manual builds offline
automodapi_inheritance_diagram = False  # which would need Graphviz
html_theme = "alabaster"
html_theme_options = {"page_width": "1100px", "description": "The Lyman-α forest power spectrum"}
html_sidebars = {"**": ["about.html", "navigation.html"]}
html_title, html_favicon = "lyaforest", None
