"""A plot of how methods fared in a simulation."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from skcalib._inputs.options import check_alpha, check_frame
from skcalib.plotting._base import GUIDE, Display, add_legend, as_label


@dataclass(eq=False, repr=False)
class CoverageDisplay(Display):
    """Coverage against median length, with a colour and a marker for each method.

    Parameters
    ----------
    results : pandas.DataFrame
        The result of :func:`skcalib.simulation.compare`, or several of them stacked.
    alpha : float, default=0.05
        The error rate that the intervals were asked for.
    %(display_attributes)s

    See Also
    --------
    skcalib.simulation.compare : Make the results.

    References
    ----------
    Morris, T. P., White, I. R. and Crowther, M. J. (2019). Using simulation studies to evaluate
    statistical methods. Statistics in Medicine, 38, 2074–2102.
    """

    results: pd.DataFrame
    _: KW_ONLY
    alpha: float = 0.05

    @classmethod
    def from_results(cls, results: pd.DataFrame, *, alpha: float = 0.05, ax: Any = None) -> Self:
        """Plot a comparison. A method with one row gets bars of two Monte Carlo errors.

        Parameters
        ----------
        results, alpha
            As for the class.
        %(drawn)s
        """
        return cls(results, alpha=alpha).plot(ax)

    def _draw(self, ax: Any) -> None:
        check_frame("results", self.results, ("method", "coverage", "median_length"), "compare")
        level = 100 * (1 - check_alpha(self.alpha))
        ax.axhline(level, **GUIDE)
        handles, labels = ax.get_legend_handles_labels()
        is_declared = isinstance(self.results["method"].dtype, pd.CategoricalDtype)
        methods = self.results.groupby("method", sort=is_declared, observed=True, dropna=False)
        for i, (method, rows) in enumerate(methods):
            n_hidden = (~np.isfinite(rows["median_length"])).sum()
            note = f" ({n_hidden} with no finite length)" if n_hidden else ""
            labels.append(as_label(method) + note)
            points = ax.errorbar(
                rows["median_length"],
                100 * rows["coverage"],
                200 * rows["coverage_error"] if len(rows) == 1 else None,
                fmt="os^Dv<>PX"[i % 9],
                alpha=1 if len(rows) == 1 else 0.7,
                label=labels[-1],
            )
            handles.append(points)
        ax.set(xlabel="Median length", ylabel=f"Coverage (%); nominal {level:g}")
        # Long intervals seldom cover badly, so that corner is free.
        add_legend(ax, handles, labels, "lower right")
