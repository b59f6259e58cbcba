"""A layout as LaTeX: long tables in 8-point type, split into panels that fit the page.

Lengths are in points. TeX is not at hand to measure the text, so its width is estimated.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence

from skcalib._tables.publication.extra import require, template
from skcalib._tables.publication.layout import Entry, Layout

_POINTS_IN_CM = 28.45
# The width of a digit or a small letter, of a capital, and of punctuation or a space.
_USUAL, _CAPITAL, _THIN = 4.3, 6.4, 2.8
# The space between columns, and the indent of a row under its heading.
_GAP, _INDENT = 8, 8
# An interval under its estimate is set in 7 points.
_SMALLER = 0.93
# The least and the most of the table's width that long row labels take.
_STUB_SHARES = (0.17, 0.4)
_WIDEST_HEADING = 70
# A long heading is given the width at which it takes this many lines.
_HEADING_LINES = 3
# Pairs that TeX would set as one sign, such as a dash or an inverted question mark.
_LIGATURE = re.compile(r"(?<=[-,'`!?])(?=[-,'`])")


def to_latex(layout: Layout, width_in_cm: float) -> str:
    """Write the table. If it is too wide, intervals go under their estimates, then into panels."""
    escape, room = _escaper(), width_in_cm * _POINTS_IN_CM
    stub, widths, is_stacked = _dimensions(layout, room)
    panels = layout.panels(widths, room - stub)

    def number(text: str) -> str:
        return escape(text).replace("-", "$-$")

    def cell(entry: Entry, has_estimates: bool) -> str:
        value, uncertainty = number(entry.text), number(layout.uncertainty(entry))
        if entry.mark:
            value += rf"\rlap{{{escape(entry.mark)}}}" if value else escape(entry.mark)
        if has_estimates and not is_stacked:
            return f"{value} & {uncertainty}"
        if not uncertainty:
            return value
        lines = rf"{value}\\[-2pt]\fontsize{{7}}{{9}}\selectfont{uncertainty}\\[1pt]"
        return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{lines}\end{{tabular}}"

    def n_cells(run: Sequence[int]) -> int:
        return sum(1 if is_stacked or not layout.columns[k].has_estimates else 2 for k in run)

    def span(run: Sequence[int]) -> int:
        return sum(widths[k] for k in run) - _GAP

    delimiters = {"block": ("<%", "%>"), "variable": ("<<", ">>"), "comment": ("<#", "#>")}
    options = {
        f"{kind}_{end}_string": text
        for kind, pair in delimiters.items()
        for end, text in zip(("start", "end"), pair, strict=True)
    }
    return str(
        template("table.tex", "LaTeX", **options).render(
            layout=layout,
            panels=panels,
            is_stacked=is_stacked,
            stub=stub,
            gap=_GAP,
            indent=_INDENT,
            escape=escape,
            cell=cell,
            n_cells=n_cells,
            span=span,
        )
    )


def _escaper() -> Callable[[str], str]:
    """Return a function that writes any text so that LaTeX shows it as it is."""
    encoding = require("pylatexenc.latexencode", "LaTeX")
    encoder = encoding.UnicodeToLatexEncoder(
        replacement_latex_protection="braces-all", unknown_char_warning=False
    )
    # The default fonts have other signs at the places of these.
    special = {
        "|": r"\textbar{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "_": r"\_\allowbreak{}",
    }

    def convert(character: str) -> str:
        # Letters are left to the document's own fonts, but pdfLaTeX has Greek only as mathematics.
        if character.isalpha() and not unicodedata.name(character, "").startswith("GREEK"):
            return character
        return special.get(character) or str(encoder.unicode_to_latex(character))

    def escape(text: str) -> str:
        return _LIGATURE.sub("{}", "".join(map(convert, unicodedata.normalize("NFC", text))))

    return escape


def _dimensions(layout: Layout, room: float) -> tuple[int, list[int], bool]:
    """Return the widths of the row labels and the columns, and whether intervals go below."""
    wanted = max(_width(row.label) + _INDENT for row in layout.rows)
    least, most = (min(wanted, share * room) for share in _STUB_SHARES)
    widths = _column_widths(layout, is_stacked=False)
    is_stacked = min(wanted, (least + most) / 2) + sum(widths) > room
    if is_stacked:
        widths = _column_widths(layout, is_stacked=True)
    widest = max(sum(widths[k] for k in panel) for panel in layout.panels(widths, room - least))
    return math.floor(max(min(most, room - widest), least)), widths, is_stacked


def _column_widths(layout: Layout, *, is_stacked: bool) -> list[int]:
    """Return each column's width, with the gap before it."""
    widths = []
    for position, column in enumerate(layout.columns):
        entries = [row.entries[position] for row in layout.rows]
        value = max(_width(entry.text) for entry in entries)
        uncertainty = max(_width(layout.uncertainty(entry)) for entry in entries)
        numbers = max(value, _SMALLER * uncertainty) if is_stacked else value + _USUAL + uncertainty
        longest_word = max(map(_width, column.label.split()), default=0)
        heading = max(longest_word, _width(column.label) / _HEADING_LINES)
        widths.append(math.ceil(max(numbers, min(heading, _WIDEST_HEADING))) + _GAP)
    return widths


def _width(text: str) -> float:
    return sum(
        _THIN if c in " .,()il" else _CAPITAL if c.isupper() or c in "mw<" else _USUAL for c in text
    )
