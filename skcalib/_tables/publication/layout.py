"""A table as it is printed, in no format yet: its columns, rows and notes."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from skcalib._tables.publication.digits import WHOLE, Format

# Panels are tried at these parts of their room, so that the last is not left nearly empty.
_PARTS_OF_ROOM = (1.0, 0.9, 0.8, 0.7, 0.6)


class Entry(NamedTuple):
    """One cell. A blank one has no value and no mark, and a suppressed one has only a mark."""

    value: float | None = None
    #: The limits, or the standard error.
    uncertainty: tuple[float, ...] = ()
    format: Format = WHOLE
    mark: str = ""

    @property
    def text(self) -> str:
        """The value, rounded."""
        return "" if self.value is None else self.format.text(self.value)


class Column(NamedTuple):
    """A column's heading. `spanner` stands above the columns of one `breakdown`, counted from 1."""

    breakdown: int
    spanner: str
    label: str
    #: Whether it holds estimates, and not a test's result.
    has_estimates: bool = True


class Row(NamedTuple):
    """A row, which may stand under a `heading`."""

    label: str
    entries: Sequence[Entry]
    #: The label of the row that it is indented under; None if it is not indented.
    heading: str | None = None
    #: Whether it is one of the first rows, of sample and population sizes.
    is_size: bool = False
    #: Whether it counts missing answers.
    is_missing: bool = False


class Note(NamedTuple):
    """A footnote, or with no mark a general note."""

    mark: str
    text: str

    def __str__(self) -> str:
        return f"{self.mark} {self.text}".strip()


class Layout(NamedTuple):
    """Everything that a format needs. All its text is unescaped, and on one line."""

    title: str
    #: Says what the numbers in parentheses are.
    subtitle: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    notes: Sequence[Note]
    #: The headings of an entry's uncertainty where its numbers have columns of their own.
    uncertainty_labels: Sequence[str]
    #: What stands between two limits.
    separator: str

    def uncertainty(self, entry: Entry) -> str:
        """Write an entry's limits or standard error, in parentheses."""
        text = self.separator.join(map(entry.format.text, entry.uncertainty))
        return f"({text})" if text else ""

    def text(self, entry: Entry) -> str:
        """Write a whole entry."""
        return f"{entry.text}{entry.mark} {self.uncertainty(entry)}".strip()

    def spanners(self, positions: Sequence[int]) -> list[tuple[str, list[int]]]:
        """Group some of the columns under their spanners."""
        runs = groupby(positions, lambda position: self.columns[position][:2])
        return [(spanner, list(run)) for (_, spanner), run in runs]

    def panels(self, widths: Sequence[float], room: float) -> list[list[int]]:
        """Split the columns into the fewest panels that fit `room`, as evenly as spanners allow."""

        def cost(panels: list[list[int]]) -> tuple[int, int, float]:
            widest = max(sum(widths[position] for position in panel) for panel in panels)
            return len(panels), sum(len(self.spanners(panel)) for panel in panels), widest

        return min((self._fill(widths, room * part) for part in _PARTS_OF_ROOM), key=cost)

    def _fill(self, widths: Sequence[float], room: float) -> list[list[int]]:
        """Fill one panel after another. A breakdown that fits in one is not split."""
        panels: list[list[int]] = [[]]

        def add(run: list[int]) -> None:
            if panels[-1] and sum(widths[position] for position in panels[-1] + run) > room:
                panels.append([])
            panels[-1] += run

        for _, positions in self.spanners(range(len(self.columns))):
            if sum(widths[position] for position in positions) <= room and panels != [[0]]:
                add(positions)
                continue
            n_levels = sum(self.columns[position].has_estimates for position in positions)
            for position in positions[: n_levels - 1]:
                add([position])
            add(positions[n_levels - 1 :])  # A test stays beside the last level.
        return panels
