"""A result's summary as text for a terminal, and as HTML for a notebook. Users' names stay text in both."""

import html
import unicodedata
from collections.abc import Mapping
from typing import Any

from hyal._errors import printable
from hyal._model.legend import Legend
from hyal._model.summary import Table, facts, tables

NEEDED = frozenset(("x", "fun", "maxcv", "nfev", "nit"))  # the fields without which there is no summary

# Styles are inline and name no background, since notebooks strip style sheets and may be dark.
_TABLE = '<table style="border-collapse:collapse;margin:0 0 0.8em;color:inherit">'
_CELL = "padding:0.15em 0.7em;vertical-align:top"
_RULE = ";border-bottom:1px solid #888"
_WARNING = ";color:#d33;font-weight:bold"
# A notebook reads $...$ as mathematics, except within these classes (MathJax 2, then 3).
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def as_text(result: Mapping[str, Any], legend: Legend) -> str:
    """Lines of plain text."""
    head = "\n".join(f"{name:>9}: {printable(text)}" for name, text in facts(result, legend).items())
    return "\n\n".join([head, *map(_text_table, tables(result, legend))])


def _text_table(table: Table) -> str:
    rows = [[printable(cell) for cell in row] for row in (table.headings, *table.rows)] if table.rows else []
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def padded(i: int, cell: str) -> str:
        space = " " * (widths[i] - _width(cell))
        return space + cell if i in table.numeric else cell + space

    lines = ["  ".join(padded(i, cell) for i, cell in enumerate(row)).rstrip() for row in rows]
    return "\n".join([*lines, table.note] if table.note else lines)


def _width(text: str) -> int:
    """The columns that text takes in a terminal, where an accent takes none and a Chinese character two."""
    letters = (letter for letter in text if not unicodedata.combining(letter))
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in letters)


def as_html(result: Mapping[str, Any], legend: Legend) -> str:
    """A fragment of HTML."""
    parts = [f'<div class="hyal-result {_NO_MATHEMATICS}">', _TABLE]
    for name, text in facts(result, legend).items():
        failed = name == "success" and not result["success"]
        parts.append(f"<tr>{_cell('th', name, right=True)}{_cell('td', text, style=_WARNING * failed)}</tr>")
    return "\n".join([*parts, "</table>", *map(_html_table, tables(result, legend)), "</div>"])


def _html_table(table: Table) -> str:
    def line(tag: str, cells: tuple[str, ...], style: str) -> str:
        made = (_cell(tag, cell, right=i in table.numeric, style=style) for i, cell in enumerate(cells))
        return f"<tr>{''.join(made)}</tr>"

    parts = [_TABLE]
    if table.rows:
        parts.append(f"<thead>{line('th', table.headings, _RULE)}</thead>")
    parts += [line("td", row, _WARNING * (row[-1] == "violated")) for row in table.rows]
    if table.note:
        parts.append(f"<tr>{_cell('td', table.note, span=len(table.headings))}</tr>")
    return "\n".join([*parts, "</table>"])


def _cell(tag: str, text: str, *, right: bool = False, style: str = "", span: int = 1) -> str:
    style = f"{_CELL};text-align:{'right' if right else 'left'}{style}"
    spanned = f' colspan="{span}"' if span > 1 else ""
    return f'<{tag}{spanned} style="{style}">{html.escape(printable(text))}</{tag}>'
