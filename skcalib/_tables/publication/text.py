"""A layout as plain text and as a frame of text, which need no further library."""

import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import zip_longest

import pandas as pd

from skcalib._tables.publication.layout import Layout

_GAP, _INDENT = "  ", "  "
# Row labels wrap at this width, and headings at that of their column or else at this one.
_STUB_WIDTH, _HEADING_WIDTH = 34, 14
_LEAST_NOTE_WIDTH = 60


def to_frame(layout: Layout) -> pd.DataFrame:
    """Return the printed cells, labelled by item and row, and by breakdown and level."""
    rows = [
        (row.label, "") if row.heading is None else (row.heading, row.label) for row in layout.rows
    ]
    columns = [(c.spanner, c.label) if c.spanner else (c.label, "") for c in layout.columns]
    frame = pd.DataFrame(
        [[layout.text(entry) for entry in row.entries] for row in layout.rows],
        index=pd.MultiIndex.from_tuples(rows),
        columns=pd.MultiIndex.from_tuples(columns),
    )
    frame.attrs["notes"] = [layout.subtitle, *map(str, layout.notes)]
    return frame


def to_text(layout: Layout, width: int) -> str:
    """Write the table in lines of `width` characters.

    If it is too wide, intervals go under their estimates. If that is not enough, they stay beside
    them, and the table continues in panels below.
    """
    stubs = [_stub(row.label, is_indented=row.heading is not None) for row in layout.rows]
    stub_width = max(_width(line) for lines in stubs for line in lines)
    beside, stacked = (
        [_Column(layout, k, is_stacked=is_stacked) for k in range(len(layout.columns))]
        for is_stacked in (False, True)
    )
    fitting = [c for c in (beside, stacked) if stub_width + sum(k.pitch for k in c) <= width]
    columns = fitting[0] if fitting else beside
    panels = layout.panels([column.pitch for column in columns], width - stub_width)
    widest = stub_width + max(sum(columns[k].pitch for k in panel) for panel in panels)
    text_width = min(max(widest, _LEAST_NOTE_WIDTH), width)
    lines = [*textwrap.wrap(layout.title, text_width), layout.subtitle]
    for number, positions in enumerate(panels):
        lines += ["", "(continued)"] if number else []
        lines += _panel(layout, stubs, stub_width, columns, positions)
    for note in layout.notes:
        hanging = " " * (len(note.mark) + 1) if note.mark else ""
        lines += textwrap.wrap(str(note), text_width, subsequent_indent=hanging)
    return "\n".join(line.rstrip() for line in lines)


class _Column:
    """One column's heading and cells, all of one width, with the estimates in line."""

    def __init__(self, layout: Layout, position: int, *, is_stacked: bool) -> None:
        entries = [row.entries[position] for row in layout.rows]
        uncertainties = [layout.uncertainty(entry) for entry in entries]
        values = [entry.text or entry.mark for entry in entries]
        tails = [entry.mark if entry.text else "" for entry in entries]
        under = uncertainties if is_stacked else [""] * len(entries)
        if not is_stacked:
            tails = [
                f"{mark} {text}".rstrip() for mark, text in zip(tails, uncertainties, strict=True)
            ]
        tail_width = max(map(len, tails))
        lines = [
            (value + tail.ljust(tail_width), below + " " * tail_width)
            for value, tail, below in zip(values, tails, under, strict=True)
        ]
        width = max(len(line) for pair in lines for line in pair)
        self.heading = textwrap.wrap(layout.columns[position].label, max(width, _HEADING_WIDTH))
        self.width = max([width, *map(_width, self.heading)])
        self.pitch = self.width + len(_GAP)
        if is_stacked:  # The heading stands over the right-aligned numbers.
            self.heading = [" " * (self.width - _width(line)) + line for line in self.heading]
        #: For each row, its line and the one under it.
        self.cells = [[line.rjust(self.width) for line in pair] for pair in lines]


def _panel(
    layout: Layout,
    stubs: Sequence[list[str]],
    stub_width: int,
    columns: Sequence[_Column],
    positions: Sequence[int],
) -> Iterator[str]:
    def span(run: Sequence[int]) -> int:
        return sum(columns[k].pitch for k in run) - len(_GAP)

    def header(texts: Sequence[list[str]], widths: Sequence[int]) -> Iterator[str]:
        """Centre each heading's lines, with their last lines level."""
        for level in reversed(list(zip_longest(*(lines[::-1] for lines in texts), fillvalue=""))):
            yield _GAP.join([" " * stub_width, *map(_centred, level, widths)])

    rule = "-" * (stub_width + len(_GAP) + span(positions))
    yield rule
    spanners = [(text, span(run)) for text, run in layout.spanners(positions)]
    yield from header(
        [[*textwrap.wrap(text, width), "-" * width] if text else [] for text, width in spanners],
        [width for _, width in spanners],
    )
    yield from header(
        [columns[k].heading for k in positions], [columns[k].width for k in positions]
    )
    yield rule
    for number, (*first_lines, last_line) in enumerate(stubs):
        yield from first_lines
        padded = last_line + " " * (stub_width - _width(last_line))
        line, under = zip(*(columns[k].cells[number] for k in positions), strict=True)
        yield _GAP.join([padded, *line])
        if any(map(str.strip, under)):
            yield _GAP.join([" " * stub_width, *under])
    yield rule


def _stub(label: str, *, is_indented: bool) -> list[str]:
    indent = _INDENT if is_indented else ""
    lines = textwrap.wrap(label, _STUB_WIDTH, initial_indent=indent, subsequent_indent=indent + " ")
    return lines or [""]


def _centred(text: str, width: int) -> str:
    spare = max(width - _width(text), 0)
    return " " * (spare // 2) + text + " " * (spare - spare // 2)


def _width(text: str) -> int:
    """Count a terminal's cells: two for an East Asian character, and none for an accent."""
    visible = [character for character in text if not unicodedata.combining(character)]
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in visible)
