"""A layout as a workbook. Numbers keep all their digits under a format, and text stays text."""

import math
import textwrap
from itertools import accumulate, pairwise
from typing import Any

from skcalib._tables.publication.digits import Format
from skcalib._tables.publication.extra import require
from skcalib._tables.publication.layout import Entry, Layout, Row

# Widths are in characters, and heights in points.
_WIDEST_STUB, _NARROWEST_COLUMN, _WIDEST_NOTE = 44, 9, 130
_LINE_HEIGHT = 13.5
# How many characters a page holds upright and on its side, and the most that it is shrunk to hold.
_PORTRAIT_WIDTH, _LANDSCAPE_WIDTH, _MOST_ON_A_PAGE = 78, 105, 230
# A column's width counts digits, and running text is this much narrower.
_LETTERS_A_DIGIT = 1.1
_GREY = "555555"


def to_excel(layout: Layout, path: Any) -> None:
    """Write the workbook to a path or a binary file."""
    openpyxl = require("openpyxl", "Excel")
    workbook = openpyxl.Workbook()
    workbook.active.title = "Table"
    _Sheet(workbook.active, openpyxl, layout).write()
    workbook.save(path)


def number_format(shown: Format, mark: str = "") -> str:
    """Return the format code that shows a number as the other formats do."""
    code = "#,##0" + ("." + "0" * shown.decimals if shown.decimals else "")
    # A percent sign multiplies by 100, and each final comma divides by 1,000.
    code += "%" if shown.is_percent else "," * round(math.log(shown.unit, 1000))
    if shown.floor is not None:
        return f'[<{shown.floor:g}]"<{shown.floor:g}";{code}'
    return f'{code}"{mark}"' if mark else code


class _Sheet:
    """Writes one row after another. An estimate and each of its limits have a column each."""

    def __init__(self, sheet: Any, openpyxl: Any, layout: Layout) -> None:
        self.sheet, self.styles, self.layout = sheet, openpyxl.styles, layout
        self.letter = openpyxl.utils.get_column_letter
        self.page_break = openpyxl.worksheet.pagebreak.Break
        per_estimate = 1 + len(layout.uncertainty_labels)
        counts = [per_estimate if column.has_estimates else 1 for column in layout.columns]
        #: The sheet's first column for each of the layout's, and the one after the last.
        self.starts = list(accumulate(counts, initial=2))
        stub = min(max(len(row.label) for row in layout.rows) + 5, _WIDEST_STUB)
        self.widths = [stub]
        for position, count in enumerate(counts):
            entries = [row.entries[position] for row in layout.rows]
            texts = [e.format.text(v) for e in entries for v in (e.value or 0, *e.uncertainty)]
            self.widths += [max(max(map(len, texts)) + 2, _NARROWEST_COLUMN)] * count
        #: The width of each of the layout's columns, and those columns that print on each page.
        self.spans = [sum(self.widths[a - 1 : b - 1]) for a, b in pairwise(self.starts)]
        self.pages = layout.panels(self.spans, _MOST_ON_A_PAGE - stub)
        self.row = 0

    def write(self) -> None:
        """Fill the sheet, and set it up for reading and printing."""
        layout, sheet = self.layout, self.sheet
        if layout.title:
            self._paragraph(layout.title, size=12, bold=True)
        first_heading = self.row + 1
        self._header()
        last_heading = self.row
        for row in layout.rows:
            self._body_row(row)
        self._rule("bottom", "medium")
        for note in layout.notes:
            self._paragraph(str(note), size=9)
        for number, width in enumerate(self.widths, 1):
            sheet.column_dimensions[self.letter(number)].width = width
        sheet.sheet_view.showGridLines = False
        sheet.freeze_panes = f"B{last_heading + 1}"
        sheet.print_title_rows, sheet.print_title_cols = f"{first_heading}:{last_heading}", "A:A"
        self._set_up_pages()

    def _set_up_pages(self) -> None:
        """Turn and shrink the page to fit, and break it only between the layout's columns."""
        sheet = self.sheet
        for page in self.pages[1:]:
            sheet.col_breaks.append(self.page_break(self.starts[page[0]] - 1))
        widest = self.widths[0] + max(sum(self.spans[k] for k in page) for page in self.pages)
        if widest > _PORTRAIT_WIDTH:
            sheet.page_setup.orientation = "landscape"
            sheet.page_setup.scale = min(100 * _LANDSCAPE_WIDTH // widest, 100)
        sheet.page_margins.left = sheet.page_margins.right = 0.4  # Inches.

    def _header(self) -> None:
        layout, starts = self.layout, self.starts
        spanners = [spanner for page in self.pages for spanner in layout.spanners(page)][1:]
        self.row += 1
        self._rule("top", "medium")
        if spanners:
            for text, run in spanners:
                self._heading(text, starts[run[0]], starts[run[-1] + 1], is_underlined=True)
            self.row += 1
        for column, start, stop in zip(layout.columns, starts, starts[1:], strict=False):
            self._heading(column.label, start, stop, is_underlined=column.has_estimates)
        self.row += 1
        for column, start in zip(layout.columns, starts, strict=False):
            labels = ["Estimate", *layout.uncertainty_labels] if column.has_estimates else []
            for number, label in enumerate(labels, start):
                self._text(number, label, horizontal="right", size=9)
                self._fit_height(label, self.widths[number - 1] - 1, size=9)
        self._rule("bottom", "thin")

    def _heading(self, text: str, start: int, stop: int, *, is_underlined: bool) -> None:
        self._text(start, text, horizontal="center" if is_underlined else "right", bold=True)
        if is_underlined:
            self._rule("bottom", "hair", start, stop)
        self._merge(start, stop)
        self._fit_height(text, sum(self.widths[start - 1 : stop - 1]), size=11)

    def _body_row(self, row: Row) -> None:
        self.row += 1
        is_item = row.heading is None and not row.is_size
        indent = 0 if row.heading is None else 1
        self._text(1, row.label, indent=indent, bold=is_item, italic=row.is_missing)
        self._fit_height(row.label, self.widths[0] - 3)
        if is_item:
            self._rule("top", "hair")
        for entry, start in zip(row.entries, self.starts, strict=False):
            self._entry(entry, start, is_italic=row.is_missing)

    def _entry(self, entry: Entry, start: int, *, is_italic: bool) -> None:
        if entry.value is None:
            if entry.mark:
                self._text(start, entry.mark, horizontal="right")
            return
        for column, value in enumerate((entry.value, *entry.uncertainty), start):
            if not math.isfinite(value):
                self._text(column, entry.format.text(value), horizontal="right")
                continue
            cell = self.sheet.cell(self.row, column, float(value))
            cell.number_format = number_format(entry.format, entry.mark if column == start else "")
            cell.font = self._font(italic=is_italic, color=None if column == start else _GREY)
            cell.alignment = self.styles.Alignment(vertical="bottom")

    def _paragraph(self, text: str, **font: Any) -> None:
        """Write a title or a note across the first columns."""
        self.row += 1
        reaches = [reach for reach in accumulate(self.widths) if reach <= _WIDEST_NOTE]
        self._text(1, text, vertical="top", **font)
        self._merge(1, len(reaches) + 1)
        self._fit_height(text, reaches[-1], font["size"])

    def _text(
        self,
        column: int,
        text: str,
        horizontal: str = "left",
        vertical: str = "bottom",
        indent: int = 0,
        **font: Any,
    ) -> None:
        cell = self.sheet.cell(self.row, column, text)
        # openpyxl takes "=1+1" for a formula and "#N/A" for an error, and so would a later edit.
        cell.data_type, cell.quotePrefix = "s", text.startswith(("=", "+", "-", "@", "#", "'"))
        cell.font = self._font(**font)
        cell.alignment = self.styles.Alignment(horizontal, vertical, wrap_text=True, indent=indent)

    def _font(self, size: int = 10, **options: Any) -> Any:
        return self.styles.Font("Arial", size, **options)

    def _merge(self, start: int, stop: int) -> None:
        if stop - start > 1:
            self.sheet.merge_cells(None, self.row, start, self.row, stop - 1)

    def _rule(self, edge: str, style: str, start: int = 1, stop: int | None = None) -> None:
        line = self.styles.Border(**{edge: self.styles.Side(style)})
        for column in range(start, stop or self.starts[-1]):
            self.sheet.cell(self.row, column).border += line

    def _fit_height(self, text: str, width: float, size: int = 10) -> None:
        """Make room for wrapped text, which spreadsheets do not do for merged cells."""
        n_lines = max(
            len(textwrap.wrap(text, max(int(_LETTERS_A_DIGIT * width * 10 / size), 1))), 1
        )
        dimensions = self.sheet.row_dimensions[self.row]
        dimensions.height = max(dimensions.height or 0, n_lines * _LINE_HEIGHT * size / 10 + 2)
