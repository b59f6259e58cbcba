"""What the displays share."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from skcalib._support import docs

GUIDE = {"color": "0.45", "linestyle": "--", "linewidth": 1, "zorder": 0}
# For the user's own words, in which matplotlib would take "$" for the start of a formula.
AS_TEXT = {"parse_math": False, "usetex": False}


def as_label(value: Any) -> str:
    """Write a level, or the levels of a crossing, as text."""
    return ", ".join(map(as_label, value)) if isinstance(value, tuple) else str(value)


def add_legend(ax: Any, handles: list[Any], labels: list[str], place: str) -> None:
    """Add a legend whose labels are shown exactly as they are."""
    # A legend would leave out a label that starts with "_", so the labels go in afterwards.
    legend = ax.legend(handles, ["label"] * len(handles), loc=place)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **AS_TEXT)


class Display(ABC):
    def __init_subclass__(cls) -> None:
        docs.complete(
            cls,
            display_attributes="\nAttributes\n----------\nax_, figure_\n    The axes and figure.",
            drawn="ax : matplotlib.axes.Axes, optional\n    Where to draw.\n\n"
            f"Returns\n-------\n{cls.__name__}",
        )

    def plot(self, ax: Any = None) -> Self:
        """Draw the plot, and keep its axes and figure as `ax_` and `figure_`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        self
        """
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError:
                raise ImportError("Plots need matplotlib: install the extra 'plot'.") from None
            figure, ax = pyplot.subplots(layout="constrained")
            self._draw(ax)
            figure.set_size_inches(np.maximum(figure.get_size_inches(), self._least_inches(ax)))
        else:
            self._draw(ax)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @abstractmethod
    def _draw(self, ax: Any) -> None: ...

    def _least_inches(self, ax: Any) -> tuple[float, float]:
        """Return the width and height that a figure of our own needs for what was drawn."""
        return 0, 0
