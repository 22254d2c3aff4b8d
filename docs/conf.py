"""Sphinx's settings. `sphinx-build -W docs build/manual` builds the site from the Markdown here."""

import dataclasses
import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import hyal

project = "hyal"
release = hyal.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"
html_title = f"hyal {release}"
html_show_copyright = False
html_theme_options = {"light_css_variables": {"code-font-size": "76%"}}  # so that long lines fit

myst_heading_anchors = 3  # so that links to headings work here as they do in the repository
default_role = "code"  # docstrings put code between single backticks, as Markdown does
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True

_README = Path(__file__).parents[1] / "README.md"
_SCRIPT = re.compile(r"^The script is \[.*?\]\((\.\./examples/\w+\.py)\)\.$", re.MULTILINE)


def adapt(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the README the front page, and follow each link to an example with its code."""
    text = source[0].replace("](../README.md", "](index.md")
    if page == "index":
        app.env.note_dependency(str(_README))
        readme = re.sub(r"\]\((?!\w+:|#)", "](../", _README.read_text("utf-8"))
        text = f"{readme.replace('](../docs/', '](')}\n{text}"
    source[0] = _SCRIPT.sub(r"\g<0>\n\n```{literalinclude} \1\n```", text)


def signature(app: Sphinx, kind: str, name: str, found: Any, *_: Any) -> tuple[str, None] | None:
    """Sphinx would show the arguments of a settings class's `__new__`, which takes anything."""
    if kind == "class" and dataclasses.is_dataclass(found) and found.__new__ is not object.__new__:
        settings = ", ".join(f"{field.name}={field.default!r}" for field in dataclasses.fields(found))
        return f"(*, {settings})", None
    return None


def setup(app: Sphinx) -> None:
    app.connect("source-read", adapt)
    app.connect("autodoc-process-signature", signature)
