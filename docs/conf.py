import logging
import sys
import tempfile
from pathlib import Path

from sphinx_astropy.conf.v3 import *  # noqa: F403
from sphinx_astropy.conf.v3 import exclude_patterns, extensions, intersphinx_mapping

import lyaforest

sys.path.insert(0, str(Path(__file__).parent))

project, author, copyright = "lyaforest", "The lyaforest developers", "The lyaforest developers"
version = release = lyaforest.__version__
extensions += ["command_line", "matplotlib.sphinxext.plot_directive", "sphinx-mathjax-offline"]
extensions += ["pytest_doctestplus.sphinx.doctestplus"]
exclude_patterns += ["example_plugin"]
automodapi_inheritance_diagram = False  # which would need Graphviz
math_number_all = True

intersphinx_mapping = {
    name: intersphinx_mapping[name] for name in ("python", "numpy", "matplotlib", "astropy")
}
intersphinx_mapping["specutils"] = ("https://specutils.readthedocs.io/en/stable/", None)
intersphinx_timeout = 5
# Offline the manual still builds, without its links to other projects.
logging.getLogger("sphinx.sphinx.ext.intersphinx").addFilter(
    lambda record: "failed to reach" not in str(record.msg)
)

_scratch = tempfile.TemporaryDirectory()
plot_working_directory, plot_include_source, plot_formats = _scratch.name, True, [("png", 110)]
plot_html_show_source_link = plot_html_show_formats = False
plot_rcparams = {"figure.constrained_layout.use": True, "figure.figsize": (7, 4.5)}

html_title, html_logo, html_favicon = "lyaforest", "", ""
html_theme_options = {
    "sst_project_name": "lyaforest",
    "sst_site_root": "index.html",
    "sst_is_root": True,
    "navbar_links": [
        ["Tutorials", "tutorials/first", 1],
        ["Trust", "trust", 1],
        ["API", "reference", 1],
    ],
    "footer_links": [],
    "goatcounter_analytics_url": False,
    "rtd_search": False,
}
