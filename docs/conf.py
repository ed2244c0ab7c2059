"""`make docs` builds the manual with Sphinx, into build/docs."""

project = html_title = "stream-tme"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
myst_heading_anchors = 3
# Smart quotes would turn --flag into a dash.
smartquotes = False

html_theme = "furo"
html_show_copyright = False


def _as_plain_text(app, context, lines):
    """The commands' help is not reStructuredText."""
    lines[:] = [line.replace("*", r"\*") for line in lines]


def setup(app):
    for part in ("description", "options"):
        app.connect(f"sphinx-click-process-{part}", _as_plain_text)
