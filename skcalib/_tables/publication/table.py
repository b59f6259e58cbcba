"""The result of `publication_table`."""

import shutil
from os import PathLike
from typing import IO

import pandas as pd

from skcalib._inputs.options import check_number
from skcalib._tables.publication import excel, latex, markup, text
from skcalib._tables.publication.layout import Layout

# The width of plain text that goes to a file or a pipe.
_DEFAULT_WIDTH = 100


class PublicationTable:
    """A table that is ready to print. It shows itself in a terminal and in a notebook.

    Attributes
    ----------
    cells : pandas.DataFrame
        One row an estimate, with nothing rounded or suppressed. See `publication_table`.
    """

    def __init__(self, cells: pd.DataFrame, layout: Layout) -> None:
        self.cells, self._layout = cells, layout

    def to_frame(self) -> pd.DataFrame:
        """Return the table as it is printed.

        Returns
        -------
        pandas.DataFrame
            Text, with rows labelled by item and row, and columns by breakdown and level.
            ``attrs["notes"]`` lists the notes.
        """
        return text.to_frame(self._layout)

    def to_html(self) -> str:
        """Write the table as HTML.

        Returns
        -------
        str
            One element with its own style, to put in a page or to save as a UTF-8 file.
        """
        return markup.to_html(self._layout)

    def to_markdown(self) -> str:
        """Write the table as Markdown.

        Returns
        -------
        str
            The title, a pipe table and the notes.
        """
        return markup.to_markdown(self._layout)

    def to_latex(self, width: float = 16) -> str:
        """Write the table as LaTeX, for a document that uses ``booktabs`` and ``longtable``.

        Letters outside the Latin and Greek alphabets need a font that has them.

        Parameters
        ----------
        width : float, default=16
            The room on the page, in centimetres. Further columns continue in panels below.

        Returns
        -------
        str
            One ``longtable`` for each panel.
        """
        return latex.to_latex(self._layout, check_number("width", width, above=0))

    def to_excel(self, path: str | PathLike[str] | IO[bytes]) -> None:
        """Write the table as a workbook.

        Numbers keep all their digits, under a format. Labels are text, and never formulas.
        A suppressed number is not in the file.

        Parameters
        ----------
        path : path or binary file
            Where to write it, such as ``"table.xlsx"``.
        """
        excel.to_excel(self._layout, path)

    def __repr__(self) -> str:
        return text.to_text(self._layout, shutil.get_terminal_size((_DEFAULT_WIDTH, 24)).columns)

    def _repr_html_(self) -> str | None:
        try:
            return self.to_html()
        except ImportError:  # The notebook then shows the plain text.
            return None
