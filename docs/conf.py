"""Sphinx's settings. `make docs` builds the site in build/docs."""

import importlib

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import gpumorph.skimage

project = html_title = "gpumorph"
release = gpumorph.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["_templates"]
default_role = "code"
myst_heading_anchors = 3
smartquotes = False  # Most quotes here are around strings.

autodoc_typehints = "none"  # The docstrings say it in words.
autosummary_ignore_module_all = False  # The drop-ins also offer every name of their originals.
autosummary_imported_members = True
napoleon_use_rtype = False
toc_object_entries = False
python_maximum_signature_line_length = 60

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # A browser cannot fetch summaries from a folder on disk.

_OF_SKIMAGE = (*gpumorph.skimage._OWN, "filters.rank")
for _name in ("ndimage", *(f"skimage.{name}" for name in _OF_SKIMAGE)):
    _module = importlib.import_module(f"gpumorph.{_name}")
    _module.__all__ = _module._OWN

# Elsewhere a name such as `label` may be another library's.
_LINKED_PAGES = {"api", "conventions", "guide"}


def _link_names(app: Sphinx, tree: nodes.document) -> None:
    """Link each public name to its page, so that the Markdown can stay plain."""
    for code in list(tree.findall(nodes.literal)) if app.env.docname in _LINKED_PAGES else ():
        name = code.astext().partition("(")[0]
        if name in gpumorph.__all__:
            link = addnodes.pending_xref(
                refdomain="py", reftype="obj", reftarget=f"gpumorph.{name}", refwarn=True
            )
            code.replace_self(link)
            link += code


def _require_pages(_: Sphinx, env: BuildEnvironment) -> None:
    """Sphinx leaves a name out without a word."""
    for module in env.domains["py"].data["modules"]:
        for name in importlib.import_module(module).__all__:
            if f"reference/{module}.{name}" not in env.found_docs:
                logging.getLogger(__name__).warning(f"{module}.{name} has no page")


def setup(app: Sphinx) -> None:
    app.connect("env-check-consistency", _require_pages)
    app.connect("doctree-read", _link_names)
